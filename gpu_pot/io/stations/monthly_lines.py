"""Reads GHCN-Daily's .dly files, which have a line of fixed width for each month and element."""

import contextlib
import itertools
import re
from dataclasses import replace

import numpy as np

from ...data.site_matching import NameColumns
from ...data.times import Times
from ..choices import FILE, matches, no_such_entry
from ..options import Options
from ..tables.cells import SAMPLE_LINES
from ..tables.headers import GHCN_STATION
from ..tables.text_files import TextRows
from .archives import GHCN_DAILY
from .layouts import TableValues
from .long_table import distinct_elements, several_elements
from .records import Records

# A station, a year, a month and an element. Then each day has a value of 5 places, and 3 flags.
_START = re.compile(
    rf"({GHCN_STATION})(\d{{4}})(0[1-9]|1[0-2])([A-Z][A-Z\d]{{3}})(?=[ \d-]{{4}}\d)"
)
_DAYS = 31
_DAY_PLACES = 8
_VALUE_PLACES = 5
_QUALITY_PLACE = 6  # counted from 0, after the value and its measurement flag


def has_monthly_lines(text: TextRows) -> bool:
    """Says whether a text file is of this kind."""
    with contextlib.closing(text.lines()) as lines:
        return any(_START.match(line.lstrip()) for line in itertools.islice(lines, SAMPLE_LINES))


def _months(text: TextRows) -> np.ndarray:
    """Gives each month's line number, station, year, month, element and days, as (months, 6)."""
    months = []
    for number, line in enumerate(map(str.strip, text.lines()), 1):
        if start := _START.match(line):
            months.append((number, *start.groups(), line[start.end() :]))
        elif months and re.match(r"\w*\d{6}", line):  # titles and footnotes are passed over
            raise ValueError(f"line {number} does not start as the other months do")
    return np.array(months, dtype=object)


def _days(months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the values (months, 31), and whether each has a quality flag."""
    import pandas as pd

    width = _DAYS * _DAY_PLACES
    for number, *_, days in months:
        # An editor may have cut off the last flags, where they are blank.
        if not width - _DAY_PLACES + _VALUE_PLACES <= len(days) <= width:
            raise ValueError(f"line {number} does not have {_DAYS} days of {_DAY_PLACES} places")
    letters = np.array([days.ljust(width) for days in months[:, -1]]).view("U1")
    letters = letters.reshape(len(months), _DAYS, _DAY_PLACES)
    numerals = np.ascontiguousarray(letters[..., :_VALUE_PLACES]).view(f"U{_VALUE_PLACES}").ravel()
    numeral_of_day, distinct = pd.factorize(numerals)
    for position, numeral in enumerate(distinct):
        if not re.fullmatch(r" *-?\d+", numeral):
            number = months[np.argmax(numeral_of_day == position) // _DAYS, 0]
            raise ValueError(f"line {number}: {str(numeral)!r} is not a number")
    values = distinct.astype(float)[numeral_of_day].reshape(len(months), _DAYS)
    return values, letters[..., _QUALITY_PLACE] != " "


def read_monthly_lines(text: TextRows, options: Options, known: NameColumns) -> TableValues:
    """Gives one element's values by day and station."""
    if options.select or set(options.pool) - {FILE}:
        raise ValueError("a .dly file has no columns for --select or --pool: give --variable")
    months = _months(text)
    if options.variable is not None:
        is_wanted = matches(months[:, 4].astype(str), options.variable)
        if not is_wanted.any():
            raise no_such_entry("ELEMENT", options.variable, months[:, 4])
        months = months[is_wanted]
    lines, stations, years, month_numbers, elements, _ = months.T
    variable, *others = distinct_elements(elements)
    if others:
        raise several_elements([variable, *others], "ELEMENT")
    meaning = GHCN_DAILY.meaning(variable)

    values, has_flag = _days(months)
    is_value = ~np.isin(values, meaning.missing)
    starts = (years + "-" + month_numbers).astype("M8[M]")[:, None]
    dates = starts.astype("M8[D]") + np.arange(_DAYS).astype("m8[D]")
    exists = dates.astype("M8[M]") == starts
    if np.any(is_value & ~exists):
        options.notes.append("Values on days that their month lacks were left out.")
    names, station_of_month = np.unique(stations, return_inverse=True)
    month_of_day, _ = np.nonzero(exists)
    records = Records(
        np.where(is_value, values, np.nan)[exists],
        (has_flag & is_value)[exists],
        Times.dated(dates[exists]),
        station_of_month[month_of_day],
        names.tolist(),
        lines.astype(int)[month_of_day],
        place="line {}".format,
    )
    return replace(records.as_matrix(known, options), variable=variable, meaning=meaning)

"""Selects the time steps of a season."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.dataset import Dataset
from ..data.times import Times

_MONTH_NAMES = [name.lower() for name in calendar.month_abbr]  # "jan" is at position 1
_INITIALS = "jfmamjjasond" * 2  # of the months of two years, so that a season may span New Year


def _month_number(text: str) -> int:
    """Gives the number from 1 to 12 of a month that is written as a number or as a name."""
    if text.isdecimal():
        number = int(text)
    elif text[:3] in _MONTH_NAMES:
        number = _MONTH_NAMES.index(text[:3])
    else:
        number = 0
    if not 1 <= number <= 12:
        raise ValueError(
            f"{text!r} is not a month: give a season such as JJA, 6-8, jun-sep or 12,1,2"
        )
    return number


def _successive_months(first: int, count: int) -> list[int]:
    """Gives that many months from the first on, where January follows December."""
    return [(first - 1 + later) % 12 + 1 for later in range(count)]


def parse_season(season: str | int | Sequence[int | str]) -> tuple[int, ...]:
    """Gives the months of a season such as "JJA", "6-8", "nov-mar" or [12, 1, 2]."""
    text = season if isinstance(season, str) else ",".join(map(str, np.ravel(season)))
    text = text.lower().strip()
    if len(text) > 1 and text not in _MONTH_NAMES and text in _INITIALS:
        return tuple(_successive_months(_INITIALS.index(text) + 1, len(text)))

    months = []
    for part in re.split(r"[,\s]+", text):
        # A single month is a range from itself to itself.
        ends = part.split("-")
        first = _month_number(ends[0])
        last = _month_number(ends[-1])
        months += _successive_months(first, (last - first) % 12 + 1)
    return tuple(months)


def in_season(
    times: Times | None, months: tuple[int, ...] | None, rows: int, totals: bool = False
) -> np.ndarray:
    """Says which rows fall in these months. Running `totals` also need the stamp that ends them."""
    if months is None:
        return np.ones(rows, dtype=bool)
    if times is None or not times.are_dates:
        raise ValueError("a season needs dates, and the data has none")
    chosen = np.isin(times.months, months)
    if totals:
        chosen |= np.isin(times.as_ends().months, months)
    return chosen


def keep_season(data: Dataset, months: tuple[int, ...] | None) -> Dataset:
    """Drops the rows that were read only in case the values were running totals."""
    n_rows = data.shape[0]
    rows = np.flatnonzero(in_season(data._times, months, n_rows))
    if data._times is None or len(rows) == n_rows:
        return data
    if not len(rows):
        raise ValueError("no time step falls in the season")
    store = data._store.map_columns(len(rows), lambda _, block: block[:, rows])
    return replace(data, _store=store, _times=data._times[rows])

"""Reads a table of values: wide, with a column a site, or long, with a row a value."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...backends import get_backend
from ...data.site_matching import check_distinct, is_a, known_names
from ...data.store import Store
from ...data.times import Times
from ...dependence.coordinates import find_axes
from ...dependence.lags import check_memory
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ..missing_codes import blank_codes, refuse_codes
from ..options import Options
from .dates import join_parts, looks_dated, part_columns, punctuate, read_dates
from .numerals import MISSING, looks_numeric, missing_numbers, tidy
from .site_table import coordinates
from .table import Table

_STAMPS = (
    r"(obs|valid|local|mess)?(dates?|datetime|times?|timestamp|datum|fecha|data|zeit|day|t)"
    r"(utc|gmt|local)?"
)
_SAMPLE = 1000  # rows that the columns are judged by
_COUNTERS = r"|unnamed0|index|row|rownames|x|1|no|n|id|event|step|obs|year"


def _is_stamp(name: str) -> bool:
    return bool(re.fullmatch(_STAMPS, plain_name(re.sub(r"[(\[].*", "", name))))


def _which_are_sites(names: list[str], known: list[list[Any]]) -> list[bool]:
    matches = [[row is not None for row in match_names(names, column)] for column in known]
    best = max(matches, key=sum, default=[False] * len(names))
    return [found and bool(name) for found, name in zip(best, names, strict=True)]


def _header_score(known: list[list[Any]]) -> Callable[[list[str]], int]:
    def score(cells: list[str]) -> int:
        if any(looks_dated(cell) and not looks_numeric(cell) for cell in cells[:3]):
            return 0
        sites = sum(_which_are_sites(cells, known))
        many = sites >= 2 and 2 * sites > len(cells) - 2 and len(set(cells)) >= sites
        words = sum(_is_stamp(c) or plain_name(c) in (*ID_COLUMNS, "value", "year") for c in cells)
        return sites * many + words

    return score


def _time_columns(header: list[str], first: np.ndarray, is_site: list[bool]) -> list[int]:
    """A date, a date and a time of day, or a year, month, day and so on."""
    free = [i for i in range(len(header)) if not is_site[i]]
    parts = part_columns(header, free)
    written = [
        i
        for i in free
        if looks_dated(first[i])
        and (
            not looks_numeric(first[i])
            or _is_stamp(header[i])
            or re.search(r"\d\.\d+\.\d", first[i])
        )
    ]
    if not written and None not in parts[:2]:
        return [i for i in [*parts, None][: [*parts, None].index(None)] if i is not None]
    clocks = [i for i in free if re.fullmatch(r"\d\d?:\d\d.*", tidy(first[i]))]
    if written:
        return written[:1] + (
            clocks[:1] or [i for i in parts[3:] if i is not None and parts[3] is not None]
        )
    return [i for i in free if _is_stamp(header[i])][:1]


def _read_times(
    table: Table, lines: np.ndarray, cells: np.ndarray, columns: list[int], order: str | None
) -> Times:
    """`cells` holds just those columns."""
    first = [re.sub(r"\.0$", "", tidy(cell)) for cell in cells[0]]
    named = bool(
        re.search("dat|fecha", plain_name((table.header or [""] * table.width)[columns[0]]))
    )
    digits = len(columns) == 1 and named and first[0].isdecimal()
    if digits and (spelled := punctuate([re.sub(r"\.0$", "", tidy(c)) for c in cells[:, 0]])):
        cells, first = np.array(spelled, dtype=object)[:, None], spelled[:1]
    if len(columns) == 1 and looks_numeric(first[0]) and not looks_dated(first[0]):
        steps = table.numerals.read(cells, lambda i, _: table.place(lines[i], columns[0]))[:, 0]
        for row in np.flatnonzero(np.isnan(steps))[:1]:
            raise ValueError(f"{table.place(lines[row], columns[0])}: the time is empty")
        if np.all((steps > 6e7) & (steps < 5e12)):  # seconds or milliseconds since 1970
            return Times.dated((steps * (1000 if steps.max() < 5e9 else 1)).astype("M8[ms]"))
        if named and len(first[0].partition(".")[0]) < 6 and np.all((steps > 3000) & (steps < 8e4)):
            excel = np.datetime64("1899-12-30")
            return Times.dated(excel + np.rint(steps * 86400).astype("m8[s]"))
        return Times(steps, np.zeros(len(steps), dtype=int), steps)
    if len(columns) == 1:
        texts = [cell if isinstance(cell, str) else f"{cell:.0f}" for cell in cells[:, 0]]
    elif looks_dated(first[0]):
        clocks = (":".join(str(part).zfill(2) for part in row[1:]) for row in cells)
        texts = [
            f"{str(day).removesuffix('T00:00:00')} {clock}{':00' * (':' not in clock)}"
            for day, clock in zip(cells[:, 0], clocks, strict=True)
        ]
    else:
        texts = join_parts(cells)
    return Times.dated(read_dates(texts, order, lambda i: table.place(lines[i], columns[0])))


def _collect(table: Table, text: list[int], numeric: list[int]) -> list[np.ndarray]:
    """Line numbers, the cells of some columns, and the numbers in others."""
    parts = []
    for lines, cells in table.blocks():
        parts.append((lines, cells[:, text], table.numbers(lines, cells, numeric)))
        check_memory(
            get_backend("numpy"),
            len(parts) * parts[0][2].nbytes,
            "this table",
            "convert it to NetCDF, which is read in chunks",
        )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _refuse_repeats(keys: np.ndarray, lines: np.ndarray, what: Callable[[int], str]) -> None:
    order = np.argsort(keys, kind="stable")
    for at in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
        raise ValueError(
            f"lines {lines[order[at]]} and {lines[order[at + 1]]} both give {what(order[at])}: "
            "keep one"
        )


def _site_columns(
    table: Table, timing: list[int], sample: np.ndarray, is_site: list[bool]
) -> list[int]:
    """All but the times, row names, and remarks."""
    columns = [i for i in range(table.width) if i not in timing]
    while columns and table.header and not is_site[columns[0]] and columns[0] < 2 + len(timing):
        # Row names: a column under no name, or one that only counts, before the sites.
        name, texts = plain_name(table.header[columns[0]]), list(map(tidy, sample[:, columns[0]]))
        counts = all(t.isdecimal() for t in texts) and np.all(np.diff(list(map(int, texts))) > 0)
        if name and not (re.fullmatch(_COUNTERS, name) and counts):
            break
        kinds = [looks_numeric(text) or looks_dated(text) for text in texts]
        if any(kinds) and not all(kinds):
            raise ValueError(f"the row named {texts[kinds.index(False)]!r} does not look like data")
        columns.pop(0)
    for i in [i for i in columns if table.header and table.header[i] and any(is_site)]:
        if table.header and not is_site[i] and not any(map(looks_numeric, sample[:, i])):
            table.notes.append(f"Column {table.header[i]!r} is not a site, and was left out.")
            columns.remove(i)
    return columns


def _wide(table: Table, options: Options, timing: list[int], columns: list[int]) -> tuple[Any, ...]:
    header = table.header or [""] * table.width
    lines, stamps, values = _collect(table, timing, columns)
    blank = [not header[i] and bool(table.header or i == columns[-1]) for i in columns]
    for j in np.flatnonzero(blank & ~np.isnan(values).all(axis=0))[:1] if table.header else ():
        raise ValueError(f"column {columns[j] + 1} has values, but no name in the header")
    kept = ~(blank & np.isnan(values).all(axis=0))
    values, columns = values[:, kept], np.array(columns, dtype=int)[kept].tolist()
    names = tuple(header[i] for i in columns) if table.header else None
    check_distinct(names or ())
    times = _read_times(table, lines, stamps, timing, options.date_order) if timing else None
    if times is not None:
        label = times.label
        _refuse_repeats(times.seconds, lines, lambda row: f"the time {label(row)}")
        order = np.argsort(times.seconds)
        values, lines, times = values[order], lines[order], times[order]
    return values, names, times, lambda row, site: table.place(lines[row], columns[site])


def _value_column(
    header: list[str], others: list[int], sample: np.ndarray, variable: str | None
) -> int:
    if variable is not None:
        found = [i for i in others if plain_name(header[i]) == plain_name(variable)]
    else:
        found = [i for i in others if plain_name(header[i]) in ("value", "values")]
        # A column that starts with nothing but gaps may well be the one.
        gaps = [i for i in others if all(tidy(cell).casefold() in MISSING for cell in sample[:, i])]
        numeric = [i for i in others if any(map(looks_numeric, sample[:, i]))]
        found = found or [i for i in numeric + gaps * (len(sample) == _SAMPLE) if header[i]]
    if len(found) != 1:
        raise ValueError(
            "say which column holds the values, with --variable: "
            f"{', '.join(header[i] for i in others)}"
        )
    return found[0]


def _long(
    table: Table, options: Options, timing: list[int], sample: np.ndarray, site: int, sites: Any
) -> tuple[Any, ...]:
    import pandas as pd

    header = table.header or []
    axes = [header.index(name) for name in (find_axes(filter(None, header)) or ())[:2]]
    others = [i for i in range(table.width) if i not in (*timing, site, *axes)]
    column = _value_column(header, others, sample, options.variable)
    lines, cells, found = _collect(table, [site, *axes, *timing], [column])
    codes, labels = pd.factorize(cells[:, 0])
    merged, labels = pd.factorize(np.array([tidy(label) for label in labels], dtype=object))
    codes, names = merged[codes], list(labels)
    if "" in names:
        raise ValueError(
            f"{table.place(lines[np.argmax(codes == names.index(''))], site)}: the site is empty"
        )
    if sites is None and axes:
        whole = np.empty((len(cells), table.width), dtype=object)
        whole[:, axes] = cells[:, 1:3]
        sites = pd.DataFrame(
            coordinates(table, lines, whole, axes), columns=[header[i] for i in axes]
        )
        sites = sites.assign(site=labels[codes]).drop_duplicates()
    # In the order of the sites' table, so that the order of the rows does not matter.
    places = min(
        (match_names(names, known) for known in known_names(sites)),
        key=lambda p: p.count(None),
        default=[None],
    )
    order = np.argsort(np.array(names if None in places else places))
    codes, names = np.argsort(order)[codes], [names[i] for i in order]

    times = _read_times(table, lines, cells[:, 1 + len(axes) :], timing, options.date_order)
    _, first, rows = np.unique(times.seconds, return_index=True, return_inverse=True)
    _refuse_repeats(
        rows * len(names) + codes, lines, lambda i: f"site {names[codes[i]]!r} at {times.label(i)}"
    )
    check_memory(
        get_backend("numpy"),
        16 * len(first) * len(names),
        "this table",
        "its sites must share their times",
    )
    values = np.full((len(first), len(names)), np.nan)
    values[rows, codes] = found[:, 0]

    def place(row: int, at: int) -> str:
        return table.place(lines[np.argmax((rows == row) & (codes == at))], column)

    return values, tuple(names), times[first], place, sites


def _naming_column(
    header: list[str], free: list[int], sample: np.ndarray, sites: Any
) -> int | None:
    """That of a long table: under a usual heading, or one that the sites' table shares."""
    found = [i for name in ID_COLUMNS for i in free if plain_name(header[i]) == name]
    if found or not is_a(sites, "pandas", "DataFrame"):
        return found[0] if found else None
    axes = find_axes(sites.columns) or ()
    own = {plain_name(c): sites[c] for c in sites.columns if c not in axes and sites[c].is_unique}
    for i in (i for i in free if plain_name(header[i]) in own):
        labels = list({tidy(cell) for cell in sample[:, i]})
        if None not in match_names(labels, own[plain_name(header[i])].tolist()):
            return i
    return None


def read_values(path: Path, sites: Any, options: Options, sheet: str | None) -> tuple[Any, ...]:
    """The values, the sites' names, the times, and the sites, which a long table may hold."""
    known = known_names(sites)
    table = Table(path, options, sheet, _header_score(known))
    header, sample = table.header or [""] * table.width, next(table.blocks())[1][:_SAMPLE]
    is_site = _which_are_sites(header, known)
    timing = _time_columns(header, sample[0], is_site)
    free = [i for i in range(table.width) if not is_site[i] and i not in timing]
    naming = _naming_column(header, free, sample, sites) if timing and sum(is_site) < 2 else None
    if naming is not None:
        values, names, times, place, sites = _long(table, options, timing, sample, naming, sites)
    elif options.variable is not None:
        raise ValueError(
            "--variable applies to a grid, or to a long table with columns for the time and the "
            "site"
        )
    else:
        values, names, times, place = _wide(
            table, options, timing, _site_columns(table, timing, sample, is_site)
        )
    if values.shape[1] < 2:
        raise ValueError(f"at least 2 sites are needed, and the table has {values.shape[1]}")
    blank_codes(values, missing_numbers(options.missing))
    if "none" not in options.missing:
        refuse_codes(Store.around(values), place)
    return values, names, times, sites

"""Reads a wide table of values, which has a column for each site."""

import re
from typing import Any

import numpy as np

from ...data.site_matching import check_distinct
from ...dependence.names import plain_name
from ..options import Options
from .dates import looks_dated
from .layouts import read_columns, refuse_repeats
from .numerals import looks_numeric, tidy
from .table import Table
from .time_columns import read_times

_COUNTERS = r"|unnamed0|index|row|rownames|x|1|no|n|id|event|step|obs|year"


def find_value_columns(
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


def read_wide(
    table: Table, options: Options, timing: list[int], columns: list[int]
) -> tuple[Any, ...]:
    header = table.header or [""] * table.width
    lines, stamps, values = read_columns(table, timing, columns)
    blank = np.array(
        [not header[i] and bool(table.header or i == columns[-1]) for i in columns], dtype=bool
    )
    for j in np.flatnonzero(blank & ~np.isnan(values).all(axis=0))[:1] if table.header else ():
        raise ValueError(f"column {columns[j] + 1} has values, but no name in the header")
    kept = ~(blank & np.isnan(values).all(axis=0))
    values, columns = values[:, kept], np.array(columns, dtype=int)[kept].tolist()
    names = tuple(header[i] for i in columns) if table.header else None
    check_distinct(names or ())
    times = read_times(table, lines, stamps, timing, options.date_order) if timing else None
    if times is not None:
        label = times.label
        refuse_repeats(times.seconds, lines, lambda row: f"the time {label(row)}")
        order = np.argsort(times.seconds)
        values, lines, times = values[order], lines[order], times[order]
    return values, names, times, lambda row, site: table.place(lines[row], columns[site])

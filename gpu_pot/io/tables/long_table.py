"""Reads a long table of values, which has a row for each site and time."""

from typing import Any

import numpy as np

from ...backends import get_backend
from ...data.site_matching import is_a, known_names
from ...dependence.coordinates import find_axes
from ...dependence.lags import check_memory
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ..options import Options
from .layouts import SAMPLE_ROWS, read_columns, refuse_repeats
from .numerals import MISSING, looks_numeric, tidy
from .site_table import read_coordinates
from .table import Table
from .time_columns import read_times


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
        found = found or [i for i in numeric + gaps * (len(sample) == SAMPLE_ROWS) if header[i]]
    if len(found) != 1:
        raise ValueError(
            "say which column holds the values, with --variable: "
            f"{', '.join(header[i] for i in others)}"
        )
    return found[0]


def read_long(
    table: Table, options: Options, timing: list[int], sample: np.ndarray, site: int, sites: Any
) -> tuple[Any, ...]:
    import pandas as pd

    header = table.header or []
    axes = [header.index(name) for name in (find_axes(filter(None, header)) or ())[:2]]
    others = [i for i in range(table.width) if i not in (*timing, site, *axes)]
    column = _value_column(header, others, sample, options.variable)
    lines, cells, found = read_columns(table, [site, *axes, *timing], [column])
    codes, labels = pd.factorize(cells[:, 0])
    merged, labels = pd.factorize(np.array([tidy(label) for label in labels], dtype=object))
    codes, names = merged[codes], list(labels)
    if "" in names:
        raise ValueError(
            f"{table.place(lines[np.argmax(codes == names.index(''))], site)}: the site is empty"
        )
    if sites is None and axes:
        sites = pd.DataFrame(
            read_coordinates(table, lines, cells[:, 1:3], axes), columns=[header[i] for i in axes]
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

    times = read_times(table, lines, cells[:, 1 + len(axes) :], timing, options.date_order)
    _, first, rows = np.unique(times.seconds, return_index=True, return_inverse=True)
    refuse_repeats(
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


def find_site_column(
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

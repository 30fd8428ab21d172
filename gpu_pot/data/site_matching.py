"""Matches the columns of the values with the rows of a table of sites."""

import sys
from collections import Counter
from typing import Any

import numpy as np

from ..backends import on_host
from ..dependence.coordinates import find_axes, table_axes, table_places, to_distances
from ..dependence.names import ID_COLUMNS, match_names, plain_name
from ..dependence.sites import Names


def is_a(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def check_distinct(names: tuple[str, ...]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"{count} columns of the values are named {name!r}")


def known_names(sites: Any) -> list[list[Any]]:
    """Each column of a table of sites that might name them."""
    if not is_a(sites, "pandas", "DataFrame"):
        return []
    axes = find_axes(sites.columns) or ()
    named_index = sites.index.name is not None or sites.index.dtype.kind not in "iu"
    return [sites[c].tolist() for c in sites.columns if c not in axes] + [
        sites.index.tolist()
    ] * named_index


def _rows_by_name(table: Any, names: list[str], axes: tuple[Any, ...]) -> list[int] | None:
    """The row of each site, by whichever column names most of them. None if nothing names rows."""
    columns = [c for c in table.columns if c not in axes]
    labelled = [c for c in columns if plain_name(c) in ID_COLUMNS]
    choices = [table[c].tolist() for c in labelled + [c for c in columns if c not in labelled]]
    indexed = table.index.name is not None or table.index.dtype.kind not in "iu"
    indexed |= None not in match_names(names, table.index.tolist())
    choices += [table.index.tolist()] * indexed
    if not choices:
        return None
    known, rows = min(((c, match_names(names, c)) for c in choices), key=lambda x: x[1].count(None))
    absent = [name for name, row in zip(names, rows, strict=True) if row is None]
    if len(absent) == len(names) and not (labelled or indexed):
        return None
    if absent:
        more = f" and {len(absent) - 1} more" * (len(absent) > 1)
        raise ValueError(f"site {absent[0]!r}{more} of the values cannot be found among the sites")
    texts, present = [str(name).strip() for name in known], [row for row in rows if row is not None]
    places = table[list(axes)].astype(str).to_numpy()
    first = {texts[row]: row for row in present}
    for row, text in enumerate(texts):
        if first.get(text, row) != row and np.any(places[row] != places[first[text]]):
            raise ValueError(f"site {text!r} is listed twice among the sites, at different places")
    return present


def label_columns(table: Any) -> list[Any]:
    """The columns of a table of sites that could be names, as text: distinct, and not fractions."""
    axes = table_axes(table)[0]
    texts = (table[c].astype(str) for c in table.columns if c not in axes)
    return [t for t in texts if t.is_unique and not t.str.fullmatch(r"-?\d*[.,]\d+").any()]


def align(sites: Any, names: Names, count: int, notes: list[str]) -> tuple[np.ndarray, str | None]:
    """Coordinates in the order of the values' columns, and their unit where that is known."""
    unit = None
    if is_a(sites, "pandas", "DataFrame"):
        axes = table_axes(sites)[0]
        rows = None if names is None else _rows_by_name(sites, list(names), axes)
        if names and rows is None and len(sites):
            notes += [
                "The sites were matched by position, since no column of theirs has the values' "
                f"names: {names[0]!r} is the row with {column.iloc[0]!r} under {column.name!r}."
                for column in label_columns(sites)[:1]
            ]
        sites, unit = table_places(sites if rows is None else sites.iloc[rows])
    if sites is not None and np.ndim(on_host(sites)) and len(sites) != count:
        raise ValueError(
            f"the data has {count} columns, one for each site, but there are {len(sites)} sites"
        )
    return sites, unit


def locate(sites: Any, names: Names, count: int, notes: list[str]) -> tuple[np.ndarray, str | None]:
    return to_distances(*align(sites, names, count, notes), names)


def column_names(frame: Any) -> tuple[str, ...] | None:
    """None where they only count, as by default. A pivot's numbers are names, under a heading."""
    if frame.columns.name is None and list(frame.columns) == list(range(frame.shape[1])):
        return None
    names = tuple(str(c).strip() for c in frame.columns)
    check_distinct(names)
    return names

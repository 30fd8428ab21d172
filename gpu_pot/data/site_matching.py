"""Matches the columns of the values with the rows of a table of sites."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from ..dependence.coordinates import (
    axis_labels,
    index_names_sites,
    table_axes,
)
from ..dependence.names import ID_COLUMNS, KnownNames, match_names, plain_name
from ..dependence.sites import Names
from .geography import Geography

if TYPE_CHECKING:
    import pandas as pd


# The columns of a table of sites that might name them, each after its heading.
NameColumns = list[tuple[str, KnownNames]]


def is_a(value: object, module: str, name: str) -> bool:
    """Does what isinstance does, without importing a library that the caller has not."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_data_frame(value: object) -> TypeGuard[pd.DataFrame]:
    return is_a(value, "pandas", "DataFrame")


def check_distinct(names: tuple[str, ...]) -> None:
    """Fails if two columns of the values have the same name."""
    if not names:
        return
    commonest, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} columns of the values are named {commonest!r}")


def known_names(sites: object) -> NameColumns:
    """Gives each column of a table of sites that might name them, after its plain heading."""
    if not is_data_frame(sites):
        return []
    axes = axis_labels(sites.columns)
    columns = [sites[column] for column in sites.columns if column not in axes]
    if index_names_sites(sites):
        columns.append(sites.index)
    return [(plain_name(column.name or ""), KnownNames(column.tolist())) for column in columns]


def _refuse_two_places(labels: Sequence[object], places: np.ndarray, rows: list[int]) -> None:
    """Fails if a site in one of these rows is listed again, with other coordinates."""
    texts = [str(label).strip() for label in labels]
    row_of = {texts[row]: row for row in rows}
    for row, text in enumerate(texts):
        matched_row = row_of.get(text, row)
        if matched_row != row and np.any(places[row] != places[matched_row]):
            raise ValueError(f"site {text!r} is listed twice among the sites, at different places")


def rows_by_name(
    table: pd.DataFrame, names: list[str], axes: tuple[Hashable, ...]
) -> list[int] | None:
    """Gives the row of each site, by whichever column names most of them.

    The result is None if nothing in the table names its rows.
    """
    columns = [column for column in table.columns if column not in axes]
    id_columns = [column for column in columns if plain_name(column) in ID_COLUMNS]
    other_columns = [column for column in columns if column not in id_columns]
    candidates = [table[column].tolist() for column in id_columns + other_columns]
    index = table.index.tolist()
    use_index = index_names_sites(table) or None not in match_names(names, index)
    if use_index:
        candidates.append(index)
    if not candidates:
        return None

    matches = ((labels, match_names(names, labels)) for labels in candidates)
    labels, rows = min(matches, key=lambda match: match[1].count(None))
    absent = [name for name, row in zip(names, rows, strict=True) if row is None]
    if len(absent) == len(names) and not (id_columns or use_index):
        return None
    if absent:
        more = f" and {len(absent) - 1} more" if len(absent) > 1 else ""
        raise ValueError(f"site {absent[0]!r}{more} of the values cannot be found among the sites")
    present = [row for row in rows if row is not None]
    _refuse_two_places(labels, table[list(axes)].astype(str).to_numpy(), present)
    return present


def label_columns(table: pd.DataFrame) -> list[pd.Series]:
    """Gives the columns of a table of sites that could be names, as text.

    Names are distinct, and are not fractions.
    """
    axes, _ = table_axes(table)
    columns = (table[column].astype(str) for column in table.columns if column not in axes)
    return [
        texts
        for texts in columns
        if texts.is_unique and not texts.str.fullmatch(r"-?\d*[.,]\d+").any()
    ]


def rows_of_sites(table: pd.DataFrame, names: Names, notes: list[str]) -> list[int] | None:
    """Gives the row of each site in a table of sites, or None if they go by position."""
    axes, _ = table_axes(table)
    rows = None if names is None else rows_by_name(table, list(names), axes)
    if rows is None and names and len(table) and (columns := label_columns(table)):
        labels = columns[0]
        notes.append(
            "The sites were matched by position, since no column of theirs has the values' "
            f"names: {names[0]!r} is the row with {labels.iloc[0]!r} under {labels.name!r}."
        )
    return rows


def align(sites: object, names: Names, count: int, notes: list[str]) -> Geography:
    """Gives the sites in the order of the values' `count` columns, with their number checked."""
    if is_data_frame(sites):
        geography = Geography.of_table(sites, rows_of_sites(sites, names, notes))
    else:
        geography = Geography.of_array(sites)
    if geography.places.ndim and len(geography.places) != count:
        raise ValueError(
            f"the data has {count} columns, one for each site, but there are "
            f"{len(geography.places)} sites"
        )
    return geography


def column_names(frame: pd.DataFrame) -> tuple[str, ...] | None:
    """Gives the names of a data frame's columns, or None where they only count, as by default.

    The numbers of a pivot table stand under a heading, and are names.
    """
    if frame.columns.name is None and list(frame.columns) == list(range(frame.shape[1])):
        return None
    names = tuple(str(column).strip() for column in frame.columns)
    check_distinct(names)
    return names

"""Names the cells of a grid, or finds the names of a file's stations."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ....data.site_matching import NameColumns
from ....dependence.names import ID_COLUMNS, plain_name

# The ranks of the coordinates that may name stations, from the likeliest.
_TEXT = 0
_IDENTIFIER = 1  # numbers that are marked or named as identifiers
_OWN_NUMBERS = 2  # those of the dimension itself, which may only count the stations


def _rank_as_names(coordinate: xr.DataArray, space: list[Hashable]) -> int | None:
    """Gives the rank of a coordinate as the stations' names, or None if it cannot be them."""
    if list(coordinate.dims) != space:
        return None
    kind = coordinate.dtype.kind
    if kind in "OSU":
        return _TEXT
    is_marked = coordinate.attrs.get("cf_role") == "timeseries_id"
    is_identifier = is_marked or plain_name(coordinate.name) in ID_COLUMNS
    is_whole_float = kind == "f" and is_identifier and np.all(coordinate.values % 1 == 0)
    if kind not in "iu" and not is_whole_float:
        return None
    if coordinate.name in space:
        return _OWN_NUMBERS
    return _IDENTIFIER if is_identifier else None


def _as_name(value: object) -> str:
    """Gives a station's name as text, from bytes, a whole number or text."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float):
        return f"{value:.0f}"
    return str(value).strip()


def station_names(
    array: xr.DataArray, space: list[Hashable], known: NameColumns
) -> list[str] | None:
    """Gives the distinct names that best match a column of `known` names, or else the likeliest."""
    candidates = []
    for coordinate in array.coords.values():
        rank = _rank_as_names(coordinate, space)
        if rank is None:
            continue
        names = [_as_name(value) for value in coordinate.values.tolist()]
        if names and len(set(names)) == len(names):
            n_unmatched = min((column.match(names).count(None) for _, column in known), default=0)
            candidates.append((n_unmatched, rank, names))
    if not candidates:
        return None
    _, _, best_names = min(candidates, key=lambda candidate: candidate[:2])
    return best_names


def cell_names(array: xr.DataArray, space: list[Hashable], cells: np.ndarray) -> list[str]:
    """Gives a name such as "y3_x7" to the cells at these positions in a grid."""
    row_dim, column_dim = space
    rows, columns = np.divmod(cells, array.sizes[column_dim])
    positions = zip(rows.tolist(), columns.tolist(), strict=True)
    return [f"{row_dim}{row}_{column_dim}{column}" for row, column in positions]

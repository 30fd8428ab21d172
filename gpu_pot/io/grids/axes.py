"""Finds a gridded file's variable, times and coordinates, by CF conventions and by name."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.times import Times
from ...dependence.coordinates import find_axes, project
from ...dependence.names import plain_name

_LENGTHS = {"m": "m", "meter": "m", "metre": "m", "km": "km", "kilometer": "km", "kilometre": "km"}


def time_dimension(array: Any) -> Any:
    for dim in array.dims:
        coordinate = array.coords.get(dim) if dim in array.coords else None
        marked = coordinate is not None and (
            coordinate.attrs.get("axis") == "T" or Times.of(coordinate.values[:1])
        )
        if marked or plain_name(dim) in ("time", "t", "times", "date", "validtime"):
            return dim
    return array.dims[0]


@dataclass
class Axes:
    """Arrays have a row for each cell, in the order of the variable's dimensions."""

    places: np.ndarray
    unit: str | None  # "degrees", "m", "km", or unknown
    degrees: np.ndarray | None  # longitude and latitude, if the file has them too


def _pair(array: Any, names: Any, space: list[Any]) -> np.ndarray | None:
    if None in names:
        return None
    covered = {dim for name in names for dim in array[name].dims}
    for dim in (dim for dim in space if dim not in covered):
        raise ValueError(
            f"the variable has the dimension {dim!r} besides time and space: select one of its "
            f"{array.sizes[dim]} entries first"
        )
    sizes = {dim: array.sizes[dim] for dim in space}
    return np.column_stack(
        [array[name].variable.set_dims(sizes).values.astype(float).ravel() for name in names]
    )


def _by_attribute(array: Any, names: list[Any], standard: str, units: str | None) -> Any:
    for name in names:
        attrs = array[name].attrs
        if attrs.get("standard_name") == standard or (
            units is not None and re.fullmatch(units, str(attrs.get("units", "?")).lower())
        ):
            return name
    return None


def _unit_from_degrees(planar: np.ndarray, degrees: np.ndarray) -> str | None:
    """A projection's scale is near 1, which tells metres from km."""
    known = np.flatnonzero(np.isfinite(degrees).all(axis=1))
    ratio = np.sqrt(planar[known].var(axis=0).sum() / project(*degrees[known].T).var(axis=0).sum())
    return "m" if 800 < ratio < 1250 else "km" if 0.8 < ratio < 1.25 else None


def find_cells(array: Any, space: list[Any], cell_size: float | None) -> Axes:
    if cell_size is not None:
        if len(space) != 2:
            raise ValueError(
                f"--cell-size needs a grid with two dimensions of space, and this has {len(space)}"
            )
        row, column = np.indices([array.sizes[dim] for dim in space]).reshape(2, -1)
        x, y = (row, column) if plain_name(space[0]) in ("x", "lon", "longitude") else (column, row)
        return Axes(cell_size * np.column_stack([x, y]), "km", None)
    names = [
        n for n, c in array.coords.items() if set(c.dims) <= set(space) and c.dtype.kind in "iuf"
    ]
    by_name = find_axes(names)
    around = [
        _by_attribute(array, names, f"{a}itude", f"degrees?_?{b}")
        for a, b in (("long", "e(ast)?"), ("lat", "n(orth)?"))
    ]
    around = list(by_name[:2]) if None in around and by_name and by_name[2] else around
    rest = [
        n for n in names if n not in around and "degree" not in str(array[n].attrs.get("units", ""))
    ]
    flat = [_by_attribute(array, rest, f"projection_{axis}_coordinate", None) for axis in "xy"]
    flat = list((find_axes(rest) or flat)[:2]) if None in flat else flat
    degrees, planar = _pair(array, around, space), _pair(array, flat, space)
    if planar is not None:
        unit = _LENGTHS.get(str(array[flat[0]].attrs.get("units", "")).lower().removesuffix("s"))
        unit = unit or (None if degrees is None else _unit_from_degrees(planar, degrees))
        if unit or degrees is None:
            return Axes(planar, unit, degrees)
    if degrees is None:
        raise ValueError(
            "the variable has no coordinates such as lon and lat, or x and y: give --cell-size or "
            "--sites"
        )
    return Axes(degrees, "degrees", None)

"""Cuts a variable with any dimensions into series that have only time and space.

A level is selected, and members are pooled. ERA5's two experiments fill each other's gaps. A box
of forecast runs and steps becomes a series for each run or for each step.
"""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from ...dependence.names import plain_name
from ..choices import FILE, MEMBER_NAMES, list_entries, matches, no_such_entry
from ..options import Options
from ..times.units import seconds_in
from .lazy import first_present, with_new_dimension
from .space.coordinates import geographic_names, located_dimensions, numeric_over, with_role
from .time.names import VALID, named_time_dimension

EXPERIMENT = "expver"  # ECMWF's lowest number is its final data, and higher ones are provisional

_STEP = "gpu_pot_step"  # the dimension that a single field is given

# The usual names of levels, as `plain_name` gives them.
_LEVEL_NAMES = ("level", "levels", "lev", "plev", "pressurelevel", "height", "depth", "bottomtop")


def _labels(array: xr.DataArray) -> list[Hashable]:
    """Gives the dimensions and coordinates by which a user might choose."""
    names = dict.fromkeys([*array.dims, *array.coords])
    return [name for name in names if not str(name).startswith("gpu_pot") and array[name].ndim < 2]


def _further(array: xr.DataArray) -> dict[str, list[Hashable]]:
    """Gives the labels that are known to be levels, members or steps, under those three words."""
    labels = _labels(array)
    roles = with_role(array, labels)

    def called(usual: tuple[str, ...]) -> list[Hashable]:
        standard_names = [array[name].attrs.get("standard_name") for name in labels]
        pairs = zip(labels, standard_names, strict=True)
        return [pair[0] for pair in pairs if set(map(plain_name, pair)) & set(usual)]

    levels = [*called(_LEVEL_NAMES), *roles.get("Z", []), *roles.get("vertical", [])]
    steps = [name for name in labels if array[name].dtype.kind == "m"]
    return {"level": levels, "member": called(MEMBER_NAMES), "step": steps}


def label_named(array: xr.DataArray, name: str) -> Hashable:
    """Finds a dimension or a coordinate by its name, its standard name, or its kind."""
    labels = _labels(array)
    if name in labels:
        return name
    alike = [
        label
        for label in labels
        if plain_name(name) in map(plain_name, (label, array[label].attrs.get("standard_name", "")))
    ]
    alike = alike or _further(array).get(plain_name(name), [])
    if not alike:
        listed = ", ".join(map(str, labels))
        raise ValueError(f"the variable has no dimension or coordinate {name!r}. It has: {listed}")
    return max(alike, key=lambda label: label in array.dims)


def _time_dimensions(array: xr.DataArray) -> tuple[Hashable, ...]:
    return array[VALID].dims if VALID in array.coords else ()


def _selected(array: xr.DataArray, options: Options) -> xr.DataArray:
    """Keeps the entries that the user has chosen. A dimension with no coordinate counts from 0."""
    for name, wanted in options.select.items():
        entries = array[label_named(array, name)]
        # A lead with no unit is in that of the file.
        seconds = (
            seconds_in(str(entries.encoding.get("units"))) if entries.dtype.kind == "m" else None
        )
        is_wanted = matches(entries.values, wanted, (seconds or 3600) / 3600)
        if not is_wanted.any():
            raise no_such_entry(entries.name, wanted, entries.values.ravel())
        if entries.dims:
            array = array.assign_coords({entries.name: entries.variable})
            array = array.isel({entries.dims[0]: np.flatnonzero(is_wanted)})
    return array


def _merged_experiments(array: xr.DataArray) -> xr.DataArray:
    """Takes ERA5's final values, and its provisional ones for the times that have no others yet."""
    if EXPERIMENT not in array.dims:
        return array
    order = np.argsort(array[EXPERIMENT].values)
    return first_present([array.isel({EXPERIMENT: entry}, drop=True) for entry in order])


def _split(array: xr.DataArray, dims: list[Hashable]) -> Iterator[xr.DataArray]:
    """Yields the array at each combination of entries along these dimensions."""
    array = array.assign_coords({dim: array[dim].variable for dim in dims})
    for entries in itertools.product(*(range(array.sizes[dim]) for dim in dims)):
        yield array.isel(dict(zip(dims, entries, strict=True)))


def _on_fixed_cells(array: xr.DataArray, times: tuple[Hashable, ...]) -> xr.DataArray:
    """Takes the dimension of time from longitude and latitude, which WRF repeats at every step."""
    moving = [
        name for name in numeric_over(array, array.dims) if set(array[name].dims) > set(times)
    ]
    if not times or not moving or not array.size:
        return array
    fixed = {}
    for name in geographic_names(array, moving):
        first, last = (array[name].variable.isel(dict.fromkeys(times, end)) for end in (0, -1))
        if not np.allclose(first.values, last.values, rtol=0, atol=1e-4, equal_nan=True):
            raise ValueError("its cells move with time, as in a moving nest: regrid it first")
        fixed[name] = first
    return array.assign_coords(fixed)


def _step_dimension(array: xr.DataArray) -> Hashable | None:
    """Gives the one dimension along which time passes, or None if the array is a single field."""
    if VALID in array.coords:
        return next(iter(array[VALID].dims), None)
    named = named_time_dimension(array)
    if named is None and array.dims and array.dims[0] not in located_dimensions(array, array.dims):
        return array.dims[0]
    return named


def _refuse_further(array: xr.DataArray, time: Hashable) -> None:
    """Fails if a series has a dimension besides those of time and space."""
    space = [dim for dim in array.dims if dim != time]
    if len(space) < 2:
        return
    located = located_dimensions(array, space)
    known = [] if located else [name for names in _further(array).values() for name in names]
    for dim in space:
        if dim in known or (located and dim not in located):
            entries = array[dim].values
            raise ValueError(
                f"the variable has the dimension {dim!r} besides time and space, with the entries "
                f"{list_entries(entries)}. Give --select {dim}={list_entries(entries[:1])} for one "
                f"of them, or --pool {dim} if they are the members of an ensemble"
            )


def split_into_series(array: xr.DataArray, options: Options) -> list[tuple[xr.DataArray, Hashable]]:
    """Gives the series in a variable, each with its dimension of time."""
    array = _merged_experiments(_selected(array, options))
    pooled = [label_named(array, name) for name in options.pool if name != FILE]
    member_dims = dict.fromkeys(dim for name in pooled for dim in array[name].dims)
    times = _time_dimensions(array)
    # Along a single dimension of time, rows are told apart by their labels.
    dims = [dim for dim in member_dims if (dim,) != times]
    by_length = sorted((dim for dim in times if dim not in dims), key=array.sizes.__getitem__)
    dims += by_length[:-1]

    pieces = list(_split(_on_fixed_cells(array, times or (named_time_dimension(array),)), dims))
    time = _step_dimension(pieces[0])
    # A dimension with one entry, such as a single level, is not one of space.
    spare = [dim for dim, size in pieces[0].sizes.items() if size == 1 and dim != time]
    pieces = [piece.squeeze(spare) for piece in pieces]
    if time is None:
        time = _STEP
        pieces = [with_new_dimension(piece, time) for piece in pieces]
    if pieces[0].ndim < 2:
        raise ValueError(
            "the variable must hold numbers over time and at least 2 sites, and has dimensions "
            f"{dict(array.sizes)}"
        )
    _refuse_further(pieces[0], time)
    return [(piece, time) for piece in pieces]

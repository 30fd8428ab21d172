"""Finds the periods that a grid's time stamps stand for, from their CF bounds."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ...data.dataset import Accumulation
from ...data.times import Times

if TYPE_CHECKING:
    import xarray as xr

# The bounds travel as two coordinates of ours, since a DataArray cannot hold their own variable.
_START = "gpu_pot_period_start"  # the start of each step's period
_END = "gpu_pot_period_end"  # its end

# The attributes in which a file may say that a variable accumulates.
_DESCRIPTIONS = ("GRIB_stepType", "stepType", "long_name", "description", "cell_methods")


def bounds_name(variable: xr.DataArray | xr.Variable) -> str | None:
    """Gives the name of a coordinate's bounds, wherever xarray has put it."""
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def _time_bounds_name(array: xr.DataArray, time: Hashable) -> str | None:
    return bounds_name(array[time]) if time in array.coords else None


def with_periods(array: xr.DataArray, dataset: xr.Dataset, time: Hashable) -> xr.DataArray:
    """Gives the variable with the bounds of its times attached, if the dataset has usable ones."""
    name = _time_bounds_name(array, time)
    if name not in dataset.variables:
        return array
    bounds = dataset[name]
    if time not in bounds.dims or bounds.size != 2 * array.sizes[time]:
        return array
    pairs = bounds.transpose(time, ...).values.reshape(-1, 2)
    if Times.of(pairs.ravel()) is None:
        return array
    starts, ends = np.sort(pairs, axis=1).T
    # Periods that end together are not those of single steps.
    if len(np.unique(ends)) < len(ends):
        return array
    return array.assign_coords({_START: (time, starts), _END: (time, ends)})


def _shares_starts(array: xr.DataArray) -> bool:
    """Says whether successive periods begin together, which is how CF marks running totals."""
    if _START not in array.coords:
        return False
    starts = array[_START].values
    return bool(np.any(starts[1:] == starts[:-1]))


def accumulation(array: xr.DataArray) -> Accumulation:
    """Gives the way in which the file says that the values accumulate, if it does."""
    if _shares_starts(array):
        return "by its bounds"
    description = " ".join(str(array.attrs.get(name, "")) for name in _DESCRIPTIONS).lower()
    if "accum" in description or "cumulative" in description:
        return "by name"
    return None


def read_times(array: xr.DataArray, time: Hashable) -> Times | None:
    """Gives the variable's times, placed by their periods where those are known."""
    if time not in array.coords:
        return None
    times = Times.of(array[time].values)
    if times is None or _START not in array.coords:
        return times
    starts = Times.of(array[_START].values)
    ends = Times.of(array[_END].values)
    assert starts is not None
    assert ends is not None
    if _shares_starts(array):
        # What a running total adds dates from the step before its end.
        return ends.as_ends()
    return times.over_periods(starts.stamps, ends.stamps)


def about_lost_bounds(array: xr.DataArray, time: Hashable) -> list[str]:
    """Gives a note if the times name bounds that did not come with them."""
    name = _time_bounds_name(array, time)
    if name is None or _START in array.coords:
        return []
    return [
        f"The bounds of the times, {name!r}, are missing or cannot be used, so each value was "
        "placed by its stamp. If the stamps end their periods, seasons and totals are one step "
        "off: give the whole file or Dataset."
    ]

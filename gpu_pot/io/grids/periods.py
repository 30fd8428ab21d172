"""The periods that a grid's time stamps stand for, from their CF bounds."""

from typing import Any

import numpy as np

from ...data.dataset import Accumulation
from ...data.times import Times

# Coordinates of ours, since a DataArray cannot hold the bounds' own variable.
_START, _END = "gpu_pot_period_start", "gpu_pot_period_end"


def bounds_name(variable: Any) -> str | None:
    """Gives the name of a coordinate's bounds, wherever xarray has put it."""
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def with_periods(array: Any, dataset: Any, time: Any) -> Any:
    """Gives the variable with the bounds of its times attached, if the dataset has them."""
    name = bounds_name(array[time]) if time in array.coords else None
    if name not in dataset.variables:
        return array
    bounds = dataset[name]
    if time not in bounds.dims or bounds.size != 2 * array.sizes[time]:
        return array
    ends = bounds.transpose(time, ...).values.reshape(-1, 2)
    if Times.of(ends.ravel()) is None:
        return array
    ends = np.sort(ends, axis=1)
    if len(np.unique(ends[:, 1])) < len(ends):  # then they are not the periods of single steps
        return array
    return array.assign_coords({_START: (time, ends[:, 0]), _END: (time, ends[:, 1])})


def _shares_starts(array: Any) -> bool:
    """Says whether successive periods begin together, which is how CF marks running totals."""
    if _START not in array.coords:
        return False
    starts = array[_START].values
    return bool(np.any(starts[1:] == starts[:-1]))


def accumulation(array: Any) -> Accumulation:
    """Gives the way in which the file says that the values accumulate, if it does."""
    if _shares_starts(array):
        return "by its bounds"
    names = ("GRIB_stepType", "stepType", "long_name", "description", "cell_methods")
    words = " ".join(str(array.attrs.get(name, "")) for name in names).lower()
    return "by name" if "accum" in words or "cumulative" in words else None


def read_times(array: Any, time: Any) -> Times | None:
    """Gives the variable's times, placed by their periods where those are known."""
    times = Times.of(array[time].values) if time in array.coords else None
    if times is None or _START not in array.coords:
        return times
    starts, ends = (Times.of(array[name].values) for name in (_START, _END))
    assert starts is not None
    assert ends is not None
    if _shares_starts(array):  # what a running total adds dates from the step before its end
        return ends.as_ends()
    return times.over_periods(starts.stamps, ends.stamps)


def about_lost_bounds(array: Any, time: Any) -> list[str]:
    """Warns where the times name bounds that did not come with them."""
    name = bounds_name(array[time]) if time in array.coords else None
    if name is None or _START in array.coords:
        return []
    return [
        f"The bounds of the times, {name!r}, are missing or cannot be used, so each value was "
        "placed by its stamp. If the stamps end their periods, seasons and totals are one step "
        "off: give the whole file or Dataset."
    ]

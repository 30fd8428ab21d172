"""Tells the coordinates that are about time, and names those that we add."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ....dependence.names import plain_name
from ...times.units import gives_dates

# Files say these in many ways. What is found travels with the variable as coordinates of ours.
VALID = "gpu_pot_time"  # the date of each field
START = "gpu_pot_period_start"  # the start of the period that it covers
END = "gpu_pot_period_end"  # the end of that period
LEAD = "gpu_pot_lead"  # the time since its forecast began

# Names, as `plain_name` gives them. The dates in WRF's Times are exact, and those in XTIME not.
TIME_NAMES = ("validtime", "time", "times", "date", "t", "xtime")
RUN_NAMES = ("forecastreferencetime", "reftime", "inittime", "initialtime", "init")
LEAD_NAMES = ("forecastperiod", "step", "lead", "leadtime", "forecasttime", "forecaststep")


def is_called(coordinate: xr.DataArray, names: tuple[str, ...]) -> bool:
    standard_name = coordinate.attrs.get("standard_name", "")
    return plain_name(coordinate.name) in names or plain_name(standard_name) in names


def is_about_time(variable: xr.DataArray) -> bool:
    """Says whether a variable's name makes it a date or a forecast's lead, and not a field."""
    is_named = is_called(variable, TIME_NAMES + RUN_NAMES + LEAD_NAMES)
    units = str(variable.attrs.get("units", ""))
    return is_named and (variable.dtype.kind in "MmOSU" or gives_dates(units) or variable.ndim < 2)


def holds_dates(coordinate: xr.DataArray) -> bool:
    """Says whether a coordinate holds dates, in any calendar and with none missing."""
    if coordinate.dtype.kind == "M":
        return not np.isnat(coordinate.values).any()
    if coordinate.dtype != object:
        return False
    return any(hasattr(first, "calendar") for first in coordinate.values.flat[:1])


def named_time_dimension(array: xr.DataArray) -> Hashable | None:
    """Gives the dimension that is marked or named as time, whether or not it has dates."""
    for dim in array.dims:
        is_marked = dim in array.coords and array.coords[dim].attrs.get("axis") == "T"
        if is_marked or plain_name(dim) in TIME_NAMES:
            return dim
    return None

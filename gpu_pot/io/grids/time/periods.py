"""Finds the periods that a grid's time stamps stand for, from their CF bounds."""

import numpy as np
import xarray as xr

from ....data.times import seconds_between
from ...options import Options
from ...times.units import gives_dates
from .decoding import from_numbers
from .names import (
    END,
    START,
    holds_dates,
)

_FLOAT_SECONDS = 400  # by which float32 can part a stamp from the end of its period


def bounds_name(variable: xr.DataArray | xr.Variable) -> str | None:
    """Gives the name of a coordinate's bounds, wherever xarray has put it."""
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def periods_of(
    valid: xr.DataArray, dataset: xr.Dataset, options: Options
) -> dict[str, xr.Variable]:
    """Gives our `START` and `END`, if the dataset has usable bounds for these times."""
    name = bounds_name(valid)
    if name not in dataset.variables:
        return {}
    bounds = dataset[name]
    if not set(valid.dims) <= set(bounds.dims) or bounds.size != 2 * valid.size:
        return {}
    bounds = bounds.transpose(*valid.dims, ...)
    dates = bounds.values if holds_dates(bounds) else None
    # Bounds take the units and the calendar of their coordinate, unless they have their own.
    attrs = valid.encoding | bounds.attrs
    if bounds.dtype.kind in "iuf" and gives_dates(str(attrs.get("units"))):
        dates = from_numbers(bounds, attrs, options)
    if dates is None or dates.dtype.kind != valid.dtype.kind:
        return {}
    starts, ends = np.sort(dates.reshape(-1, 2), axis=1).T
    # Periods that end together are not those of single steps.
    if len(np.unique(ends)) < len(np.unique(valid.values)):
        return {}
    stamps = valid.values.ravel()
    outside = np.maximum(seconds_between(stamps, starts), seconds_between(ends, stamps))
    if np.any(outside > _FLOAT_SECONDS):
        options.doubts.append(
            f"The times lie outside their bounds, {name!r}, as if only they were shifted. Each "
            "value was placed by its stamp."
        )
        return {}
    return {
        START: xr.Variable(valid.dims, starts.reshape(valid.shape)),
        END: xr.Variable(valid.dims, ends.reshape(valid.shape)),
    }

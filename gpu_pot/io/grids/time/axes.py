"""Finds the date at which each of a variable's fields is valid, and any forecast's lead."""

import numpy as np
import xarray as xr

from ....data.times import seconds_between, shifted
from ....dependence.names import plain_name
from ...choices import RUN
from ...options import Options
from .decoding import with_decoded_times
from .names import (
    END,
    LEAD,
    LEAD_NAMES,
    RUN_NAMES,
    START,
    TIME_NAMES,
    VALID,
    holds_dates,
    is_about_time,
    is_called,
    named_time_dimension,
)
from .periods import bounds_name, periods_of


def _valid_coordinate(dated: list[xr.DataArray]) -> xr.DataArray | None:
    """Gives the one among some coordinates of dates that tells most fields apart."""

    def rank(coordinate: xr.DataArray) -> tuple[int, bool, int]:
        name = plain_name(coordinate.name)
        position = TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES)
        return -coordinate.ndim, is_called(coordinate, RUN_NAMES), position

    # Others, such as the day on which each station opened, do not date the fields.
    candidates = [
        coordinate
        for coordinate in dated
        if is_about_time(coordinate)
        or coordinate.name in coordinate.dims
        or any(plain_name(dim) in TIME_NAMES for dim in coordinate.dims)
    ]
    return min(candidates, key=rank, default=None)


def _on_same_dimensions(one: xr.Variable, other: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    sizes = {**one.sizes, **other.sizes}
    return one.set_dims(sizes), other.set_dims(sizes)


def _forecast_times(array: xr.DataArray) -> tuple[xr.DataArray | None, dict[str, xr.Variable]]:
    """Gives the file's own coordinate of valid times, if any, and our `VALID` and `LEAD`."""
    dated = [
        each
        for name, each in array.coords.items()
        if name not in (START, END) and holds_dates(each)
    ]
    valid = _valid_coordinate(dated)
    if valid is None:
        return None, {}
    leads = [
        each.variable
        for each in array.coords.values()
        if each.dtype.kind == "m" and is_called(each, LEAD_NAMES)
    ]
    runs = [each.variable for each in dated if each is not valid and is_called(each, RUN_NAMES)]
    dates = valid.variable.to_base_variable()
    if leads:
        dates, lead = _on_same_dimensions(dates, leads[0].to_base_variable())
        if dates.ndim == valid.ndim and not is_called(valid, RUN_NAMES):
            return valid, {VALID: dates, LEAD: lead}
        # The dates are those of the runs, and each field is valid its lead later.
        later = shifted(dates.values, lead.values / np.timedelta64(1, "s"))
        return None, {VALID: xr.Variable(dates.dims, later), LEAD: lead}
    if runs and runs[0].dtype.kind == dates.dtype.kind:
        dates, run = _on_same_dimensions(dates, runs[0].to_base_variable())
        since = seconds_between(run.values, dates.values).astype("m8[s]")
        return valid, {VALID: dates, LEAD: xr.Variable(dates.dims, since)}
    return valid, {VALID: dates}


def with_times(array: xr.DataArray, dataset: xr.Dataset, options: Options) -> xr.DataArray:
    """Gives the variable with our coordinates of time. Any bounds are in the `dataset`."""
    array = with_decoded_times(array, options)
    valid, ours = _forecast_times(array)
    if valid is not None:
        periods = periods_of(valid, dataset, options)
        ours |= periods
        if bounds_name(valid) and not periods and options.bins_times:
            options.notes.append(
                f"The bounds of the times, {bounds_name(valid)!r}, are missing or cannot be used, "
                "so each value was placed by its stamp. If the stamps end their periods, seasons "
                "and totals are one step off: give the whole file or Dataset."
            )
    # One date cannot serve for several steps.
    is_single = VALID in ours and not ours[VALID].ndim
    if is_single and array.sizes.get(named_time_dimension(array), 1) > 1:
        return array
    return with_runs(array.assign_coords(ours), options)


def with_runs(array: xr.DataArray, options: Options) -> xr.DataArray:
    """Gives forecasts a coordinate `RUN` with their starts, if the user names it."""
    if RUN not in (*options.pool, *options.select) or RUN in (*array.coords, *array.dims):
        return array
    if LEAD not in array.coords:
        return array
    valid, lead = _on_same_dimensions(array[VALID].variable, array[LEAD].variable)
    runs = xr.Variable(valid.dims, shifted(valid.values, -lead.values / np.timedelta64(1, "s")))
    same_run = [dim for dim in runs.dims if runs.ndim > 1 and (runs == runs.isel({dim: 0})).all()]
    return array.assign_coords({RUN: runs.isel(dict.fromkeys(same_run[:1], 0))})

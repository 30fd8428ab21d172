"""Finds when a variable's fields are valid, the periods that they cover, and any forecast's lead.

Files say these in many ways. What is found travels with the variable as coordinates of ours.
"""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...data.times import seconds_between, shifted
from ...dependence.names import plain_name
from ..choices import RUN
from ..options import Options
from ..tables.dates import looks_dated, read_dates
from ..times.calendars import STANDARD, calendar_named
from ..times.units import gives_dates, seconds_in, to_dates
from ..units import is_a_state

VALID = "gpu_pot_time"  # the date of each field
START = "gpu_pot_period_start"  # the start of the period that it covers
END = "gpu_pot_period_end"  # the end of that period
LEAD = "gpu_pot_lead"  # the time since its forecast began

# Names, as `plain_name` gives them. The dates in WRF's Times are exact, and those in XTIME not.
_TIME_NAMES = ("validtime", "time", "times", "date", "t", "xtime")
_RUN_NAMES = ("forecastreferencetime", "reftime", "inittime", "initialtime", "init")
_LEAD_NAMES = ("forecastperiod", "step", "lead", "leadtime", "forecasttime", "forecaststep")

_COMMON_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_FLOAT_SECONDS = 400  # by which float32 can part a stamp from the end of its period
_LARGEST_TIME = 1e30  # anything larger is a fill value


def _is_called(coordinate: xr.DataArray, names: tuple[str, ...]) -> bool:
    standard_name = coordinate.attrs.get("standard_name", "")
    return plain_name(coordinate.name) in names or plain_name(standard_name) in names


def is_about_time(variable: xr.DataArray) -> bool:
    """Says whether a variable's name makes it a date or a forecast's lead, and not a field."""
    is_named = _is_called(variable, _TIME_NAMES + _RUN_NAMES + _LEAD_NAMES)
    units = str(variable.attrs.get("units", ""))
    return is_named and (variable.dtype.kind in "MmOSU" or gives_dates(units) or variable.ndim < 2)


def _holds_dates(coordinate: xr.DataArray) -> bool:
    """Says whether a coordinate holds dates, in any calendar and with none missing."""
    if coordinate.dtype.kind == "M":
        return not np.isnat(coordinate.values).any()
    if coordinate.dtype != object:
        return False
    return any(hasattr(first, "calendar") for first in coordinate.values.flat[:1])


def _stated_calendar(attrs: dict[Hashable, object], default: str) -> str | None:
    """Gives a coordinate's calendar, or None if it is not one of the usual ones."""
    if "month_lengths" not in attrs:
        calendar = str(attrs.get("calendar", default))
        return calendar if calendar_named(calendar) else None
    lengths = tuple(np.ravel(np.asarray(attrs["month_lengths"])).tolist())
    if "leap_year" in attrs:
        is_julian = np.asarray(attrs["leap_year"]) % 4 == 0 and attrs.get("leap_month", 2) == 2
        return "julian" if lengths == _COMMON_MONTHS and is_julian else None
    return {(30,) * 12: "360_day", _COMMON_MONTHS: "noleap"}.get(lengths)


def _note_no_dates(name: Hashable, fault: str, options: Options) -> None:
    options.notes.append(
        f"The times in {name!r} {fault}, so the steps were only counted. Answers in years need "
        "steps_per_year (--steps-per-year)."
    )


def _from_numbers(
    numbers: xr.DataArray, attrs: dict[Hashable, object], options: Options
) -> np.ndarray | None:
    """Gives the dates of numbers that have these CF attributes, or notes why there are none."""
    calendar = _stated_calendar(attrs, options.calendar or STANDARD)
    values = numbers.values
    if calendar is not None and np.all(np.abs(values) < _LARGEST_TIME):
        return to_dates(values, str(attrs["units"]), calendar)
    if is_about_time(numbers) or numbers.name in numbers.dims:
        fault = "are missing in places" if calendar else "have a calendar with no usual dates"
        _note_no_dates(numbers.name, fault, options)
    return None


def _from_text(coordinate: xr.DataArray, options: Options) -> np.ndarray | None:
    """Gives the dates in text such as WRF's 2001-05-27_00:00:00, or None for other text."""
    texts = [
        each.decode(errors="replace") if isinstance(each, bytes) else each
        for each in coordinate.values.ravel().tolist()
    ]
    if not texts or not all(map(looks_dated, texts)):
        return None
    try:
        dates = read_dates(texts, options.date_order, lambda row: f"step {row}", options.calendar)
    except ValueError as error:
        options.notes.append(f"The dates in {coordinate.name!r} were not used, since at {error}.")
        return None
    return dates.reshape(coordinate.shape)


def _decoded(coordinate: xr.DataArray, options: Options) -> np.ndarray | None:
    """Gives the dates or the durations that a coordinate stands for, if it is still encoded."""
    if getattr(coordinate.dtype, "tz", None) is not None:
        return coordinate.to_index().tz_convert(None).to_numpy()  # in UTC
    if (
        coordinate.dtype.kind == "M"
        and coordinate.name in coordinate.dims
        and not _holds_dates(coordinate)
    ):
        _note_no_dates(coordinate.name, "are missing in places", options)
    if coordinate.dtype.kind in "OSU":
        return _from_text(coordinate, options) if is_about_time(coordinate) else None
    if coordinate.dtype.kind not in "iuf":
        return None
    units = str(coordinate.attrs.get("units", ""))
    if gives_dates(units):
        return _from_numbers(coordinate, coordinate.attrs, options)
    seconds = seconds_in(units)
    if seconds and _is_called(coordinate, _LEAD_NAMES):
        return np.rint(seconds * coordinate.values.astype(float)).astype("m8[s]")
    return None


def _with_decoded_times(array: xr.DataArray, options: Options) -> xr.DataArray:
    decoded = {}
    for name, coordinate in array.coords.items():
        values = _decoded(coordinate, options)
        if values is not None:
            encoding = coordinate.encoding | coordinate.attrs
            decoded[name] = xr.Variable(coordinate.dims, values, coordinate.attrs, encoding)
    return array.assign_coords(decoded)


def _valid_coordinate(dated: list[xr.DataArray]) -> xr.DataArray | None:
    """Gives the one among some coordinates of dates that tells most fields apart."""

    def rank(coordinate: xr.DataArray) -> tuple[int, bool, int]:
        name = plain_name(coordinate.name)
        position = _TIME_NAMES.index(name) if name in _TIME_NAMES else len(_TIME_NAMES)
        return -coordinate.ndim, _is_called(coordinate, _RUN_NAMES), position

    # Others, such as the day on which each station opened, do not date the fields.
    candidates = [
        coordinate
        for coordinate in dated
        if is_about_time(coordinate)
        or coordinate.name in coordinate.dims
        or any(plain_name(dim) in _TIME_NAMES for dim in coordinate.dims)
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
        if name not in (START, END) and _holds_dates(each)
    ]
    valid = _valid_coordinate(dated)
    if valid is None:
        return None, {}
    leads = [
        each.variable
        for each in array.coords.values()
        if each.dtype.kind == "m" and _is_called(each, _LEAD_NAMES)
    ]
    runs = [each.variable for each in dated if each is not valid and _is_called(each, _RUN_NAMES)]
    dates = valid.variable.to_base_variable()
    if leads:
        dates, lead = _on_same_dimensions(dates, leads[0].to_base_variable())
        if dates.ndim == valid.ndim and not _is_called(valid, _RUN_NAMES):
            return valid, {VALID: dates, LEAD: lead}
        # The dates are those of the runs, and each field is valid its lead later.
        later = shifted(dates.values, lead.values / np.timedelta64(1, "s"))
        return None, {VALID: xr.Variable(dates.dims, later), LEAD: lead}
    if runs and runs[0].dtype.kind == dates.dtype.kind:
        dates, run = _on_same_dimensions(dates, runs[0].to_base_variable())
        since = seconds_between(run.values, dates.values).astype("m8[s]")
        return valid, {VALID: dates, LEAD: xr.Variable(dates.dims, since)}
    return valid, {VALID: dates}


def bounds_name(variable: xr.DataArray | xr.Variable) -> str | None:
    """Gives the name of a coordinate's bounds, wherever xarray has put it."""
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def _periods(valid: xr.DataArray, dataset: xr.Dataset, options: Options) -> dict[str, xr.Variable]:
    """Gives our `START` and `END`, if the dataset has usable bounds for these times."""
    name = bounds_name(valid)
    if name not in dataset.variables:
        return {}
    bounds = dataset[name]
    if not set(valid.dims) <= set(bounds.dims) or bounds.size != 2 * valid.size:
        return {}
    bounds = bounds.transpose(*valid.dims, ...)
    dates = bounds.values if _holds_dates(bounds) else None
    # Bounds take the units and the calendar of their coordinate, unless they have their own.
    attrs = valid.encoding | bounds.attrs
    if bounds.dtype.kind in "iuf" and gives_dates(str(attrs.get("units"))):
        dates = _from_numbers(bounds, attrs, options)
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


def _are_of_other_variables(starts: np.ndarray, array: xr.DataArray) -> bool:
    """Says whether periods from one start are those of a file's totals, and not of this state."""
    method = re.search(r"time: (\w+)", str(array.attrs.get("cell_methods")))
    is_state = method[1] == "point" if method else is_a_state(str(array.attrs.get("units")))
    return is_state and len(np.unique(starts)) < starts.size


def with_times(array: xr.DataArray, dataset: xr.Dataset, options: Options) -> xr.DataArray:
    """Gives the variable with our coordinates of time. Any bounds are in the `dataset`."""
    array = _with_decoded_times(array, options)
    valid, ours = _forecast_times(array)
    if valid is not None:
        periods = _periods(valid, dataset, options)
        if not (periods and _are_of_other_variables(periods[START].values, array)):
            ours |= periods
        if bounds_name(valid) and not periods and options.bins_times:
            options.notes.append(
                f"The bounds of the times, {bounds_name(valid)!r}, are missing or cannot be used, "
                "so each value was placed by its stamp. If the stamps end their periods, seasons "
                "and totals are one step off: give the whole file or Dataset."
            )
    # One date cannot serve for several steps.
    if (
        VALID in ours
        and not ours[VALID].ndim
        and array.sizes.get(named_time_dimension(array), 1) > 1
    ):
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


def named_time_dimension(array: xr.DataArray) -> Hashable | None:
    """Gives the dimension that is marked or named as time, whether or not it has dates."""
    for dim in array.dims:
        is_marked = dim in array.coords and array.coords[dim].attrs.get("axis") == "T"
        if is_marked or plain_name(dim) in _TIME_NAMES:
            return dim
    return None

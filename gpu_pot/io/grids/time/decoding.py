"""Turns a variable's coordinates of time from numbers or text into dates and durations."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...frames import dates_of
from ...options import Options
from ...tables.dates import looks_dated, read_dates
from ...times.calendars import STANDARD, calendar_named
from ...times.units import gives_dates, seconds_in, to_dates
from .names import (
    LEAD_NAMES,
    holds_dates,
    is_about_time,
    is_called,
)

_COMMON_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LARGEST_TIME = 1e30  # anything larger is a fill value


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


def from_numbers(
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
        return dates_of(coordinate.to_index())
    is_axis = coordinate.name in coordinate.dims
    if is_axis and coordinate.dtype.kind == "M" and not holds_dates(coordinate):
        _note_no_dates(coordinate.name, "are missing in places", options)
    if coordinate.dtype.kind in "OSU":
        return _from_text(coordinate, options) if is_about_time(coordinate) else None
    if coordinate.dtype.kind not in "iuf":
        return None
    units = str(coordinate.attrs.get("units", ""))
    if gives_dates(units):
        return from_numbers(coordinate, coordinate.attrs, options)
    seconds = seconds_in(units)
    if seconds and is_called(coordinate, LEAD_NAMES):
        return np.rint(seconds * coordinate.values.astype(float)).astype("m8[s]")
    return None


def with_decoded_times(array: xr.DataArray, options: Options) -> xr.DataArray:
    decoded = {}
    for name, coordinate in array.coords.items():
        values = _decoded(coordinate, options)
        if values is not None:
            encoding = coordinate.encoding | coordinate.attrs
            decoded[name] = xr.Variable(coordinate.dims, values, coordinate.attrs, encoding)
    return array.assign_coords(decoded)

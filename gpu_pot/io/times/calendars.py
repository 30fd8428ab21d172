"""The calendars of climate models, and series whose parts differ in them."""

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ...data.times import calendar_of

STANDARD = "standard"

# The longest year comes first: where a series has several calendars, that holds the most dates.
_CALENDARS = ("all_leap", STANDARD, "julian", "noleap", "360_day")

# Other names in CF, or in wide use. Leap seconds are too few to move a time step.
_OTHER_NAMES = {
    **dict.fromkeys(("gregorian", "proleptic_gregorian", "utc", "tai"), STANDARD),
    **dict.fromkeys(("365_day", "365_days", "365", "no_leap"), "noleap"),
    **dict.fromkeys(("366_day", "366_days", "366"), "all_leap"),
    **dict.fromkeys(("360_days", "360", "360d"), "360_day"),
}


def calendar_named(name: object) -> str | None:
    """Gives our name for a calendar, or None if there is no such calendar."""
    text = str(name).strip().lower().replace("-", "_")
    text = _OTHER_NAMES.get(text, text)
    return text if text in _CALENDARS else None


def check_calendar(name: str | None) -> str | None:
    """Gives our name for the calendar that a user has asked for."""
    if name is None:
        return None
    calendar = calendar_named(name)
    if calendar is None:
        raise ValueError(f"calendar must be one of {', '.join(_CALENDARS)}, not {name!r}")
    return calendar


@functools.cache
def date_class(calendar: str) -> Callable[..., datetime.datetime]:
    """Gives the class of a calendar's dates, which refuses any that the calendar lacks."""
    if calendar == STANDARD:
        return datetime.datetime
    import cftime

    # cftime's dates follow the interface of Python's.
    return cast(type[datetime.datetime], type(cftime.num2date(0, "days since 2000-1-1", calendar)))


def as_stamps(dates: Sequence[object], calendar: str) -> np.ndarray:
    """Gives dates of `date_class` as an array: NumPy's if they are standard, and else cftime's."""
    return np.array(dates, dtype="M8[ms]" if calendar == STANDARD else object)


def _as_objects(stamps: np.ndarray) -> list[datetime.datetime]:
    return (stamps if stamps.dtype == object else stamps.astype("M8[ms]")).tolist()


def _by_date(stamps: np.ndarray, calendar: str) -> np.ndarray | None:
    """Gives the same dates in another calendar, or None if it lacks one of them."""
    make = date_class(calendar)
    try:
        dates = [make(*stamp.timetuple()[:6], stamp.microsecond) for stamp in _as_objects(stamps)]
    except ValueError:
        return None
    return as_stamps(dates, calendar)


def _days_in_year(year: int, calendar: str) -> int:
    make = date_class(calendar)
    return (make(year + 1, 1, 1) - make(year, 1, 1)).days


def _by_share_of_year(stamps: np.ndarray, calendar: str) -> np.ndarray:
    """Spreads each year's days over that year of a longer calendar, which leaves a few gaps."""
    own = calendar_named(calendar_of(stamps))
    assert own is not None
    make = date_class(calendar)
    dates = []
    for stamp in _as_objects(stamps):
        stretch = _days_in_year(stamp.year, calendar) / _days_in_year(stamp.year, own)
        if stretch < 1:
            raise ValueError(
                f"the {calendar} calendar has no room for all the days of {stamp.year} in the "
                f"{own} one: give --calendar {own}"
            )
        day = int((stamp.timetuple().tm_yday - 0.5) * stretch)
        new_year = make(stamp.year, 1, 1, stamp.hour, stamp.minute, stamp.second)
        dates.append(new_year + datetime.timedelta(days=day))
    return as_stamps(dates, calendar)


def _converted(stamps: np.ndarray, calendar: str) -> np.ndarray | None:
    """Gives the same dates in this calendar and in its usual type, or None if it lacks one."""
    is_numpy = stamps.dtype != object
    is_there = is_numpy if calendar == STANDARD else calendar_of(stamps) == calendar
    return stamps if is_there else _by_date(stamps, calendar)


def _holding_most(parts: list[np.ndarray], calendars: list[str]) -> str:
    """Gives the first of these calendars that has all the dates, or else the first of all."""
    for calendar in calendars:
        if all(_converted(stamps, calendar) is not None for stamps in parts):
            return calendar
    return calendars[0]


def in_one_calendar(
    parts: list[np.ndarray], wanted: str | None, notes: list[str]
) -> list[np.ndarray]:
    """Gives the dates of several files in the wanted calendar, or else in one of their own.

    A date keeps its day and month. Only if the user has chosen the calendar do dates move to fit.
    """
    own = [calendar_named(calendar_of(stamps)) or STANDARD for stamps in parts]
    is_uniform = len({(calendar_of(stamps), stamps.dtype.kind) for stamps in parts}) == 1
    if is_uniform and wanted in (None, own[0]):
        return parts

    calendar = wanted or _holding_most(parts, [name for name in _CALENDARS if name in own])
    converted = [_converted(stamps, calendar) for stamps in parts]
    # Files of one calendar must all move alike, or the days of two could meet.
    must_move = {name for name, stamps in zip(own, converted, strict=True) if stamps is None}
    if must_move and wanted is None:
        raise ValueError(
            f"the files have the calendars {' and '.join(dict.fromkeys(own))}, and neither holds "
            f"all the dates of the other: give --calendar {calendar}, which moves some dates by up "
            "to two days and keeps every value"
        )
    for name in dict.fromkeys(own):
        if name != calendar:
            how = "spread over the years of" if name in must_move else "taken as dates of"
            notes.append(f"Dates of the {name} calendar were {how} the {calendar} one.")
    return [
        _by_share_of_year(stamps, calendar) if name in must_move or same is None else same
        for stamps, name, same in zip(parts, own, converted, strict=True)
    ]

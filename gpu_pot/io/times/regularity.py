"""Doubts about the spacing of a record's times."""

import numpy as np

from ...data.times import Times

_LEAST_STRETCH = 10  # the equal intervals in a row that show another time step
_DAY = 86400
_LEAST_SKIPPED = 2  # the 31sts that must be absent, to suggest a year of 360 days


def _about_changing_step(times: Times) -> list[str]:
    """Warns where a stretch of the record has its own time step, as after files were joined."""
    intervals = np.diff(times.seconds)
    first_rows = np.flatnonzero(np.diff(intervals, prepend=np.nan))
    lengths = np.diff(first_rows, append=len(intervals))
    is_other = (intervals[first_rows] != times.step) & (intervals[first_rows] > 0)
    odd_rows = first_rows[is_other & (lengths >= _LEAST_STRETCH)]
    if not len(odd_rows):
        return []
    row = odd_rows[0]
    other = times[np.array([row, row + 1])].step_in_words or "a month or more"
    return [
        f"The time step is mostly {times.step_in_words}, but from {times.label(row)} it is "
        f"{other}. Amounts over steps of different lengths are not alike: fit them apart."
    ]


def _about_short_months(times: Times) -> list[str]:
    """Warns of standard dates that always pass over the 31st, as a season of 30-day months does."""
    if times.stamps.dtype.kind != "M" or times.step > _DAY:
        return []
    dates = np.unique(times.stamps.astype("M8[D]"))
    days = (dates - dates.astype("M8[M]")).astype(int) + 1
    skips = (days[:-1] == 30) & (days[1:] == 1) & (np.diff(dates).astype(int) == 2)
    if np.any(days == 31) or skips.sum() < _LEAST_SKIPPED:
        return []
    return ["No month has a 31st. If all the months have 30 days, give --calendar 360_day."]


def about_times(times: Times | None) -> list[str]:
    """Gives any doubts about the step and the calendar."""
    if times is None or not times.has_fixed_step:
        return []
    return _about_changing_step(times) + _about_short_months(times)

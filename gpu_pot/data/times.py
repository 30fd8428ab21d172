"""When each row was observed."""

import datetime
import numbers
import re
from dataclasses import dataclass, replace

import numpy as np

from .float_error import time_errors

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}  # in each unit of a duration
_SHORTEST_MONTH = 28 * _SECONDS["d"]
# Members lie a multiple of this many steps apart. Any daily or weekly cycle divides it.
_MEMBERS_APART = _SECONDS["w"]


def shifted(stamps: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    """Gives NumPy or cftime dates that many seconds later."""
    durations = np.rint(1000 * np.asarray(seconds)).astype("m8[ms]")
    return stamps + (durations.astype(object) if stamps.dtype == object else durations)


def seconds_between(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Gives the seconds from some NumPy or cftime dates to others."""
    return np.asarray(later - earlier).astype("m8[ms]") / np.timedelta64(1, "s")


def calendar_of(stamps: np.ndarray) -> str:
    """Gives the CF name of the calendar of some dates."""
    return stamps.flat[0].calendar if stamps.dtype == object else "standard"


@dataclass(frozen=True)
class Times:
    """The time of each row, in increasing order within each member of any ensemble.

    `stamps` holds the times as the user sees them. `seconds` since 1970, and `months` from 1 to
    12, serve for any calendar. Times that are plain numbers stand in for the seconds, and have a
    month of 0. Where the rows are known to cover periods, the seconds and months are those of each
    period's middle. `members` names each row's member, where an ensemble was pooled.
    """

    seconds: np.ndarray
    months: np.ndarray
    stamps: np.ndarray
    are_periods: bool = False
    members: np.ndarray | None = None

    @classmethod
    def plain(cls, numbers: np.ndarray) -> "Times":
        """Gives times that are only numbers."""
        return cls(numbers, months=np.zeros(len(numbers), dtype=int), stamps=numbers)

    @classmethod
    def dated(cls, stamps: np.ndarray) -> "Times":
        """Gives the times of NumPy dates, less any floating-point error."""
        stamps = stamps.astype("M8[ms]")
        errors = time_errors(stamps.astype(np.int64) / 1000)
        stamps = stamps - np.rint(1000 * errors).astype("m8[ms]")
        months = stamps.astype("M8[M]").astype(int) % 12 + 1
        return cls(stamps.astype(np.int64) / 1000, months, stamps)

    @classmethod
    def _from_cftime(cls, stamps: np.ndarray) -> "Times":
        """Gives the times of cftime dates, less any floating-point error."""
        midnight = {"hour": 0, "minute": 0, "second": 0, "microsecond": 0}
        origin = stamps[0].replace(year=1970, month=1, day=1, **midnight)
        seconds = np.array([(stamp - origin).total_seconds() for stamp in stamps])
        errors = time_errors(seconds)
        if np.any(errors):
            seconds = np.rint(seconds - errors)
            stamps = np.array([origin + datetime.timedelta(seconds=since) for since in seconds])
        months = np.array([stamp.month for stamp in stamps])
        return cls(seconds, months, stamps)

    @classmethod
    def of(cls, stamps: np.ndarray) -> "Times | None":
        """Gives the times of NumPy or cftime dates, and None for anything else."""
        if stamps.dtype.kind == "M" and not np.isnat(stamps).any():
            return cls.dated(stamps)
        if len(stamps) and hasattr(stamps[0], "calendar"):
            return cls._from_cftime(stamps)
        return None

    @classmethod
    def of_dates(cls, stamps: np.ndarray) -> "Times":
        """Gives the times of stamps that are known to be dates."""
        times = cls.of(stamps)
        assert times is not None
        return times

    @classmethod
    def joined(cls, parts: "list[Times]") -> "Times":
        """Gives the rows of several records of one kind, one record after another."""
        members = [part.members for part in parts if part.members is not None]
        return cls(
            np.concatenate([part.seconds for part in parts]),
            np.concatenate([part.months for part in parts]),
            np.concatenate([part.stamps for part in parts]),
            are_periods=all(part.are_periods for part in parts),
            members=np.concatenate(members) if members else None,
        )

    def within(self, member: str) -> "Times":
        """Gives the same times as those of a member, which may have members of its own."""
        if self.members is None:
            return replace(self, members=np.full(len(self.seconds), member, dtype=object))
        return replace(self, members=f"{member}, " + self.members)

    def __getitem__(self, rows: np.ndarray) -> "Times":
        members = None if self.members is None else self.members[rows]
        chosen = (self.seconds[rows], self.months[rows], self.stamps[rows])
        return Times(*chosen, self.are_periods, members)

    def over_periods(self, starts: np.ndarray, ends: np.ndarray) -> "Times":
        """Places the rows by their periods. A stamp that ends its period gives way to the start."""
        middles = Times.of_dates(starts + (ends - starts) / 2)
        stamps = np.where(self.stamps >= ends, starts, self.stamps)
        return replace(middles, stamps=stamps, are_periods=True, members=self.members)

    def as_ends(self) -> "Times":
        """Takes each stamp for the end of a step, unless the periods are known already."""
        if self.are_periods or not self.has_fixed_step:
            return self
        return self.over_periods(shifted(self.stamps, -self.step), self.stamps)

    @property
    def member_numbers(self) -> np.ndarray:
        """The number of each row's member, from 0 in order of appearance."""
        if self.members is None:
            return np.zeros(len(self.seconds), dtype=int)
        import pandas as pd

        return pd.factorize(self.members)[0]

    def distinct(self) -> tuple["Times", np.ndarray]:
        """Gives each member's times once and in order, and the place of each row among them."""
        instants, instant_of_row = np.unique(self.seconds, return_inverse=True)
        keys = self.member_numbers * len(instants) + instant_of_row
        _, first_rows, step_of_row = np.unique(keys, return_index=True, return_inverse=True)
        return self[first_rows], step_of_row

    @property
    def are_dates(self) -> bool:
        """Whether the times are dates, and not plain numbers."""
        return bool(self.months.all())

    @property
    def has_fixed_step(self) -> bool:
        """Whether a step is a known length of time, as a month is not."""
        return self.are_dates and len(self.seconds) > 1 and self.step < _SHORTEST_MONTH

    def label(self, row: int, with_member: bool = True) -> str:
        """Gives a row's time as text, without zero seconds, and without the clock at midnight."""
        text = str(self.stamps[row]).replace("T", " ")
        text = re.sub(r"( 00:00)?:00(\.0*)?$", "", text)
        return text if self.members is None or not with_member else f"{text} ({self.members[row]})"

    @property
    def step_in_words(self) -> str | None:
        """The length of a step, such as "5 min", where it has a fixed one."""
        if not self.has_fixed_step:
            return None
        step = self.step
        for unit in ("d", "h", "min"):
            if step % _SECONDS[unit] == 0:
                return f"{step / _SECONDS[unit]:g} {unit}"
        return f"{step:g} s"

    @property
    def step(self) -> float:
        """The usual time between rows, in the unit of `seconds`."""
        intervals = np.diff(self.seconds)
        if self.members is not None:
            intervals = intervals[self.members[1:] == self.members[:-1]]
        return float(np.median(intervals)) if len(intervals) else 1.0


def _step_numbers(times: Times | None, rows: int, span: int) -> np.ndarray:
    """Gives the number of steps from the first row to each row, counting those in gaps.

    Each member starts afresh, far beyond the one before and at a multiple of `span`.
    """
    if times is None:
        return np.arange(rows, dtype=float)
    # Step by step, since months differ in length.
    steps = np.maximum(np.rint(np.diff(times.seconds) / times.step), 1)
    steps = np.r_[0, np.cumsum(steps)]
    if times.members is None:
        return steps
    members = times.member_numbers
    steps -= steps[np.searchsorted(members, members)]
    apart = span * _MEMBERS_APART * (steps.max() // _MEMBERS_APART + 2)
    return steps + apart * members


def _seconds_of_members(times: Times, span: float) -> np.ndarray:
    """Gives the rows' seconds, with each member a whole number of spans beyond the one before."""
    if times.members is None:
        return times.seconds
    apart = span * (np.ptp(times.seconds) // span + 3)
    return times.seconds + apart * times.member_numbers


def _duration_in_seconds(span: object, text: str) -> float:
    """Gives the seconds in a timedelta, or in its text such as "6h". Anything else gives 0."""
    if match := re.fullmatch(r"(\d+(?:\.\d+)?)\s*(s|min|h|d|w)", text):
        count, unit = match.groups()
        # Rounded, so that 1.1 h is a whole number of seconds.
        return round(float(count) * _SECONDS[unit], 6)
    if isinstance(span, datetime.timedelta):
        return span.total_seconds()
    return 0


def clock(times: Times | None, rows: int, span: object, name: str) -> tuple[np.ndarray, float]:
    """Gives the time of each row and the length of `span`, in one unit.

    A span is a number of time steps, or a duration such as "6h" or "3d". Either way, a gap in
    the times counts as time that passed, and no span reaches from one member to the next. An error
    calls the span by `name`.
    """
    if isinstance(span, np.timedelta64):
        span = span.astype("m8[s]").item()
    text = str(span).strip().lower()
    if isinstance(span, numbers.Integral) or text.isdecimal():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"{name} must be at least 1 time step, not {span}")
        return _step_numbers(times, rows, int(text)), int(text)

    seconds = _duration_in_seconds(span, text)
    if seconds <= 0:
        raise ValueError(
            f"{name} must be a number of steps, or a duration such as 6h or 3d, not {span!r}"
        )
    if times is None or not times.are_dates:
        raise ValueError(
            f"{name} is a duration, but the data has no dates, or repeats one: give a number of "
            "rows"
        )
    return _seconds_of_members(times, seconds), seconds

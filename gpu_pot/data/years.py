"""How the time steps of a record fall into years, and the parts that count as independent."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dependence.sites import list_sites
from .dataset import Dataset
from .store import runs_of
from .times import Times

PARTS = 20  # consecutive stretches of the record

_DAY = 86400  # seconds
_DAYS_A_YEAR = 365.25
_DAYS_BY_CALENDAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LAST_OF_FEBRUARY = 58  # counted from 0
_LEAST_SPAN = 360  # days, which show the whole of a year
_IN_SEASON = 0.2  # of the usual number of rows, on a day of the year that belongs to the season
_LONGEST_HOLE = 6  # days of the year that may lack rows inside a season
_UNEVEN = 0.5  # a month with under this share of the usual cover is poorly observed
_MOST_LEFT_OUT = 0.02  # the share of the rows that may lie outside the season without a word
_LEAST_PRESENT = 0.7  # the share of the steps that must have a row
_GRACE = 2  # days, which keep the first of a season in its own year despite leap days
_LEAST_PARTS = 8
_LEAST_WHOLE_YEARS = 10  # for the years to be the parts of a record
_MOST_YEAR_PARTS = 40
_MANY_SITES = 2000  # beyond which more than the usual number of parts would take much memory


class _Dates(NamedTuple):
    """Where each row falls in its calendar."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray  # of the year, from 0. A leap day shares that of the day before it.
    lengths: np.ndarray  # for each day of the year, how many real days it stands for on average


def _dates(times: Times) -> _Dates:
    stamps = times.stamps
    if stamps.dtype == object:
        days_a_year = _DAYS_BY_CALENDAR.get(stamps[0].calendar, _DAYS_A_YEAR)
        year, month, day = np.array([(each.year, each.month, each.day - 1) for each in stamps]).T
    else:
        days_a_year = _DAYS_A_YEAR
        months = stamps.astype("M8[M]")
        year = stamps.astype("M8[Y]").astype(int) + 1970
        month = months.astype(int) % 12 + 1
        day = (stamps.astype("M8[D]") - months).astype(int)
    if days_a_year == 360:
        return _Dates(year, month, 30 * (month - 1) + day, np.ones(360))
    lengths = np.ones(365)
    lengths[_LAST_OF_FEBRUARY] += days_a_year - 365
    day = np.where(month == 2, np.minimum(day, 27), day)
    return _Dates(year, month, _DAYS_BEFORE_MONTH[month - 1] + day, lengths)


def _are_usual(counts: np.ndarray) -> np.ndarray:
    """Says which slots hold a fair share of what the slot of a typical row holds."""
    ordered = np.sort(counts)
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    return counts >= _IN_SEASON * typical


def _season(dates: _Dates, step: float) -> np.ndarray:
    """Says which days of the year the record covers."""
    day_count = len(dates.lengths)
    counts = np.bincount(dates.day, minlength=day_count) / dates.lengths
    counts = np.sum([np.roll(counts, later) for later in range(math.ceil(step / _DAY))], axis=0)
    in_season = _are_usual(counts)
    days = np.flatnonzero(in_season)
    holes = np.diff(days, append=days[0] + day_count) - 1
    for day, hole in zip(days, holes, strict=True):
        if hole <= _LONGEST_HOLE:
            in_season[(day + 1 + np.arange(hole)) % day_count] = True
    return in_season


def _steps_a_day(times: Times, step: float) -> float:
    """Counts the times of day that have rows, since a record may leave out the night."""
    whole_day = _DAY / step
    if whole_day < 2 or not math.isclose(whole_day, round(whole_day)):
        return whole_day
    slots = np.rint((times.seconds - times.seconds[0]) / step).astype(int) % round(whole_day)
    return float(_are_usual(np.bincount(slots)).sum())


def _about_cover(dates: _Dates, in_season: np.ndarray, steps_per_year: float) -> list[str]:
    """Warns where the rows do not show plainly what a year is."""
    remedy = "Check it, and give steps_per_year (--steps-per-year) if it is wrong."
    taken = f"A year is taken as {steps_per_year:,.6g} time steps"
    if np.mean(~in_season[dates.day]) > _MOST_LEFT_OUT:
        return [f"{taken}, without some times of year that only a few years have. {remedy}"]
    years_seen = min(len(np.unique(dates.year)), np.ptp(dates.year))
    if len(dates.year) < _LEAST_PRESENT * steps_per_year * years_seen:
        return [
            f"{taken}, but many of those have no row, and are taken to be like the rest. If they "
            f"were left out for being dry or calm, every rate is too high. {remedy}"
        ]
    return []


def _steps_in_a_year(times: Times) -> tuple[float | None, list[str]]:
    """Gives the steps in a year's season, or None if the record is too short to show that."""
    step = times.step
    if len(times.seconds) < 2 or np.ptp(times.seconds) + step < _LEAST_SPAN * _DAY:
        return None, []
    if not times.has_fixed_step:
        months_a_step = round(step / (_DAYS_A_YEAR / 12 * _DAY))
        if months_a_step > 1:
            return 12 / months_a_step, []
        return float(_are_usual(np.bincount(times.months)).sum()), []
    dates = _dates(times)
    in_season = _season(dates, step)
    steps = float(dates.lengths[in_season].sum() * _steps_a_day(times, step))
    return steps, _about_cover(dates, in_season, steps)


def _cover(data: Dataset, times: Times) -> tuple[np.ndarray, np.ndarray]:
    """Says which rows hold any value, and counts each site's values by month, as (12, I)."""

    def of_block(first: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_observed = ~np.isnan(block)
        by_month = np.zeros((12, data.shape[1]))
        for month, rows in runs_of(times.months[first : first + len(block)]):
            by_month[month - 1] = is_observed[rows].sum(axis=0)
        return is_observed.any(axis=1), by_month

    has_value = []
    by_month = np.zeros((12, data.shape[1]))
    for flags, counts in data._store.over_rows(of_block):
        has_value.append(flags)
        by_month += counts
    return np.concatenate(has_value), by_month


def _about_seasonal_gaps(data: Dataset, months: np.ndarray, by_month: np.ndarray) -> list[str]:
    """Warns of sites that miss one time of year, as gauges that freeze do."""
    rows = np.bincount(months - 1, minlength=12)
    in_season = _are_usual(rows)
    cover = by_month[in_season] / rows[in_season, None]
    uneven = np.flatnonzero(cover.min(axis=0) < _UNEVEN * cover.max(axis=0))
    if not len(uneven):
        return []
    return [
        f"Some months are far less often observed than others at {list_sites(uneven, data.names)}. "
        "Answers in years take the missing steps to be like the rest: if the seasons differ, fit "
        "one season, or put the season in the margins' formulas."
    ]


def check_steps_per_year(steps: object) -> float | None:
    """Gives the user's number of time steps in a year as a float, or refuses it."""
    if steps is None:
        return None
    if isinstance(steps, bool) or not (isinstance(steps, numbers.Real) and 0 < float(steps) < 1e12):
        raise ValueError(f"steps_per_year must be a positive number, not {steps!r}")
    return float(steps)


def stretches(blocks: np.ndarray) -> np.ndarray:
    """Gives each row's stretch of the record. They keep blocks of time whole if they can."""
    _, block_of_row, sizes = np.unique(blocks, return_inverse=True, return_counts=True)
    part_of_block = (np.cumsum(sizes) - sizes) * PARTS // len(blocks)
    parts, part_of_block = np.unique(part_of_block, return_inverse=True)
    if len(parts) < _LEAST_PARTS:  # such long blocks hold many storms each, and may be split
        return np.arange(len(blocks)) * PARTS // len(blocks)
    return part_of_block[block_of_row]


@dataclass(frozen=True)
class Years:
    """A record's place in time. Only dates, or the user, can tell `steps_per_year`."""

    steps_per_year: float | None
    doubts: list[str]  # about that number, which matter only to answers in years
    _data: Dataset

    @classmethod
    def of(cls, data: Dataset, steps_per_year: float | None) -> "Years":
        """Takes the user's number of steps, or else finds it from the dates."""
        times = data._times
        if times is None or not times.are_dates:
            return cls(steps_per_year, [], data)
        has_value, by_month = _cover(data, times)
        # Members share their calendar, so a time counts once however many of them have it.
        observed, _ = replace(times[has_value], members=None).distinct()
        found, doubts = _steps_in_a_year(observed)
        if steps_per_year is not None:
            doubts = []
        if found is not None:
            doubts += _about_seasonal_gaps(data, times.months[has_value], by_month)
        if steps_per_year and found and not math.isclose(steps_per_year, found, rel_tol=0.1):
            doubts.append(
                f"steps_per_year is {steps_per_year:,.6g}, but the dates show {found:,.6g} time "
                "steps a year. Answers in years use the first."
            )
        return cls(steps_per_year or found, doubts, data)

    def _elapsed(self) -> np.ndarray | None:
        """Gives the years from the first row of each row's member, if that can be told."""
        times = self._data._times
        members = self._data._member_numbers
        first_rows = np.searchsorted(members, members)
        if times is not None and times.are_dates:
            days_a_year = _dates(times[np.arange(1)]).lengths.sum()
            return ((times.seconds - times.seconds[first_rows]) / _DAY + _GRACE) / days_a_year
        if self.steps_per_year is None:
            return None
        return (np.arange(len(members)) - first_rows) / self.steps_per_year

    def covariates(self) -> dict[str, np.ndarray]:
        """Gives each row's `year` and `season`, from 0 to 1, and with dates its `month`."""
        times = self._data._times
        if times is not None and times.are_dates:
            dates = _dates(times)
            season = (dates.day + 0.5) / len(dates.lengths)
            return {"year": dates.year * 1.0, "month": dates.month * 1.0, "season": season}
        elapsed = self._elapsed()
        return {} if elapsed is None else {"year": elapsed // 1, "season": (elapsed % 1).round(9)}

    def parts(self, blocks: np.ndarray) -> np.ndarray:
        """Gives each row's part of the record: whole years if there are enough, else stretches.

        Years are alike, where a stretch of a few months differs from the next by its season.
        """
        elapsed = self._elapsed()
        if elapsed is None:
            return stretches(blocks)
        _, first_rows, block_of_row = np.unique(blocks, return_index=True, return_inverse=True)
        members = self._data._member_numbers
        if members.any():
            # The days of grace must not give each member a last year of their own.
            lengths = elapsed[np.searchsorted(members, members, side="right") - 1]
            elapsed = np.minimum(elapsed, np.maximum(lengths - (_GRACE + 1) / _DAYS_A_YEAR, 0))
        # Each member's years follow those of the member before.
        pooled = elapsed + (elapsed.max() // 1 + 1) * members
        years, year_of_row = np.unique(pooled[first_rows][block_of_row] // 1, return_inverse=True)
        if len(years) < _LEAST_WHOLE_YEARS:
            return stretches(blocks)
        most = PARTS if self._data.shape[1] > _MANY_SITES else _MOST_YEAR_PARTS
        return year_of_row * min(most, len(years)) // len(years)

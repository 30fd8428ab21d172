"""Finds values that accumulate over time steps, and turns them into each step's amount.

Amounts fall about as often as they rise. A running total falls only when it starts again, and then
it falls a long way.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..data.dataset import Dataset
from ..data.times import clock

_SAMPLED_SITES = 16
_NOISE = 1e-4  # of a site's largest value: packing can make a total dip by less than this
_LONGEST_CYCLE = 1_000_000  # steps
_LEAST_EVIDENCE = 20  # changes of the right kind
_MOST_KEPT = 0.6  # of a total, typically, across a restart
_MOST_FALLS = 0.1  # of the steps from a value above zero, where restarts are irregular
_MOST_STRAYS = 0.05  # the share of values or of falls that may be faults of the record


@dataclass(frozen=True)
class Restarts:
    """Totals start again every `period` steps from step `first`, or else at no fixed times."""

    period: int | None = None
    first: int = 0
    convincing: bool = True  # False where a daily cycle of amounts could look the same

    def among(self, steps: np.ndarray) -> np.ndarray:
        """Says which of these steps are known to hold their own amount alone."""
        if self.period is None:
            return np.zeros(len(steps), dtype=bool)
        return (steps - self.first) % self.period == 0


def _steps(data: Dataset) -> np.ndarray:
    return clock(data._times, data.shape[0], 1, "a step")[0].astype(np.int64)


def _cycle(fall_steps: np.ndarray) -> Restarts:
    """Gives the longest cycle in which nearly all these falls come at the same step."""
    distinct = np.unique(fall_steps)
    if len(distinct) < 3:
        return Restarts()
    gaps, counts = np.unique(np.diff(distinct), return_counts=True)
    divisors: set[int] = set()
    usual = gaps[np.argsort(-counts)[:5]]  # the commonest gaps are multiples of the period
    for gap in usual[usual <= _LONGEST_CYCLE]:
        numbers = np.arange(2, gap + 1)
        divisors.update(numbers[gap % numbers == 0].tolist())
    for period in sorted(divisors, reverse=True):
        by_phase = np.bincount(fall_steps % period)
        if by_phase.max() >= (1 - _MOST_STRAYS) * len(fall_steps):
            return Restarts(period, int(by_phase.argmax()))
    return Restarts()


def find_restarts(data: Dataset) -> Restarts | None:
    """Gives the restarts of values that look like running totals, judging by a few sites."""
    if data.shape[0] < 3:
        return None
    sites = np.unique(np.linspace(0, data.shape[1] - 1, _SAMPLED_SITES).astype(int))
    values = np.hstack([data._store.keep(np.array([site])).load() for site in sites])
    values[np.isinf(values)] = np.nan
    noise = _NOISE * np.fmax.reduce(values, axis=0)
    if np.sum(values < -np.abs(noise)) > _MOST_STRAYS * np.sum(values > noise):
        return None
    before, after = values[:-1], values[1:]
    rises = after > before + noise
    falls = (after < before - noise) & (before > 0)
    if (
        falls.sum() > _MOST_STRAYS * rises.sum()
        and np.median(after[falls] / before[falls]) > _MOST_KEPT
    ):
        return None

    steps = _steps(data)
    adjacent = np.diff(steps)[:, None] == 1
    steps, rises, falls = steps[1:], rises & adjacent, falls & adjacent
    holds = (before > noise) & (after >= before - noise) & adjacent
    cycle = _cycle(steps[np.nonzero(falls)[0]])
    # Two steps a cycle could as well be day and night, unless the file says otherwise.
    if cycle.period is not None and (cycle.period > 2 or data._accumulation):
        between = ~cycle.among(steps)
        if min(rises[between].sum(), holds[between].sum()) >= _LEAST_EVIDENCE:
            # Sunshine by the step also climbs, and then drops to nothing at the same hour each day.
            return replace(cycle, convincing=bool(np.any(after[~between] > noise)))
    seldom_falls = falls.sum() < _MOST_FALLS * holds.sum()
    mostly_rises = rises.sum() >= max(1.5 * falls.sum(), _LEAST_EVIDENCE)
    return Restarts() if seldom_falls and mostly_rises else None


def _without_float_error(amounts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Rounds away the error of the differences, which would split ties between equal amounts."""
    largest = np.max(totals, where=np.isfinite(totals), initial=1e-200)
    was_float32 = np.array_equal(totals, totals.astype(np.float32), equal_nan=True)
    error = largest * (2.5e-7 if was_float32 else 1e-13)
    return np.round(amounts, -int(np.ceil(np.log10(error))))


def to_amounts(data: Dataset, restarts: Restarts) -> Dataset:
    """Gives what each step adds. That is missing after a gap or a dip, until a known total."""
    steps = _steps(data)
    after_gap = np.r_[True, np.diff(steps) > 1]
    restarted = restarts.among(steps)

    def amounts_of(first: int, totals: np.ndarray) -> np.ndarray:
        noise = _NOISE * np.fmax.reduce(totals, axis=1, keepdims=True)
        totals = np.where(totals < -noise, np.nan, totals)
        before = np.roll(totals, 1, axis=1)
        before[:, after_gap] = np.nan
        fell = totals < before - noise
        own = restarted | (fell & (totals < _MOST_KEPT * before) & (restarts.period is None))
        # Any other fall is a fault of the record, which spoils the next difference too.
        faulty = fell & ~own
        differences = np.where(faulty | np.roll(faulty, 1, axis=1), np.nan, totals - before)
        amounts = np.where(own, totals, differences)
        return _without_float_error(np.maximum(amounts, 0), totals)

    # A total runs up to its stamp, so the amount belongs to the step before that.
    times = None if data._times is None else data._times.as_ends()
    return replace(data, _store=data._store.map_columns(len(steps), amounts_of), _times=times)


def undo_running_totals(data: Dataset, running_totals: bool | None) -> tuple[Dataset, list[str]]:
    """Gives the data as amounts where the user or the file says that it accumulates, and notes."""
    if running_totals is False:
        return data, []
    restarts = find_restarts(data)
    if running_totals:
        doubt = "The values were taken as running totals, as asked, but they do not look like them."
        return to_amounts(data, restarts or Restarts()), [doubt] * (restarts is None)
    if data._accumulation == "by its bounds":
        restarts = replace(restarts or Restarts(), convincing=True)
    if restarts is None:
        return data, []
    cycle = "" if restarts.period is None else f" that restart every {restarts.period} steps"
    if data._accumulation and restarts.convincing:
        return to_amounts(data, restarts), [
            f"The values are running totals{cycle}, and were turned into the amount of each step. "
            "running_totals=False (--no-running-totals) keeps them as they are."
        ]
    return data, [
        f"The values look like running totals{cycle}, but were taken as amounts. If they do "
        "accumulate, read them with running_totals=True (--running-totals)."
    ]

"""Finds values that accumulate over time steps, and turns them into each step's amount.

Amounts fall about as often as they rise. A running total falls only when it starts again, and then
it falls a long way.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..data.dataset import Dataset
from ..data.times import clock

TURNED_ADVICE = "running_totals=False (--no-running-totals) keeps them as they are."

_SAMPLED_SITES = 16  # the number of sites by which the data is judged
_NOISE = 1e-4  # as a share of a site's largest value: packing can make a total dip by this much
_LONGEST_CYCLE = 1_000_000  # the most steps from one regular restart to the next
_FEWEST_RESTARTS = 3  # that can show a cycle
_GAPS_TRIED = 5  # how many of the commonest gaps between falls suggest periods
_LEAST_EVIDENCE = 20  # the fewest changes of the right kind that show running totals
_MOST_KEPT = 0.6  # the share of a total that is typically left after a restart, at most
_MOST_FALLS = 0.1  # the falls for each value that holds, at most, where restarts are irregular
_LEAST_RISES = 1.5  # the rises for each fall, at least, where restarts are irregular
_MOST_STRAYS = 0.05  # the share of values or of falls that may be faults of the record
_FLOAT32_ERROR = 2.5e-7  # of a difference of float32 totals, relative to the largest total
_FLOAT64_ERROR = 1e-13  # the same for float64 totals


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


def _step_numbers(data: Dataset) -> np.ndarray:
    """Gives the number of time steps from the first row to each row, counting those in gaps."""
    steps, _ = clock(data._times, data.shape[0], 1, "a step")
    return steps.astype(np.int64)


def _candidate_periods(fall_steps: np.ndarray) -> list[int]:
    """Gives the periods that the gaps between these distinct steps suggest, longest first."""
    gaps, counts = np.unique(np.diff(fall_steps), return_counts=True)
    # A dry cycle ends with no fall, so the commonest gaps are multiples of the period.
    commonest = gaps[np.argsort(-counts)[:_GAPS_TRIED]]
    divisors: set[int] = set()
    for gap in commonest[commonest <= _LONGEST_CYCLE]:
        numbers = np.arange(2, gap + 1)
        divisors.update(numbers[gap % numbers == 0].tolist())
    return sorted(divisors, reverse=True)


def _find_cycle(fall_steps: np.ndarray) -> Restarts:
    """Gives the longest cycle in which nearly all these falls come at the same step."""
    distinct = np.unique(fall_steps)
    if len(distinct) < _FEWEST_RESTARTS:
        return Restarts()
    for period in _candidate_periods(distinct):
        falls_by_phase = np.bincount(fall_steps % period)
        if falls_by_phase.max() >= (1 - _MOST_STRAYS) * len(fall_steps):
            return Restarts(period, first=int(falls_by_phase.argmax()))
    return Restarts()


def _sample_of_sites(data: Dataset) -> np.ndarray:
    """Gives the values (time, sites) at a few evenly spread sites, with NaN for infinities."""
    sites = np.unique(np.linspace(0, data.shape[1] - 1, _SAMPLED_SITES).astype(int))
    values = np.hstack([data._store.keep(np.array([site])).load() for site in sites])
    values[np.isinf(values)] = np.nan
    return values


def find_restarts(data: Dataset) -> Restarts | None:
    """Gives the restarts of values that look like running totals, and None for any others."""
    if data.shape[0] < 3:
        return None
    values = _sample_of_sites(data)
    noise = _NOISE * np.fmax.reduce(values, axis=0)
    often_negative = np.sum(values < -np.abs(noise)) > _MOST_STRAYS * np.sum(values > noise)
    if often_negative:
        return None

    before = values[:-1]
    after = values[1:]
    rises = after > before + noise
    falls = (after < before - noise) & (before > 0)
    holds = (before > noise) & (after >= before - noise)
    often_falls = falls.sum() > _MOST_STRAYS * rises.sum()
    if often_falls and np.median(after[falls] / before[falls]) > _MOST_KEPT:
        return None

    # A change across a gap in the record says nothing about when totals restart.
    steps = _step_numbers(data)
    adjacent = np.diff(steps)[:, None] == 1
    rises &= adjacent
    falls &= adjacent
    holds &= adjacent

    steps_after = steps[1:]
    fall_rows, _ = np.nonzero(falls)
    cycle = _find_cycle(steps_after[fall_rows])
    # Two steps a cycle could as well be day and night, unless the file says otherwise.
    if cycle.period is not None and (cycle.period > 2 or data._accumulation):
        at_restart = cycle.among(steps_after)
        evidence = min(rises[~at_restart].sum(), holds[~at_restart].sum())
        if evidence >= _LEAST_EVIDENCE:
            # Sunshine by the step also climbs, and then drops to nothing at the same hour each day.
            restarts_above_zero = bool(np.any(after[at_restart] > noise))
            return replace(cycle, convincing=restarts_above_zero)

    seldom_falls = falls.sum() < _MOST_FALLS * holds.sum()
    mostly_rises = rises.sum() >= max(_LEAST_RISES * falls.sum(), _LEAST_EVIDENCE)
    return Restarts() if seldom_falls and mostly_rises else None


def without_float_error(amounts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Rounds away the error of the differences, which would split ties between equal amounts."""
    # The tiny start keeps the logarithm finite where every total is 0.
    largest = np.max(totals, where=np.isfinite(totals), initial=1e-200)
    was_float32 = np.array_equal(totals, totals.astype(np.float32), equal_nan=True)
    error = largest * (_FLOAT32_ERROR if was_float32 else _FLOAT64_ERROR)
    decimals = -int(np.ceil(np.log10(error)))
    return np.round(amounts, decimals)


def to_amounts(data: Dataset, restarts: Restarts) -> Dataset:
    """Gives what each step adds. That is missing after a gap or a dip, until a known total."""
    steps = _step_numbers(data)
    after_gap = np.r_[True, np.diff(steps) > 1]
    regular_restart = restarts.among(steps)

    def amounts_of(first_site: int, totals: np.ndarray) -> np.ndarray:
        noise = _NOISE * np.fmax.reduce(totals, axis=1, keepdims=True)
        totals = np.where(totals < -noise, np.nan, totals)
        before = np.roll(totals, 1, axis=1)
        before[:, after_gap] = np.nan
        fell = totals < before - noise
        if restarts.period is None:
            restarted = fell & (totals < _MOST_KEPT * before)
        else:
            restarted = regular_restart
        # Any other fall is a fault of the record, which spoils the next difference too.
        faulty = fell & ~restarted
        spoilt = faulty | np.roll(faulty, 1, axis=1)
        differences = np.where(spoilt, np.nan, totals - before)
        amounts = np.where(restarted, totals, differences)
        return without_float_error(np.maximum(amounts, 0), totals)

    # A total runs up to its stamp, so the amount belongs to the step before that.
    times = None if data._times is None else data._times.as_ends()
    store = data._store.map_columns(len(steps), amounts_of)
    return replace(data, _store=store, _times=times)


def about_unmarked_totals(which: str) -> str:
    """Gives the doubt about values that only look like running totals of some kind."""
    return (
        f"The values look like running totals{which}, but were taken as amounts. If they do "
        "accumulate, read them with running_totals=True (--running-totals)."
    )


def undo_running_totals(data: Dataset, running_totals: bool | None) -> tuple[Dataset, list[str]]:
    """Gives the data as amounts where the user or the file says that it accumulates.

    `running_totals` is the user's word, or None to go by the file and its values. The second result
    holds any doubt about the choice.
    """
    if running_totals is False or data._accumulation == "by its periods":
        return data, []
    restarts = find_restarts(data)
    if running_totals:
        if restarts is not None:
            return to_amounts(data, restarts), []
        doubt = "The values were taken as running totals, as asked, but they do not look like them."
        return to_amounts(data, Restarts()), [doubt]

    if restarts is None:
        return data, []
    cycle = "" if restarts.period is None else f" that restart every {restarts.period} steps"
    if data._accumulation and restarts.convincing:
        doubt = (
            f"The values are running totals{cycle}, and were turned into the amount of each step. "
            f"{TURNED_ADVICE}"
        )
        return to_amounts(data, restarts), [doubt]
    return data, [about_unmarked_totals(cycle)]

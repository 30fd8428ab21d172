"""What an answer in years counts: time steps, or storms that may span several.

A storm is a run of steps above a level that lie at most some span apart. Storms are rarer than
steps by the extremal index, which is the inverse of their mean length. It comes from the record.

References
----------
Smith, R. L. and Weissman, I. (1994). Estimating the extremal index. Journal of the Royal
Statistical Society B 56, 515-528.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.years import check_steps_per_year
from ...hints import Span
from ..kept_rows import KeptRows
from ..record import FitRecord

_STORMS_OF_ONE_SERIES = 30  # the fewest from which an extremal index is taken
_STORMS_AT_EACH_SITE = 10  # likewise, where the sites are pooled
_POOLED_SITES = 100
_GROWTH = 1.3  # of the number of steps that are tried, until they make enough storms


class StormShare(NamedTuple):
    """The number of storms for each time step in them, and its relative standard error."""

    value: float
    error: float


_EVERY_STEP = StormShare(1.0, 0.0)


def run_lengths(steps: np.ndarray, gap: float) -> np.ndarray:
    """Gives the number of these increasing steps in each storm."""
    starts = np.flatnonzero(np.diff(steps, prepend=-np.inf) > gap)
    return np.diff(starts, append=len(steps))


def _largest_storms(series: np.ndarray, steps: np.ndarray, gap: float, count: float) -> np.ndarray:
    """Gives the storms' lengths above the highest level that has about this many of them."""
    is_high = series > np.fmin.reduce(series, initial=np.inf)  # a dry step is in no storm
    highest_first = steps[is_high][np.argsort(-series[is_high], kind="stable")]
    taken = math.ceil(count)
    while True:
        lengths = run_lengths(np.sort(highest_first[:taken]), gap)
        if len(lengths) >= count or taken >= len(highest_first):
            return lengths
        taken = math.ceil(taken * _GROWTH)


@dataclass(frozen=True)
class Counting:
    """The steps in a year, and the gap in steps that ends a storm. With no gap, steps count."""

    steps_per_year: float
    gap: float | None
    rows: KeptRows | None
    record_years: float
    doubts: list[str]

    @classmethod
    def of(cls, fit: FitRecord, storms: Span | bool | None, steps_per_year: object) -> "Counting":
        """Checks the user's options against what the fit knows."""
        given = check_steps_per_year(steps_per_year)
        steps = given or fit.steps_per_year
        if steps is None:
            cause = "the data had no dates that span a year"
            if "steps_per_year" not in fit.settings:
                cause = "this fit was saved by an early release"
            raise ValueError(
                f"an answer in years needs the number of time steps in a year, and {cause}: give "
                "steps_per_year (--steps-per-year)"
            )
        doubts = [] if given else list(fit.settings.get("about_years", []))
        return cls(steps, _gap(fit, storms), fit._rows, fit.settings["rows"] / steps, doubts)

    @property
    def counted(self) -> str:
        """It is "steps" or "storms"."""
        return "steps" if self.gap is None else "storms"

    @property
    def in_words(self) -> str:
        if self.gap is None:
            return "time steps"
        return f"storms, whose steps are at most {self.gap:g} apart"

    def count(self, steps: np.ndarray) -> int:
        """Counts these increasing steps, or the storms that they make."""
        return len(steps) if self.gap is None else len(run_lengths(steps, self.gap))

    def _share(self, series: np.ndarray, steps: np.ndarray, count: float) -> StormShare:
        assert self.gap is not None
        lengths = np.concatenate([_largest_storms(each, steps, self.gap, count) for each in series])
        if not len(lengths):
            return _EVERY_STEP
        # The sites share their storms, so they count as one series.
        error = lengths.std() / lengths.mean() / math.sqrt(len(lengths) / len(series))
        return StormShare(float(1 / lengths.mean()), float(error))

    def share_in_series(self, series: np.ndarray, steps: np.ndarray, count: float) -> StormShare:
        """Gives the share among one series' largest storms: this many, or enough to tell."""
        if self.gap is None:
            return _EVERY_STEP
        return self._share(series[None], steps, max(count, _STORMS_OF_ONE_SERIES))

    def share_at_sites(self, period: float) -> StormShare:
        """Gives the share at a typical site, near its level of this many years."""
        if self.gap is None or self.rows is None:
            return _EVERY_STEP
        values = self.rows.values
        series = values[:, :: math.ceil(values.shape[1] / _POOLED_SITES)].T
        count = max(self.record_years / period, _STORMS_AT_EACH_SITE)
        return self._share(series, self.rows.steps[self.rows.rows], count)


def _gap(fit: FitRecord, storms: Span | bool | None) -> float | None:
    window = fit.settings.get("window", 1)
    if storms is None:
        storms = window > 1
    if isinstance(storms, bool | np.bool_) and not storms:
        return None
    if fit._rows is None:
        raise ValueError(
            "the lengths of storms come from the record, which this fit was saved without: fit "
            "again, or count steps with storms=False (--storms no)"
        )
    gap = window if isinstance(storms, bool | np.bool_) else fit._rows.steps_in(storms, "storms")
    if gap < 1:
        raise ValueError(f"storms must be at least one time step, not {storms}")
    return gap

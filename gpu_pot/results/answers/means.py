"""The mean over an area: how often it passes a level, and which level it passes that often."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...probability.neighbours import max_min_order
from ...processes.process import Process
from ..kept_rows import KeptRows, area_means
from .area import Area, Proposal, Steps
from .cautions import about_count, dispersion
from .counting import Counting
from .intervals import in_step
from .joint_event import Chance, JointEvent, Observed, rows_of

_MOST_SITES = 400  # beyond which evenly spread ones stand for the area
_FLOORS = (0.01, 0.4, 0.7, 1.0)  # of the proposals, as shares of the highest that is needed
_MEAN_HEIGHT = 2.5
_FLAT_LOGS = np.linspace(0.5, 30, 60)  # at which the mean of a flat field is tried
_NODES = np.linspace(5, -6, 12)  # log chances about the one asked for, along a replicate's curve
_NEARBY = np.exp(np.linspace(-0.3, 0.3, 16))  # of a chance, at which storms are taken near it
_CHECKED_STEPS = 30  # the record's highest, against which the model is always checked
_LARGEST_CHANCE = 0.5


class _Curve:
    """The area means of some draws, from the highest down."""

    def __init__(self, steps: Steps, means: np.ndarray) -> None:
        self.steps = steps
        self.means = means
        self._order = np.argsort(-means)
        self._cumulative = np.cumsum(steps.weights[self._order])

    def chance(self, levels: np.ndarray | float) -> np.ndarray:
        above = np.searchsorted(-self.means[self._order], np.negative(levels))
        return np.r_[0, self._cumulative][above]

    def draws_at(self, chances: np.ndarray) -> np.ndarray:
        """Gives the draws whose means are passed with these chances."""
        return self._order[
            np.minimum(np.searchsorted(self._cumulative, chances), len(self.means) - 1)
        ]

    def level(self, chances: np.ndarray) -> np.ndarray:
        return self.means[self.draws_at(chances)]


def _along_line(x: float, xs: np.ndarray, ys: np.ndarray) -> float:
    """Interpolates, and goes on beyond the ends with the slope between them."""
    slope = (ys[-1] - ys[0]) / max(xs[-1] - xs[0], 1e-300)
    return float(np.interp(x, xs, ys) + slope * (x - np.clip(x, xs[0], xs[-1])))


class AreaMean:
    """The weighted mean of an area's values in one time step."""

    def __init__(self, area: Area, weights: np.ndarray) -> None:
        self.rows = rows_of(area)
        self.weights = weights / weights.sum()
        self._site_count = len(weights)
        self._area = area
        self._drawn_weights = self.weights
        if len(weights) > _MOST_SITES:
            spread = max_min_order(area.places)[:_MOST_SITES]
            nearest = KDTree(area.places[spread]).query(area.places)[1]
            self._area = replace(area, sites=area.sites[spread])
            self._drawn_weights = np.bincount(nearest, self.weights, _MOST_SITES)

    def _values(self, steps: Steps) -> np.ndarray:
        return self._area.laws.values(steps.logs, steps.moments)

    def _curve(self, steps: Steps) -> _Curve:
        return _Curve(steps, self._values(steps) @ self._drawn_weights)

    def flat_log_level(self, level: float) -> float:
        """Gives the log level that some site must pass for the mean to pass this, or infinity."""
        laws = self._area.laws
        for log_level in _FLAT_LOGS:
            flat = np.full((len(laws.shares), len(self._drawn_weights)), log_level)
            if np.max(laws.values(flat, laws.moments) @ self._drawn_weights) > level:
                return float(log_level)
        return math.inf

    def draw(
        self, highest_log: float, level: Callable[[_Curve], float]
    ) -> tuple[_Curve, Callable[[np.ndarray], np.ndarray]]:
        """Gives the curve, drawn to be good at a level, and the dependence's errors at any."""
        area = self._area
        ones = np.ones((len(area.laws.shares), len(area.sites)))
        proposals = [Proposal(share * highest_log * ones, _MEAN_HEIGHT) for share in _FLOORS]

        def error(steps: Steps) -> float:
            curve = self._curve(steps)
            return steps.relative_error(curve.means > level(curve))

        curve = self._curve(area.draw_enough(proposals, error))

        def dependence_errors(levels: np.ndarray) -> np.ndarray:
            def chance_under(process: Process) -> np.ndarray:
                return self._curve(area.redraw(process, proposals, curve.steps)).chance(levels)

            return area.dependence_errors(curve.chance(levels), chance_under)

        return curve, dependence_errors

    def replicate_levels(self, curve: _Curve, chances: np.ndarray) -> np.ndarray:
        """Gives the levels (R, chances) under each replicate of the margins.

        A level moves as much as the means of the storms near it do.
        """
        draws = curve.draws_at(np.outer(chances, _NEARBY).ravel())
        logs = curve.steps.logs[draws]
        moments = curve.steps.moments[draws]
        means = [
            laws.values(logs, moments) @ self._drawn_weights for laws in self._area.replicates()
        ]
        changes = (np.array(means) - curve.means[draws]).reshape(len(means), len(chances), -1)
        return curve.level(chances) + changes.mean(axis=2)

    def in_record(self, rows: KeptRows) -> tuple[np.ndarray, np.ndarray]:
        """Gives the steps of the record at which the mean is known, and the means there."""
        if not rows.is_whole and len(rows.area_mean) and np.ptp(self.weights) == 0:
            return rows.steps, rows.area_mean
        return rows.steps[rows.rows], area_means(rows.values, self.weights).astype(np.float32)

    def can_count(self, rows: KeptRows, level: float) -> bool:
        """Says whether the rows that are known hold every step with a mean above this level."""
        return (
            len(self.in_record(rows)[0]) == len(rows.steps) or rows.ceiling @ self.weights <= level
        )

    def _steps_above(self, level: float) -> np.ndarray | None:
        """Gives the record's steps with a mean above this level, if all of them are known."""
        if self.rows is None or not self.can_count(self.rows, level):
            return None
        steps, means = self.in_record(self.rows)
        return steps[means > level]

    def count(self, level: float, counting: Counting) -> float:
        """Counts the record's steps or storms with a mean above this level. NaN is unknown."""
        above = self._steps_above(level)
        return math.nan if above is None else counting.count(above)

    def _level_to_check(self) -> list[float]:
        """Gives a high level that the record passes often enough to test the model, if any."""
        if self.rows is None:
            return []
        means = self.in_record(self.rows)[1]
        highest_first = np.sort(means[~np.isnan(means)])[::-1]
        return highest_first[_CHECKED_STEPS : _CHECKED_STEPS + 1].tolist()

    def expected(self, curve: _Curve, level: float) -> float:
        """Gives the steps above a level that the record should show, given its gaps."""
        rows = self.rows
        if rows is None:
            return math.nan
        if self._site_count > _MOST_SITES:
            has_mean = float(np.mean(~np.isnan(self.in_record(rows)[1])))
            return len(rows.steps) * has_mean * float(curve.chance(level))
        some = np.random.default_rng(0).integers(len(rows.rows), size=len(curve.means))
        seen = np.where(np.isnan(rows.values[some]), np.nan, self._values(curve.steps))
        return len(rows.steps) * curve.steps.chance(area_means(seen, self.weights) > level)

    def doubts(self, curve: _Curve, levels: Iterable[float] = ()) -> list[str]:
        """Checks the curve at these levels and at a common one, since a rare one has no count."""
        doubts = []
        if self._site_count > _MOST_SITES:
            doubts.append(
                f"the mean of {self._site_count:,} sites is taken over {_MOST_SITES} evenly spread "
                "ones, which makes it a little more variable"
            )
        is_checked = False
        for level in [*self._level_to_check(), *levels]:
            above = self._steps_above(level)
            if above is None:
                continue
            is_checked = is_checked or len(above) >= _CHECKED_STEPS / 2
            what = f"steps with an area mean above {level:.4g}"
            expected = self.expected(curve, level)
            if contradicted := about_count(len(above), expected, dispersion(above), what):
                doubts += contradicted
                break
        if not self._area.fit.model.fades and (doubts or not is_checked) and self._site_count > 1:
            doubts.append(
                "an r-Pareto process describes high values alone, so its means tend to be too low: "
                "use model='auto' (--model auto)"
            )
        return doubts


class MeanAbove(JointEvent):
    """The area's weighted mean is above a level, which is in the data's units."""

    def __init__(self, area: Area, weights: np.ndarray, level: float) -> None:
        self.area = area
        self._mean = AreaMean(area, weights)
        self.rows = self._mean.rows
        self._level = level

    def __str__(self) -> str:
        count = len(self.area.sites)
        what = "the site" if count == 1 else f"the mean of {count:,} sites"
        unit = self.area.fit.settings["value_unit"] or ""
        return f"{what} above {self._level:.4g} {unit}".strip()

    def chance(self) -> Chance:
        mean = self._mean
        level = self._level
        flat = mean.flat_log_level(level)
        if flat == math.inf:
            doubt = f"{self} is beyond the margins' upper ends, which are only estimates"
            return Chance(0.0, None, 0.0, "margins", 0.0, [doubt])
        curve, dependence_errors = mean.draw(flat, lambda _: level)
        value = float(curve.chance(level))
        if not value:
            raise ValueError(
                f"{self} is too rare for {len(curve.means):,} draws to find: ask for less"
            )

        log_chances = np.minimum(math.log(value) + _NODES, math.log(max(_LARGEST_CHANCE, value)))
        levels = np.maximum.accumulate(mean.replicate_levels(curve, np.exp(log_chances)), axis=1)
        replicates = np.array([_along_line(level, each, log_chances) for each in levels])
        # The same interpolation at the estimate takes away its own error.
        replicates += math.log(value) - _along_line(
            level, curve.level(np.exp(log_chances)), log_chances
        )
        replicates += in_step(dependence_errors(np.array(level)), replicates)
        error = curve.steps.relative_error(curve.means > level)
        return Chance(
            value, replicates, error, "draws", mean.expected(curve, level), mean.doubts(curve)
        )

    def observed(self, rows: KeptRows) -> Observed:
        steps, means = self._mean.in_record(rows)
        is_event = means > np.float32(self._level)
        return Observed(steps, means, is_event if self._mean.can_count(rows, self._level) else None)

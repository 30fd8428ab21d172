"""The event that at least k of some sites pass their levels. "Any" and "all" are its two ends."""

import math
from functools import cached_property

import numpy as np

from ...data.margins.laws import Laws
from ...probability.cdf import Probability
from ...processes.process import Process, factorise
from ..kept_rows import KeptRows
from .area import Area, Proposal, Steps
from .intervals import NEVER, in_step
from .joint_event import Chance, JointEvent, Observed, rows_of

_MOST_FOR_ANY = 200  # sites, up to which the engine is quicker than draws for "any"
_MOST_FOR_ALL = 1000
_ENGINE_MOMENTS = 12
_SITE_GROUPS = 6  # whose levels are moved in turn, for the slope of the chance of "all"
_LEVEL_STEP = 0.25
_LOWEST_REPLICATES = 0.01  # the share of them that the draws need not reach down to
_LEAST_LOG = 1e-3  # of a level, since a fading model has none at 1


class Exceedances(JointEvent):
    """At least k of the area's sites are above their levels, which are in the data's units."""

    def __init__(self, area: Area, levels: np.ndarray, k: int) -> None:
        self.area = area
        self.rows = rows_of(area)
        self._levels = levels
        self._k = k

    def __str__(self) -> str:
        count = len(self._levels)
        if count == 1:
            return "the site above its level"
        if self._k == count:
            return f"all {count:,} sites above their levels"
        if self._k == 1:
            return f"any of {count:,} sites above their levels"
        return f"at least {self._k:,} of {count:,} sites above their levels"

    def _logs_under(self, laws: Laws) -> np.ndarray:
        return np.clip(laws.log_levels(self._levels), _LEAST_LOG, -2 * NEVER)

    @cached_property
    def _logs(self) -> np.ndarray:
        return self._logs_under(self.area.laws)

    @cached_property
    def _replicate_logs(self) -> np.ndarray:
        """The log levels (R, M, I) under each replicate of the margins."""
        return np.array(
            [self._logs_under(laws).astype(np.float32) for laws in self.area.replicates()]
        )

    @property
    def _lean(self) -> float:
        """How far the replicates of one site's log chance lie above its estimate, typically."""
        shifts = self._logs - np.median(self._replicate_logs, axis=0)
        return float(np.median(shifts[self._logs < -NEVER]))

    def _no_surer_than_a_site(self, changes: np.ndarray) -> np.ndarray:
        """Lets replicates raise a joint log chance at least as far as they raise one site's.

        The sites' errors seem to cancel, but a great storm that the record lacks is lacking at all.
        """
        shares = self.area.laws.shares
        chances = np.einsum("m,rmi->ri", shares, np.exp(-self._replicate_logs.astype(float)))
        rises = np.log(chances / (shares @ np.exp(-self._logs)))
        typical = in_step(np.median(np.sort(rises, axis=0), axis=1), changes)
        return np.where(typical > 0, np.maximum(changes, typical), changes)

    def _by_engine(self, process: Process, logs: np.ndarray, every: bool) -> Probability | None:
        area = self.area
        area.shown.begin("integrating")
        matrix, _ = factorise(area.backend, process, area.places, "a joint chance", "choose fewer")
        return process.joint_chance(area.backend, matrix, np.exp(logs), every, area.seed)

    def _steps_observed_at_all(self) -> float:
        """Gives the number of the record's steps in which every site is observed."""
        if self.rows is None:
            return math.nan
        return len(self.rows.steps) * float(np.mean(~np.isnan(self.rows.values).any(axis=1)))

    def _of_one_site(self) -> Chance:
        shares = self.area.laws.shares
        value = float(shares @ np.exp(-self._logs[:, 0]))
        replicates = np.log(np.exp(-self._replicate_logs[:, :, 0].astype(float)) @ shares)
        return Chance(value, replicates, 0.0, "margins", value * self._steps_observed_at_all())

    def _telling_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives a few moments, with weights by which they stand for all of them."""
        shares = self.area.laws.shares
        if len(shares) <= _ENGINE_MOMENTS:
            return np.arange(len(shares)), shares
        # They are spread evenly over a rough guess at each one's part in the chance.
        typical = self._logs.mean(axis=1)
        order = np.argsort(typical)
        guess = np.exp(typical.min() - typical)
        cumulative = np.cumsum((shares * guess)[order])
        points = (np.arange(_ENGINE_MOMENTS) + 0.5) / _ENGINE_MOMENTS * cumulative[-1]
        moments = order[np.searchsorted(cumulative, points)]
        return moments, cumulative[-1] / _ENGINE_MOMENTS / guess[moments]

    def _of_all(self) -> Chance:
        """Draws would miss so rare an event, so its replicates come from the engine's slopes."""
        model = self.area.fit.model

        def integral(process: Process, logs: np.ndarray) -> Probability:
            chance = self._by_engine(process, logs, every=True)
            assert chance is not None
            return chance

        moments, weights = self._telling_moments()
        by_moment = [integral(model, self._logs[moment]) for moment in moments]
        terms = weights * [each.value for each in by_moment]
        main = by_moment[terms.argmax()]
        logs = self._logs[moments[terms.argmax()]]

        slopes = np.empty(len(logs))
        for group in np.array_split(np.argsort(logs), min(_SITE_GROUPS, len(logs))):
            raised = logs.copy()
            raised[group] += _LEVEL_STEP
            slopes[group] = (integral(model, raised).log - main.log) / (_LEVEL_STEP * len(group))
        changes = (self._replicate_logs[:, moments] - self._logs[moments]) @ np.minimum(slopes, 0)
        with np.errstate(divide="ignore", over="ignore"):
            centre = np.log(terms.sum())
            replicates = centre + self._no_surer_than_a_site(
                np.log(np.exp(changes) @ terms) - centre
            )
        of_dependence = self.area.dependence_errors(
            main.value, lambda other: integral(other, logs).value
        )
        replicates += in_step(of_dependence, replicates)
        value = float(terms.sum())
        in_record = value * self._steps_observed_at_all()
        return Chance(value, replicates, main.rel_error, "engine", in_record, lean=self._lean)

    def _is_event(
        self, steps: Steps, logs: np.ndarray, seen: np.ndarray | bool = True
    ) -> np.ndarray:
        levels = logs[0] if len(logs) == 1 else logs[steps.moments]
        return np.count_nonzero((steps.logs > levels) & seen, axis=1) >= self._k

    def _share_seen(self, steps: Steps) -> float:
        """Gives the share of the events that would show through the record's gaps."""
        assert self.rows is not None
        rows = np.random.default_rng(0).integers(len(self.rows.rows), size=len(steps.weights))
        seen = self._is_event(steps, self._logs, ~np.isnan(self.rows.values[rows]))
        return steps.chance(seen) / steps.chance(self._is_event(steps, self._logs))

    def _by_draws(self) -> Chance:
        area = self.area
        logs = self._logs
        floor = np.minimum(np.quantile(self._replicate_logs, _LOWEST_REPLICATES, axis=0), logs)
        # Many sites pass together mostly in steps where the highest is far above its level.
        proposals = [
            Proposal(floor, 1.5),
            Proposal(logs, 1),
            Proposal(logs, 1 if self._k == 1 else 3),
        ]
        steps = area.draw_enough(
            proposals, lambda each: each.relative_error(self._is_event(each, logs))
        )
        is_event = self._is_event(steps, logs)
        drawn = steps.chance(is_event)
        if not drawn:
            raise ValueError(
                f"{self} is too rare for {len(is_event):,} draws to find: ask for less"
            )

        def chance_under(process: Process) -> float:
            others = area.redraw(process, proposals, steps)
            return others.chance(self._is_event(others, logs))

        could_be = self._is_event(steps, floor)
        near = Steps(
            steps.logs[could_be].astype(np.float32), *(each[could_be] for each in steps[1:])
        )
        chances = [near.chance(self._is_event(near, each)) for each in self._replicate_logs]
        with np.errstate(divide="ignore"):
            changes = self._no_surer_than_a_site(np.log(np.divide(chances, drawn)))
        changes += in_step(area.dependence_errors(drawn, chance_under), changes)

        value, error, method = drawn, steps.relative_error(is_event), "draws"
        if self._k == 1 and len(logs) == 1 and logs.shape[1] <= _MOST_FOR_ANY:
            exact = self._by_engine(area.fit.model, logs[0], every=False)
            if exact is not None:
                value, error, method = exact.value, exact.rel_error, "engine"
        in_record = math.nan
        if self.rows is not None:
            in_record = value * len(self.rows.steps) * self._share_seen(steps)
        doubts = area.sampler.about_approximation()
        replicates = math.log(value) + changes
        # The chance of any adds up the sites' own, so their lean biases it too.
        lean = self._lean if self._k > 1 else 0.0
        return Chance(value, replicates, error, method, in_record, doubts, lean)

    def chance(self) -> Chance:
        reachable = np.count_nonzero(self._logs < -NEVER, axis=1)
        if reachable.max() < self._k:
            return Chance(0.0, None, 0.0, "margins", 0.0)
        site_count = len(self._levels)
        if site_count == 1:
            return self._of_one_site()
        return self._of_all() if self._k == site_count <= _MOST_FOR_ALL else self._by_draws()

    def observed(self, rows: KeptRows) -> Observed:
        levels = self._levels.astype(np.float32)
        is_event = np.count_nonzero(rows.values > levels, axis=1) >= self._k
        # The k-th highest site decides, on a scale on which the sites are alike.
        spread = np.maximum(np.nan_to_num(rows.values - levels).std(axis=0), 1e-30)
        margins = np.nan_to_num((rows.values - levels) / spread, nan=-np.inf, neginf=-np.inf)
        severity = np.partition(margins, -self._k, axis=1)[:, -self._k]
        severity[severity == -np.inf] = np.nan
        is_complete = np.count_nonzero(rows.ceiling > levels) < self._k
        return Observed(rows.steps[rows.rows], severity, is_event if is_complete else None)

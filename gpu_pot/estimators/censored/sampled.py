"""A likelihood that is a function of many integrals, which the engine estimates in one batch.

The process turns the integrals into that batch, and plan.py says how they are sampled.
objective.py explains the methods that a fit calls.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...backends.batch import Batch, Integrals, Request
from ...data.events import Events
from ...hints import Array
from ...probability.effort import kernel_seed
from ...probability.estimates import over_shifts
from ...processes.censored_terms import CensoredBatch, IntegralLayout, integrate
from ...processes.process import Process
from ..objective import Evaluation, Objective
from ..sensitivity import MarginSensitivity, Sensitivities
from . import plan as planning
from .audit import count_degenerate
from .plan import Plan

ROUGH = 0.7  # an integrand's coefficient of variation, from which tilting pays
_PILOT = (61, 4)  # the points and the shifts of a pilot run
_SHORT_PILOT = (planning.FEWEST_POINTS, 2)
_MANY_INTEGRALS = 5000  # from which the pilot run is short
_FIRST_POINTS = 3e5  # of a search, over all the integrals: their errors average out
_FIRST_MEAN_POINTS = (32, 100)  # the least and the most that this may give each
_LEAST_SINGLE_LOG = (
    -300
)  # so far out, which means far from the optimum, float32 gradients are noise
_FAR_LIMIT = 5  # standard deviations, beyond which a site may be negligible
_LEAST_SIZE_TO_CUT = 17
_PROCESS_STEP = 5e-3  # the relative step of differences in a parameter of the process itself
_PILOT_SEED = 1  # these two number the streams that come from the fit's seed
_NOISE_SEED = 2


class _Run(NamedTuple):
    """One run of all the integrals."""

    logs: Array  # the log of each integral
    batch: Batch  # as it was planned
    result: Integrals


class SampledLikelihood(Objective):
    """A negative log-likelihood. Call `renew_plan` or `use_points` before it is used.

    The first `event_count` integrals of its layout are the contributions of extreme events.
    """

    sampled = True
    difference_step = 2e-3  # float32 integrands need a long one
    plan_reach = 1.5

    def __init__(
        self,
        backend: Backend,
        events: Events,
        model: Process,
        layout: IntegralLayout,
        event_count: int,
    ) -> None:
        super().__init__(backend, events, model)
        self._integral_layout = layout
        self._integrals = model.censored_integrals(backend, layout)
        self._event_count = event_count
        self._tilted = slice(event_count)  # the integrals that may lie in a far tail
        self._weight = backend.asarray(events.weight)
        self._last_run: _Run | None = None
        self.plan = Plan(self._integrals.table)
        self.cost_per_point = float(planning.point_costs(self.plan.table).sum())
        self.first_points = float(
            np.clip(_FIRST_POINTS / len(self.plan.table), *_FIRST_MEAN_POINTS)
        )
        self._pilot = _PILOT if len(self.plan.table) < _MANY_INTEGRALS else _SHORT_PILOT

    @abstractmethod
    def _combine(self, logs: Array, weight: Array) -> tuple[Array, Array]:
        """Gives each row's loss, and the derivative of their sum in the log of each integral."""

    def _d_levels(self, d_log_ratios: np.ndarray) -> np.ndarray:
        """Gives each integral's derivatives in its log levels, from those that the process gave."""
        return d_log_ratios

    def factors(self, model: Process) -> tuple[np.ndarray, np.ndarray]:
        """Gives the logs of each event's contribution, and of each row's exponent measure."""
        raise ValueError(f"the {model.title} has no exponent measure")

    # The likelihood and its gradient.

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        return self._evaluate(model, names, self.plan)

    def _evaluate(self, model: Process, names: Sequence[str], plan: Plan) -> Evaluation:
        xp = self.backend.xp
        matrices = self.semivariograms.at(model.variogram)
        with self.backend.quiet():
            logs, d_logs = self._logs_and_derivatives(model, matrices, names, plan)
            losses, d_total = self._combine(logs, self._weight)
            if not names:
                return self._finish(losses)
            by_integral = xp.stack([d_logs[name] for name in names], axis=1) * d_total[:, None]
            return self._finish(losses, xp.sum(by_integral, axis=0), by_integral)

    def _run(self, integrals: CensoredBatch, plan: Plan) -> _Run:
        self._last_run = None  # frees its memory for this one
        batch = plan.apply(self.backend, integrals.batch, self.single_precision)
        result = integrate(self.backend, batch, integrals.request)
        log_probability = result.logs[:, 0]
        if plan.shifts > 1:
            log_probability = over_shifts(self.backend, result.logs)[0]
        logs = log_probability + result.log_density + integrals.log_factor
        self._last_run = _Run(logs, batch, result)
        return self._last_run

    def _logs(self, model: Process, matrices: Array, plan: Plan) -> Array:
        return self._run(self._integrals.at(model.params, matrices), plan).logs

    def _logs_and_derivatives(
        self, model: Process, matrices: Array, names: Sequence[str], plan: Plan
    ) -> tuple[Array, dict[str, Array]]:
        """Gives the log of each integral, and its derivative in each of these parameters."""
        xp = self.backend.xp
        of_variogram = [name for name in names if name not in model.own_parameters]
        derivatives = {}
        if of_variogram:
            changes = self.semivariograms.derivatives(model.variogram, of_variogram)
            integrals = self._integrals.at(model.params, matrices, xp.stack(list(changes)))
            logs, _, result = self._run(integrals, plan)
            columns = xp.matrix_transpose(integrals.d_directions(result))
            derivatives = dict(zip(of_variogram, columns, strict=True))
        else:
            logs = self._logs(model, matrices, plan)

        # The engine has no derivative in these. Degrees of freedom, for one, change its tables.
        for name in model.own_parameters:
            if name in names:
                low, high = model.parameters[name].around(model.params[name], _PROCESS_STEP)
                before = self._logs(model.replace(**{name: low}), matrices, plan)
                after = self._logs(model.replace(**{name: high}), matrices, plan)
                derivatives[name] = (after - before) / (high - low)
        return logs, derivatives

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        # The thresholds count as values: a site's is as wrong as a value at that level.
        to_host = self.backend.to_host
        layout = self._integral_layout
        matrices = self.semivariograms.at(model.variogram)
        with self.backend.quiet():
            # Any direction will do: asking for one spares the whole gradient in the covariance.
            integrals = self._integrals.at(model.params, matrices, matrices[None])
            logs, _, result = self._run(integrals, self.plan)
            losses, d_logs = map(to_host, self._combine(logs, self._weight))
            d_levels = self._d_levels(np.array(to_host(integrals.d_log_ratios(result))))
        sites = self.events.groups[layout.group[:, None], layout.index]
        part = MarginSensitivity(sites, layout.log_levels, d_levels * d_logs[:, None])
        return Sensitivities(losses, [part])

    # The sampling of the integrals.

    def use_points(self, points: int, shifts: int, seed: int) -> None:
        """Gives every integral the same points, and a fresh order at every evaluation."""
        plan = Plan(self._integrals.table, shifts=shifts, seed=seed)
        self.plan = plan.with_points(self.backend, np.full(len(plan.table), points))

    def renew_plan(
        self,
        model: Process,
        seed: int,
        points: float,
        *,
        local: bool = True,
        matrix: Array | None = None,
    ) -> None:
        backend = self.backend
        matrices = self.semivariograms.at(model.variogram) if matrix is None else matrix[None]
        self.use_points(*self._pilot, kernel_seed(seed, _PILOT_SEED))
        with backend.quiet():
            integrals = self._integrals.at(model.params, matrices)
            logs, _, pilot = self._run(integrals, self.plan)
            needs_double = bool(backend.xp.any(pilot.logs < _LEAST_SINGLE_LOG))
            plan = replace(self.plan, order=pilot.order, needs_double=needs_double)
            if local:
                plan = self._without_far_sites(plan, integrals, pilot)
            plan, variation = self._with_rough_events_tilted(plan, integrals.batch, pilot)
            # Not the events' own weights: a jackknife must keep the plan of the whole sample.
            d_logs = self._combine(logs, backend.xp.ones_like(self._weight))[1]
        weight = np.nan_to_num(np.abs(backend.to_host(d_logs)), nan=1, posinf=1)
        shares = planning.share_points(plan.table, variation, weight, self._event_count)
        self.plan = replace(plan, relative_points=shares, shifts=1, seed=seed)
        self.set_points(points)

    def set_points(self, points: float) -> None:
        self.plan = self.plan.with_mean_points(self.backend, points)

    def _variation(self, pilot: Integrals) -> np.ndarray:
        """Gives each integrand's coefficient of variation, from the errors of a pilot run."""
        relative_error = self.backend.to_host(over_shifts(self.backend, pilot.logs)[1])
        return relative_error * math.sqrt(math.prod(self._pilot))

    def _without_far_sites(self, plan: Plan, integrals: CensoredBatch, pilot: Integrals) -> Plan:
        backend = self.backend
        limits = integrals.standardised_limits()
        if limits is None:
            return plan
        has_far_site = backend.to_host(backend.xp.max(limits, axis=1) > _FAR_LIMIT)
        ids = np.flatnonzero(has_far_site & (plan.table["size"] >= _LEAST_SIZE_TO_CUT))
        if not len(ids):
            return plan
        batch = plan.apply(backend, integrals.batch, self.single_precision)
        lowest_logs = backend.xp.min(pilot.logs, axis=1)
        return planning.without_negligible_sites(backend, plan, batch, ids, lowest_logs)

    def _with_rough_events_tilted(
        self, plan: Plan, batch: Batch, pilot: Integrals
    ) -> tuple[Plan, np.ndarray]:
        """Gives the new plan, and each integrand's coefficient of variation under it."""
        backend = self.backend
        variation = self._variation(pilot)
        ids = np.flatnonzero(variation[self._tilted] > ROUGH)
        if not len(ids):
            return plan, variation
        untilted = plan.apply(backend, batch, self.single_precision)
        plan = planning.with_tilts(backend, plan, untilted, ids)
        tilted = plan.apply(backend, batch, self.single_precision)
        rough = planning.take_problems(backend, tilted, ids)
        variation[ids] = self._variation(backend.integrate(rough, Request()))
        return plan, variation

    def gradient_noise(self, model: Process, names: Sequence[str], at: Evaluation) -> np.ndarray:
        # The integrals have independent shifts, so one more evaluation gives as many degrees of
        # freedom as there are integrals.
        other_shifts = replace(self.plan, seed=kernel_seed(self.plan.seed, _NOISE_SEED))
        other = self._evaluate(model, names, other_shifts)
        assert other.gradient_parts is not None
        difference = other.gradient_parts - at.gradient_parts
        return self.backend.to_host(self.backend.xp.matrix_transpose(difference) @ difference) / 2

    def count_degenerate(self) -> int:
        if self._last_run is None:
            return 0
        return count_degenerate(self.backend, self._last_run.batch, self._last_run.result)

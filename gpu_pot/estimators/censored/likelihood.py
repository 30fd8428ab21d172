"""The censored likelihood, of all the sites or summed over groups of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backends import Backend
from ...backends.batch import Array, Batch, Integrals, Request
from ...data.events import Events
from ...probability.bivariate import log_sum
from ...probability.estimates import over_shifts
from ...probability.sampling import kernel_seed
from ...processes.process import BrownResnick, Process
from ..objective import Evaluation, Objective
from ..sensitivity import Pull, Response
from . import plan as planning
from .audit import count_degenerate
from .layout import BrownResnickIntegrands, ExtremalTIntegrands, Posed, make_layout
from .plan import Plan

FORMS = ("conditional", "poisson", "binomial")
_DF_STEP = 5e-3


class Censored(Objective):
    """Call `prepare` or `use_points` first. A row's term is its normaliser less the log of its
    contribution. With L the exponent measure of its observed sites, the normaliser is:

        conditional   log L for an event
        poisson       L for every row
        binomial      -log(1 - L) for a quiet row
    """

    step = 2e-3  # float32 integrands need a longer one

    def __init__(
        self,
        backend: Backend,
        events: Events,
        model: Process,
        form: str = "conditional",
        *,
        single: bool = True,
        symmetry: bool = True,
    ) -> None:
        super().__init__(backend, events)
        layout, self.form, self.single = (
            make_layout(events, symmetry and model.variogram.stationary),
            form,
            single,
        )
        kind = BrownResnickIntegrands if isinstance(model, BrownResnick) else ExtremalTIntegrands
        self.layout = layout
        self.integrands, self.n_loud = kind(backend, layout), len(layout.loud)
        self.loud, self.pattern, self.terms = (
            backend.asarray(x, np.int64) for x in (layout.loud, layout.pattern, layout.terms)
        )
        self.weight, self.quiet = backend.asarray(events.weight), backend.asarray(events.level <= 0)
        self.plan = Plan(self.integrands.table)
        self.cost = float(planning.point_costs(self.plan.table).sum())  # of one point everywhere
        self.last_run: tuple[Batch, Integrals] | None = None

    def _log_measures(self, logs: Array) -> tuple[Array, Array]:
        """The log of each pattern's exponent measure, and the logs of its terms."""
        xp = self.backend.xp
        parts = xp.where(self.terms >= 0, logs[xp.maximum(self.terms, 0)], -math.inf)
        return log_sum(self.backend, parts), parts

    def _combine(self, logs: Array, weight: Array) -> tuple[Array, Array]:
        """Each row's term, and the derivative of their sum in the log of each integral."""
        backend, xp = self.backend, self.backend.xp
        log_measure, parts = self._log_measures(logs)
        terms, slope = log_measure[self.pattern], xp.ones_like(weight)
        if self.form == "poisson":
            terms, slope = xp.exp(terms), xp.exp(terms)
        elif self.form == "binomial":
            chance = xp.exp(terms) * self.quiet
            terms, slope = -xp.log1p(-chance), chance / (1 - chance)
        terms[self.loud] -= logs[: self.n_loud]
        shares = backend.scatter_sum(self.pattern, slope * weight, parts.shape[0])[:, None]
        shares = xp.reshape(shares * xp.exp(parts - log_measure[:, None]), (-1,))
        effect = backend.scatter_sum(
            xp.reshape(xp.maximum(self.terms, 0), (-1,)), shares, logs.shape[0]
        )
        effect[: self.n_loud] = -weight[self.loud]
        return terms * weight, effect

    def _integrate(self, posed: Posed, plan: Plan, request: Request) -> tuple[Array, ...]:
        """The log of each integral, its relative error, and the kernels' whole answer."""
        self.last_run = None  # frees its memory for this one
        batch = plan.apply(self.backend, posed.batch, self.single)
        done = self.integrands.run(batch, request)
        self.last_run = batch, done
        log, error = (
            over_shifts(self.backend, done.logs) if plan.shifts > 1 else (done.logs[:, 0], None)
        )
        return log + done.log_density + posed.extra, error, done

    def count_degenerate(self) -> int:
        return 0 if self.last_run is None else count_degenerate(self.backend, *self.last_run)

    def use_points(self, points: int, shifts: int, seed: int) -> None:
        """The same points for every integral, and a fresh order at every evaluation."""
        plan = Plan(self.integrands.table, shifts=shifts, seed=seed)
        self.plan = plan.with_points(self.backend, np.full(len(plan.table), points))

    def _spread(self, error: Array) -> np.ndarray:
        """Of each integrand over its mean, from the relative errors of the pilot run."""
        return self.backend.to_host(error) * math.sqrt(planning.PILOT_POINTS * self.plan.shifts)

    def _cut_far_sites(self, plan: Plan, batch: Batch, matrices: Array, logs: Array) -> Plan:
        if not isinstance(self.integrands, BrownResnickIntegrands):
            return plan
        backend, xp = self.backend, self.backend.xp
        limits = batch.upper / xp.sqrt(2 * self.integrands.anchored(matrices))
        far = backend.to_host(xp.max(limits, axis=1) > 5)
        ids = np.flatnonzero(far & (plan.table["size"] > 16))
        if not len(ids):
            return plan
        batch = plan.apply(backend, batch, self.single)
        return planning.without_negligible(backend, plan, batch, ids, xp.min(logs, axis=1))

    def _tilt_rough_events(self, plan: Plan, batch: Batch, spread: np.ndarray) -> Plan:
        """Also writes their new spread."""
        backend, ids = self.backend, np.flatnonzero(spread[: self.n_loud] > planning.ROUGH)
        if not len(ids):
            return plan
        plan = planning.with_tilts(backend, plan, plan.apply(backend, batch, self.single), ids)
        some = planning.take_problems(backend, plan.apply(backend, batch, self.single), ids)
        spread[ids] = self._spread(over_shifts(backend, backend.integrate(some, Request()).logs)[1])
        return plan

    def prepare(
        self, model: Process, seed: int, *, matrices: Array = None, cut: bool = True
    ) -> None:
        """Fixes a plan from a pilot run at this model. `set_points` completes it."""
        backend, xp, count = self.backend, self.backend.xp, len(self.integrands.table)
        matrices = self.matrices_for(model).at(model.variogram) if matrices is None else matrices
        self.use_points(planning.PILOT_POINTS, 4 if count < 5000 else 2, kernel_seed(seed, 1))
        with backend.quiet():
            posed = self.integrands.pose(model, matrices)
            logs, error, done = self._integrate(posed, self.plan, Request())
            # So far out, which means far from the optimum, float32 gradients are noise.
            plan = replace(self.plan, order=done.order, remote=bool(xp.any(done.logs < -300)))
            if cut:
                plan = self._cut_far_sites(plan, posed.batch, matrices, done.logs)
            spread = self._spread(error)
            plan = self._tilt_rough_events(plan, posed.batch, spread)
            # Not the events' own weights: a jackknife must keep the plan of the whole sample.
            weight = np.abs(backend.to_host(self._combine(logs, xp.ones_like(self.weight))[1]))
        need = planning.share_points(
            plan.table, spread, np.nan_to_num(weight, nan=1, posinf=1), self.n_loud
        )
        self.plan = replace(plan, need=need, shifts=1, seed=seed)

    def set_points(self, mean: float) -> None:
        self.plan = self.plan.with_mean_points(self.backend, mean)

    def _logs(self, model: Process, matrices: Array, plan: Plan) -> Array:
        return self._integrate(self.integrands.pose(model, matrices), plan, Request())[0]

    def factors(self, model: Process) -> tuple[np.ndarray, np.ndarray]:
        """The logs of each event's contribution, and of each row's exponent measure."""
        with self.backend.quiet():
            logs = self._logs(model, self.matrices_for(model).at(model.variogram), self.plan)
            measures = self._log_measures(logs)[0][self.pattern]
        return self.backend.to_host(logs[: self.n_loud]), self.backend.to_host(measures)

    def evaluate(
        self, model: Process, names: Sequence[str] = (), plan: Plan | None = None
    ) -> Evaluation:
        xp, plan, variogram = self.backend.xp, plan or self.plan, model.variogram
        matrices, slopes = self.matrices_for(model).at(variogram), {}
        with self.backend.quiet():
            if inner := [name for name in names if name in variogram.parameters]:
                posed = self.integrands.pose(
                    model,
                    matrices,
                    xp.stack(list(self.matrices_for(model).derivatives(variogram, inner))),
                )
                logs, _, done = self._integrate(posed, plan, Request("gradient", posed.directions))
                slopes = dict(
                    zip(
                        inner, xp.matrix_transpose(self.integrands.slopes(posed, done)), strict=True
                    )
                )
            else:
                logs = self._logs(model, matrices, plan)
            for name in set(names) - set(inner):  # df, which the table of the radius depends on
                ends = [model.params[name] * (1 + step) for step in (-_DF_STEP, _DF_STEP)]
                before, after = (
                    self._logs(model.replace(**{name: end}), matrices, plan) for end in ends
                )
                slopes[name] = (after - before) / (ends[1] - ends[0])
            terms, effect = self._combine(logs, self.weight)
            if not names:
                return self._finish(terms)
            parts = xp.stack([slopes[name] for name in names], axis=1) * effect[:, None]
            return self._finish(terms, xp.sum(parts, axis=0), parts)

    def respond(self, model: Process) -> Response:
        """The thresholds count as values: a site's is as wrong as a value at that level."""
        layout, host, matrices = (
            self.layout,
            self.backend.to_host,
            self.matrices_for(model).at(model.variogram),
        )
        with self.backend.quiet():
            # Any direction will do: asking for one spares the whole gradient in the covariance.
            posed = self.integrands.pose(model, matrices, matrices[None])
            logs, _, done = self._integrate(posed, self.plan, Request("gradient", posed.directions))
            terms, effect = map(host, self._combine(logs, self.weight))
            slopes = np.array(host(self.integrands.offset_slopes(posed, done)))
        slopes[:, 0] -= (
            slopes.sum(axis=1) + 1
        )  # every offset is from there, and the rate is over it
        sites = self.events.groups[layout.group[:, None], layout.index]
        levels = layout.offset + layout.at_reference[:, None]
        return terms, [Pull(sites, levels, slopes * effect[:, None])]

    def gradient_noise(self, model: Process, names: Sequence[str], found: Evaluation) -> np.ndarray:
        """The Monte Carlo covariance of a gradient. The integrals have independent shifts, so one
        more evaluation gives as many degrees of freedom as there are integrals."""
        other = self.evaluate(model, names, replace(self.plan, seed=kernel_seed(self.plan.seed, 2)))
        difference = other.parts - found.parts
        return self.backend.to_host(self.backend.xp.matrix_transpose(difference) @ difference) / 2

    def on_matrix(self, matrix: Array, gradient: bool) -> tuple[Array, Array]:
        """Each row's term, and the gradient of their sum in G, for the Brown-Resnick model."""
        backend, xp, size = self.backend, self.backend.xp, matrix.shape[0]
        posed = self.integrands.pose(BrownResnick(), matrix[None])
        terms, effect = self._combine(self._integrate(posed, self.plan, Request())[0], self.weight)
        if not gradient:
            return terms, None
        assert isinstance(self.integrands, BrownResnickIntegrands)
        batch, to_anchor = (
            self.plan.apply(backend, posed.batch, self.single),
            self.integrands.to_anchor,
        )

        def piece(part: slice) -> Array:
            some = planning.take_problems(backend, batch, np.arange(part.start, part.stop))
            done, index = (
                self.integrands.run(some, Request("gradient")),
                xp.astype(some.index, xp.int64),
            )
            places = [index[:, :, None] * size + index[:, None, :], to_anchor[part]]
            along = (done.d_upper + 2 * xp.sum(done.d_cov, axis=2)) * effect[part, None]
            values = [-done.d_cov * effect[part, None, None], along]
            flat = (xp.concat([xp.reshape(a, (-1,)) for a in both]) for both in (places, values))
            return backend.scatter_sum(next(flat), next(flat), size * size)

        return terms, xp.reshape(
            sum(backend.pieces(len(batch.table), 48 * size**2, piece)), (size, size)
        )

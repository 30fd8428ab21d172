"""One estimate from one start: descend, check, and raise the points of a sampled objective."""

import math
from dataclasses import replace

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..processes.process import Process
from .curvature import Curvature
from .optimiser import Descent
from .problem import Estimate, FitProblem, Matrix
from .surface import Surface, Tick, no_tick
from .transform import ParameterTransform

# Lengths of a Newton step, in standard errors.
SETTLED = 0.05  # at which a search ends
_ROUGHLY_SETTLED = 0.5  # at which a warm start, or a first pass with few points, ends
_PLAN_OUTDATED = 4  # a move from where a plan was made, after which it is made again

# Lengths in the optimiser's coordinates.
_LONG_STEP = 0.3
_STRIDES = (1, 2, 4, 6, 8, 10, 12, 14)  # that are tried in turn, towards a bound

MC_SHARE = 0.2  # the Monte Carlo error must be under this share of the standard error
_MOST_POINTS = 1 << 17
_CHEAP_WORK = 2e9  # multiply-adds: points that cost less than this in all are not worth saving
_MOST_CHEAP_POINTS = 4096

_MOST_ROUNDS = 12  # of descents, and of increases in the points
_MOST_RETREATS = 6  # from a start that has no finite objective


class Search:
    """The state of one search: the parameters still free, their point and its curvature."""

    def __init__(
        self, backend: Backend, problem: FitProblem, model: Process, seed: int, tick: Tick
    ) -> None:
        self.problem = problem
        self.objective = problem.estimator.objective(backend, problem.events, model)
        self.at_bound: list[str] = []
        self.settled = False
        self.points = self.objective.first_points
        self._drawn_back: list[str] = []
        self._seed = seed
        self._tick = tick
        self.restart(model, list(problem.free))
        self.point = self.transform.point_inside(model)

    def restart(self, model: Process, names: list[str]) -> None:
        """Moves to this model, with these parameters free and the rest held."""
        self.transform = ParameterTransform(model, names, self.problem.events.sites)
        blocks = self.problem.blocks[self.objective.rows]
        self.surface = Surface(self.objective, self.transform, blocks, self._tick)
        self.point = self.transform.point(model)
        self.curvature: Curvature | None = None

    @property
    def model(self) -> Process:
        """The model at the current point."""
        return self.transform.model(self.point)

    def renew_plan(self) -> None:
        """Lets a sampled objective plan its integrals for the current point."""
        if self.objective.sampled:
            self.objective.renew_plan(self.model, self._seed, self.points)
            self.surface.forget()

    def begin(self) -> None:
        """Moves an unusable start towards typical values, until it has an objective."""
        first_model = self.model
        fallback = self.transform.fallback()
        for _ in range(_MOST_RETREATS):
            try:
                self.renew_plan()
                self.surface.evaluate(self.point)
                return
            except NotPositiveDefiniteError:
                self.point = self.point + (fallback - self.point) / 2
        raise self.problem.estimator.explain_failed_start(first_model)

    def newton_step(self, curvature: Curvature) -> np.ndarray:
        """Gives the step from the current point to the minimum of a parabola."""
        return -curvature.inverse() @ self.surface.gradient(self.point)

    def descend(self, curvature: Curvature, tolerance: float, reach: float = math.inf) -> None:
        """Lets the optimiser move the point downhill."""
        descent = Descent(self.surface, self.point, curvature, tolerance, reach)
        self.point = self.problem.optimiser.descend(descent)

    def settle(self, tolerance: float) -> None:
        """Descends until a fresh Hessian puts the minimum within `tolerance` standard errors."""
        self.settled = False
        idle_rounds = 0
        for _ in range(_MOST_ROUNDS):
            before = self.point
            descended = self.curvature is not None
            if self.curvature is not None:
                self._advance(self.curvature, tolerance)
            if not self.transform.names:
                self.settled = True
                return
            curvature = self.problem.optimiser.curvature(self.surface, self.point, self.curvature)
            self.curvature = curvature
            step = self.newton_step(curvature)

            # A long step may lead to a bound, so it is tried before it is dismissed. A flat
            # direction is measured again too, since the first axes may have blurred it.
            is_clear = np.abs(step).max() < _LONG_STEP and curvature.definite
            stayed = len(before) == len(step) and np.abs(self.point - before).max() < _LONG_STEP
            idle_rounds = idle_rounds + 1 if descended and stayed else 0
            if curvature.in_standard_errors(step) < tolerance and (is_clear or idle_rounds > 1):
                self.settled = True
                return

    def _advance(self, curvature: Curvature, tolerance: float) -> None:
        start = self.point
        step = self.newton_step(curvature)
        twice_gain = -step @ self.surface.gradient(start)
        if np.abs(step).max() > _LONG_STEP and twice_gain < 0.1 * curvature.dispersion:
            self._stride(step)
        # A sampled objective's plan suits only the neighbourhood in which it was made.
        reach = self.objective.plan_reach
        self.descend(curvature, tolerance / 2, reach)
        if np.abs(self.point - start).max() > reach:
            self.renew_plan()
        self._hold_at_bounds()

    def _stride(self, step: np.ndarray) -> None:
        """Lengthens a step while the objective falls. Near a bound, a descent sees little slope."""
        start = self.point
        lowest = self.surface.value(start)
        longest = np.abs(step).max()
        # Slight corrections of the other coordinates are right as they are, and must not grow.
        slight = step * (np.abs(step) < 0.01 * longest)
        for length in _STRIDES:
            trial = start + slight + length * (step - slight) / longest
            try:
                value = self.surface.value(trial)
            except NotPositiveDefiniteError:
                return
            if value > lowest or self.transform.beyond_reach(self.point).any():
                return
            self.point = trial
            lowest = value

    def _hold_at_bounds(self) -> None:
        """Holds each parameter that has run to a bound, and draws back any that only overshot.

        One that comes back after that has its optimum at the bound, or next to it.
        """
        excess = self.transform.beyond_reach(self.point)
        if not excess.any():
            return
        model = self.model
        names = np.array(self.transform.names)
        falls_outwards = excess * self.surface.evaluate(self.point).gradient < 0
        came_back = (excess != 0) & np.isin(names, self._drawn_back)
        held = falls_outwards | came_back
        overshot = (excess != 0) & ~held
        self.at_bound += names[held].tolist()
        self._drawn_back += names[overshot].tolist()
        self.restart(model, names[~held].tolist())
        if overshot.any():
            self.point = self.transform.point_inside(model)

    def refine(self) -> np.ndarray | None:
        """Plans again near the optimum, with enough points, and finishes from there.

        It gives the Monte Carlo covariance of the point, unless no parameter is left free.
        """
        cheap_points = min(_CHEAP_WORK / max(self.objective.cost_per_point, 1), _MOST_CHEAP_POINTS)
        least_points = self.problem.estimator.options.points or cheap_points
        self.renew_plan()
        of_gradient = self._gradient_noise()
        noise, share = self._monte_carlo_error(of_gradient)
        is_measured = True  # whether that noise is the present plan's
        for _ in range(_MOST_ROUNDS):
            planned_at = self.point
            # A lattice's error falls a little faster than 1 / sqrt(points). Aim under the limit.
            needed = self.points * min((share / (0.7 * MC_SHARE)) ** 1.8, 100)
            points = max(min(needed, _MOST_POINTS), least_points)
            if points > self.points:
                self.points = points
                self.objective.set_points(points)
                self.surface.forget()
                is_measured = False
            self.settle(SETTLED)
            if self.curvature is None:
                return None
            plan_holds = (
                len(planned_at) == len(self.point)
                and self.curvature.in_standard_errors(self.point - planned_at) <= _PLAN_OUTDATED
            )
            if not (is_measured and plan_holds):
                of_gradient = self._gradient_noise()
            noise, share = self._monte_carlo_error(of_gradient)
            enough_points = share < MC_SHARE or self.points >= _MOST_POINTS
            if not self.settled or (plan_holds and enough_points):
                break
            self.renew_plan()
            is_measured = False
        return noise

    def _gradient_noise(self) -> np.ndarray:
        """Gives the Monte Carlo covariance of the gradient, from one more evaluation."""
        evaluation = self.surface.evaluate(self.point)
        return self.objective.gradient_noise(self.model, self.transform.names, evaluation)

    def _monte_carlo_error(self, of_gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Gives the Monte Carlo covariance, and its largest share of a standard error."""
        assert self.curvature is not None
        jacobian = self.transform.jacobian(self.point)
        noise = self.curvature.sandwich(jacobian.T @ of_gradient @ jacobian)
        noise_variances = np.diag(jacobian @ noise @ jacobian.T)
        variances = np.diag(jacobian @ self.curvature.sandwich() @ jacobian.T)
        return noise, math.sqrt(np.max(noise_variances / np.maximum(variances, 1e-300)))

    def result(self, noise: np.ndarray | None) -> Estimate:
        """Gives the estimate at the end of the search, with this Monte Carlo covariance."""
        curvature = self.curvature
        point = self.point
        total = self.surface.value(point)
        if curvature is not None and self.settled and curvature.definite:
            # The last Newton step is so short that it needs no evaluation.
            step = self.newton_step(curvature)
            if np.abs(step).max() < _LONG_STEP:
                total += self.surface.gradient(point) @ step / 2
                point = point + step
        jacobian = self.transform.jacobian(point)

        def in_parameters(matrix: np.ndarray) -> Matrix:
            return (jacobian @ matrix @ jacobian.T).tolist()

        return Estimate(
            params=self.transform.reported_model(point).params,
            names=self.transform.names,
            at_bound=self.at_bound,
            total=float(total),
            covariance=[] if curvature is None else in_parameters(curvature.sandwich()),
            inverse_hessian=[] if curvature is None else in_parameters(curvature.inverse()),
            mc_covariance=None if noise is None else in_parameters(noise),
            points=self.points if self.objective.sampled else None,
            seed=self._seed,
            settled=self.settled,
            definite=curvature is None or curvature.definite,
            backend=self.objective.backend.name,
            degenerate=self.objective.count_degenerate(),
        )


def _rough_search(
    backend: Backend, problem: FitProblem, start: Process, seed: int
) -> Search | None:
    """Gives a search of a much cheaper problem, unless it found no ordinary minimum."""
    rough = Search(backend, problem, start, seed, no_tick)
    with backend.linear_algebra(rough.objective.work):
        rough.begin()
        rough.settle(_ROUGHLY_SETTLED)
    return rough if rough.settled and not rough.at_bound else None


def _warm_start(backend: Backend, search: Search, seed: int) -> None:
    """Moves a search to the estimate of a much cheaper problem, where there is one."""
    problem = search.problem
    cheaper = problem.estimator.for_warm_start(len(problem.events.sites))
    fewer = problem.estimator.events_for_warm_start(problem.events)
    if cheaper is not None:
        rough = _rough_search(backend, replace(problem, estimator=cheaper), search.model, seed)
        if rough is not None:
            search.point = rough.point
            search.curvature = rough.curvature
    elif fewer is not None:
        rough = _rough_search(backend, replace(problem, events=fewer), search.model, seed)
        if rough is not None:  # its curvature is that of other sites, and so of no use
            search.point = search.transform.point(rough.model)


def find_estimate(
    backend: Backend, problem: FitProblem, start: Process, seed: int, tick: Tick
) -> Estimate:
    """Minimises the problem's objective, from the values of the `start` model."""
    search = Search(backend, problem, start, seed, tick)
    sampled = search.objective.sampled
    _warm_start(backend, search, seed)
    with backend.linear_algebra(search.objective.work):
        search.begin()
        search.settle(_ROUGHLY_SETTLED if sampled else SETTLED)
        noise = search.refine() if sampled and search.transform.names else None
        return search.result(noise)

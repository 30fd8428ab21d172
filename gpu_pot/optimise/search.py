"""One estimate from one start: descend, check, and raise the points of a censored likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..data.events import Events
from ..estimators.estimator import Estimator
from ..estimators.objective import Objective
from ..processes.process import Process
from .optimiser import Curvature, Surface
from .transform import ParameterTransform

MC_SHARE = 0.2  # the Monte Carlo error must be under this part of the standard error
FIRST_POINTS, MOST_POINTS = 100, 1 << 17
_CHEAP = 2e9  # multiply-adds: points that cost less than this in all are not worth saving
_SETTLED, _ROUNDS = 0.05, 12  # a Newton step, in standard errors
_LONG = 0.3  # steps in the chart


@dataclass(frozen=True, eq=False)
class Study:
    """All that a worker needs for any part of one fit."""

    events: Events
    blocks: np.ndarray  # of time, for each event
    method: Estimator
    model: Process
    free: tuple[str, ...]
    points: int | None  # the least mean number for an integral
    backend: str | None

    @property
    def n_blocks(self) -> int:
        """Of those that hold events."""
        return len(np.unique(self.blocks[self.events.is_extreme]))


@dataclass
class Estimate:
    """Plain numbers and lists, so that it can be sent and stored. Matrices are over `names`."""

    params: dict[str, float]
    names: list[str]  # those that were free and did not end on a bound
    at_bound: list[str]
    total: float
    covariance: Any
    inverse_hessian: Any
    mc_covariance: Any  # None with no Monte Carlo error
    points: float | None
    seed: int
    settled: bool
    definite: bool
    backend: str
    degenerate: int = 0  # integrals whose estimates cannot be trusted


class _Search:
    def __init__(
        self,
        backend: Backend,
        study: Study,
        model: Process,
        seed: int,
        tick: Callable[[float], None],
    ) -> None:
        self.study, self.seed, self.tick = study, seed, tick
        self.objective: Objective = study.method.objective(backend, study.events, model)
        self.at_bound: list[str] = []
        self._chart(model, list(study.free))
        self.x = self.chart.point_inside(model)
        self.settled, self.points = False, float(FIRST_POINTS)

    def _chart(self, model: Process, names: list[str]) -> None:
        self.chart = ParameterTransform(model, names, self.study.events.sites)
        self.surface = Surface(self.objective, self.chart, self.study.blocks, self.tick)
        self.x = self.chart.point(model)
        self.curvature: Curvature | None = None

    def plan(self) -> None:
        if self.objective.sampled:
            self.objective.renew_plan(self.chart.model(self.x), self.seed, self.points)
            self.surface.forget()

    def begin(self) -> None:
        """Moves an unusable start towards typical values until it has an objective."""
        first = self.chart.model(self.x)
        rough = self.chart.fallback()
        for _ in range(6):
            try:
                self.plan()
                self.surface.evaluate(self.x)
                return
            except NotPositiveDefiniteError:
                self.x = self.x + (rough - self.x) / 2
        raise self.study.method.explain_failed_start(first)

    def _pin_bounds(self) -> None:
        """Holds a parameter that has run to a bound, unless it only overshot."""
        excess, model = self.chart.beyond_reach(self.x), self.chart.model(self.x)
        if not excess.any():
            return
        outward = excess * self.surface.evaluate(self.x).gradient < 0
        pinned = [name for name, out in zip(self.chart.names, outward, strict=True) if out]
        self.at_bound += pinned
        self._chart(model, [name for name in self.chart.names if name not in pinned])
        if np.any((excess != 0) & ~outward):
            self.x = self.chart.point_inside(model)

    def _advance(self, curvature: Curvature, tolerance: float) -> None:
        start, step = self.x, self.newton_step()
        # A censored likelihood's plan suits only the neighbourhood in which it was made.
        reach = self.objective.plan_reach
        if (
            np.abs(step).max() > _LONG
            and -step @ self.surface.gradient(start) < 0.1 * curvature.temperature
        ):
            self.x = self.surface.stride(start, step)
        self.x = self.surface.descend(self.x, curvature, tolerance / 2, reach)
        if np.abs(self.x - start).max() > reach:
            self.plan()
        self._pin_bounds()

    def settle(self, tolerance: float) -> None:
        """Descends until a fresh Hessian puts the minimum within `tolerance` standard errors."""
        self.settled, idle = False, 0
        for _ in range(_ROUNDS):
            before, tried = self.x, self.curvature is not None
            if self.curvature is not None:
                self._advance(self.curvature, tolerance)
            if not len(self.x):
                self.settled = True
                return
            self.curvature = self.surface.curvature(self.x, self.curvature)
            step = self.newton_step()
            # A long step may lead to a bound, so it is tried before it is dismissed. A flat
            # direction is measured again too, since the first axes may have blurred it.
            short = np.abs(step).max() < _LONG and self.curvature.definite
            stuck = tried and len(before) == len(step) and np.abs(self.x - before).max() < _LONG
            idle = idle + 1 if stuck else 0
            if self.curvature.distance(step) < tolerance and (short or idle > 1):
                self.settled = True
                return

    def newton_step(self) -> np.ndarray:
        assert self.curvature is not None
        return -self.curvature.inverse() @ self.surface.gradient(self.x)

    def noise(self) -> tuple[np.ndarray, float]:
        """The Monte Carlo covariance, and the largest share of a standard error that it is."""
        assert self.curvature is not None
        jacobian, found = self.chart.jacobian(self.x), self.surface.evaluate(self.x)
        noise = self.objective.gradient_noise(self.chart.model(self.x), self.chart.names, found)
        noise = self.curvature.sandwich(jacobian.T @ noise @ jacobian)
        ours, whole = (
            np.diag(jacobian @ c @ jacobian.T) for c in (noise, self.curvature.sandwich())
        )
        return noise, math.sqrt(np.max(ours / np.maximum(whole, 1e-300)))

    def refine(self) -> np.ndarray | None:
        """Plans again near the optimum, with enough points, and finishes from there."""
        least = self.study.points or min(_CHEAP / max(self.objective.cost_per_point, 1), 4096)
        self.plan()
        noise, share = self.noise()
        for _ in range(_ROUNDS):
            wanted = self.points * min((share / (0.7 * MC_SHARE)) ** 1.8, 100)
            self.points, planned = max(min(wanted, MOST_POINTS), least, self.points), self.x
            self.objective.set_points(self.points)
            self.surface.forget()
            self.settle(_SETTLED)
            if self.curvature is None:
                return None
            moved = len(planned) != len(self.x) or self.curvature.distance(self.x - planned) > 4
            noise, share = self.noise()
            if not self.settled or (not moved and (share < MC_SHARE or self.points >= MOST_POINTS)):
                break
            self.plan()
        return noise


def _warm_start(backend: Backend, search: _Search) -> None:
    """Among many sites, Vecchia's approximation gets near for the price of one dense evaluation."""
    study = search.study
    cheaper = study.method.for_warm_start(len(study.events.sites))
    if cheaper is None:
        return
    study = replace(study, method=cheaper)
    rough = _Search(backend, study, search.chart.model(search.x), search.seed, lambda _: None)
    with backend.linear_algebra(0):
        rough.begin()
        rough.settle(0.5)
    if rough.settled and not rough.at_bound:
        search.x, search.curvature = rough.x, rough.curvature


def estimate(
    backend: Backend, study: Study, model: Process, seed: int, tick: Callable[[float], None]
) -> Estimate:
    search, noise = _Search(backend, study, model, seed, tick), None
    noisy = search.objective.sampled
    _warm_start(backend, search)
    with backend.linear_algebra(search.objective.work):
        search.begin()
        search.settle(0.5 if noisy else _SETTLED)
        if noisy and len(search.x):
            noise = search.refine()
        x, chart, curvature = search.x, search.chart, search.curvature
        total = search.surface.evaluate(x).total
        degenerate = search.objective.count_degenerate()
    matrices: list[Any] = [[], [], None]
    if curvature is not None and search.settled and curvature.definite:
        step = search.newton_step()  # so short that it needs no evaluation
        step *= np.abs(step).max() < _LONG
        x, total = x + step, total + search.surface.gradient(x) @ step / 2
    found = chart.reported_model(x)
    if curvature is not None:
        jacobian = chart.jacobian(x)
        both = (curvature.sandwich(), curvature.inverse(), noise)
        matrices = [None if c is None else (jacobian @ c @ jacobian.T).tolist() for c in both]
    return Estimate(
        found.params,
        chart.names,
        search.at_bound,
        float(total),
        covariance=matrices[0],
        inverse_hessian=matrices[1],
        mc_covariance=matrices[2],
        points=search.points if noisy else None,
        seed=seed,
        settled=search.settled,
        definite=curvature is None or curvature.definite,
        backend=backend.name,
        degenerate=degenerate,
    )


def nearby_estimate(
    backend: Backend, study: Study, whole: Estimate, tick: Callable[[float], None]
) -> list[float]:
    """For events that differ a little from those of `whole`: its plan and Hessian serve again."""
    model = study.model.replace(**whole.params)
    search = _Search(backend, study, model, whole.seed, tick)
    search._chart(model, whole.names)
    search.points = whole.points or 0
    back = np.linalg.inv(search.chart.jacobian(search.x))
    hessian = np.linalg.inv(back @ np.array(whole.inverse_hessian) @ back.T)
    spread = hessian @ back @ np.array(whole.covariance) @ back.T @ hessian
    share = study.events.weight.mean()  # both are sums over the events that are kept
    curvature = Curvature(share * hessian, share * spread)
    with backend.linear_algebra(search.objective.work):
        search.plan()
        x = search.surface.descend(search.x, curvature, _SETTLED)
        return (x - curvature.inverse() @ search.surface.gradient(x)).tolist()

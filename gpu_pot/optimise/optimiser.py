"""Quasi-Newton descent, and the curvature that scales it and gives the sandwich."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..backends import NotPositiveDefiniteError
from ..estimators.objective import Evaluation, Objective
from .transform import ParameterTransform

_MOST_STEPS = 60


@dataclass
class Curvature:
    """In a chart's coordinates."""

    hessian: np.ndarray
    spread: np.ndarray  # the covariance of the gradient, over independent blocks of time

    def inverse(self) -> np.ndarray:
        """Of the Hessian, made positive definite so that a Newton step goes downhill."""
        values, vectors = np.linalg.eigh(self.hessian)
        return (
            vectors / np.maximum(np.abs(values), 1e-10 * np.abs(values).max() + 1e-300) @ vectors.T
        )

    def sandwich(self, middle: np.ndarray | None = None) -> np.ndarray:
        inverse = self.inverse()
        return inverse @ (self.spread if middle is None else middle) @ inverse

    @property
    def temperature(self) -> float:
        """Twice the rise of the objective one standard error from its minimum, in the direction
        where that is least. It is 1 for the likelihood of a true model."""
        rises = np.abs(np.linalg.eigvals(self.inverse() @ self.spread))
        return max(float(rises.min()), 1e-4 * float(rises.max()), 1e-12)

    def distance(self, step: np.ndarray) -> float:
        """At least the length of a step in standard errors.

        The sandwich itself would be too lenient across a narrow curved ridge, where a small error
        distorts the curvature along it.
        """
        return float(np.sqrt(abs(step @ np.linalg.solve(self.inverse(), step)) / self.temperature))

    @property
    def definite(self) -> bool:
        """Whether this is a minimum in every direction, and the events inform each of them."""
        curved, informed = np.linalg.eigvalsh(self.hessian), np.linalg.eigvalsh(self.spread)
        return bool(curved[0] > 1e-9 * curved[-1] and informed[0] > 1e-10 * informed[-1])


class Surface:
    """An objective in a chart's coordinates. It remembers its last evaluation."""

    def __init__(
        self,
        objective: Objective,
        chart: ParameterTransform,
        blocks: np.ndarray,
        tick: Callable[[float], None],
    ) -> None:
        self.objective, self.chart, self.tick = objective, chart, tick
        labels, which = np.unique(blocks, return_inverse=True)
        self.n_blocks, self.blocks = len(labels), objective.backend.asarray(which, np.int64)
        self.last: tuple[np.ndarray, Evaluation] | None = None

    def forget(self) -> None:
        self.last = None

    def evaluate(self, x: np.ndarray) -> Evaluation:
        if self.last is None or not np.array_equal(self.last[0], x):
            if not np.all(np.abs(self.chart.beyond_reach(x)) < 3):
                raise NotPositiveDefiniteError("a parameter is far out of range")
            self.last = x.copy(), self.objective.evaluate(self.chart.model(x), self.chart.names)
            self.tick(self.last[1].total)
        return self.last[1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.evaluate(x).gradient @ self.chart.jacobian(x)

    def curvature(self, x: np.ndarray, guess: Curvature | None = None) -> Curvature:
        """From one more evaluation for each parameter, which also gives each event's gradient.

        Steps along the axes of an earlier Hessian keep a ridge's slight curvature accurate.
        """
        backend, xp, count = self.objective.backend, self.objective.backend.xp, len(x)
        axes = np.eye(count) if guess is None else np.linalg.eigh(guess.hessian)[1]
        here, slope, changes, rises = self.evaluate(x), self.gradient(x), [], []
        for axis in axes.T:
            step = self.objective.difference_step
            try:
                there = self.evaluate(x + step * axis)
            except NotPositiveDefiniteError:
                step = -step
                there = self.evaluate(x + step * axis)
            changes.append((self.gradient(x + step * axis) - slope) / step)
            rises.append((there.losses - here.losses) / step)
        self.last = x.copy(), here
        sums = backend.scatter_sum(self.blocks, xp.stack(rises, axis=1), self.n_blocks)
        sums = sums - xp.mean(sums, axis=0)
        spread = (
            backend.to_host(xp.matrix_transpose(sums) @ sums)
            * self.n_blocks
            / max(self.n_blocks - count, 1)
        )
        hessian = np.array(changes) @ axes
        # Each mixed derivative is known twice. Trust the change of the flatter component.
        flatter = np.abs(np.diag(hessian))[:, None] < np.abs(np.diag(hessian))
        hessian = np.where(
            flatter, hessian, np.where(flatter.T, hessian.T, (hessian + hessian.T) / 2)
        )
        return Curvature(axes @ hessian @ axes.T, axes @ spread @ axes.T)

    def stride(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Lengthens a step while the objective falls. Near a bound, BFGS sees too little slope."""
        best, lowest = start, self.evaluate(start).total
        # Slight corrections of the other coordinates are right as they are, and must not grow.
        slight = step * (np.abs(step) < 0.01 * np.abs(step).max())
        for length in (1, 2, 4, 6, 8, 10, 12, 14):
            x = start + slight + length * (step - slight) / np.abs(step).max()
            try:
                value = self.evaluate(x).total
            except NotPositiveDefiniteError:
                break
            if value > lowest or self.chart.beyond_reach(best).any():
                break
            best, lowest = x, value
        return best

    def descend(
        self, start: np.ndarray, curvature: Curvature, tolerance: float, reach: float = np.inf
    ) -> np.ndarray:
        """BFGS, in coordinates where the Hessian is about the identity.

        It stops early at a bound, or once it has gone further than `reach`.
        """
        origin, slope = self.evaluate(start).total, self.gradient(start)
        values, vectors = np.linalg.eigh(curvature.inverse())
        # No first step goes far along a flat direction.
        values = np.minimum(values, 1.5 / (np.abs(slope @ vectors) + 1e-300))
        # SciPy's first trial step has a length of 1, so make that the whole Newton step.
        unit = max(float((slope @ vectors) ** 2 @ values), curvature.temperature)
        scale, tolerance = (
            vectors * np.sqrt(values * unit),
            tolerance * np.sqrt(curvature.temperature / unit),
        )
        best: list[Any] = [0.0, np.zeros(len(start)), slope @ scale / unit]

        def value_and_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
            x = start + scale @ z
            try:
                value = (self.evaluate(x).total - origin) / unit
                gradient = self.gradient(x) @ scale / unit
            except NotPositiveDefiniteError:
                # A parabola that rises from the best point sends the line search back.
                away = z - best[1]
                rise = 2 * abs(best[2] @ away) + 1e-9
                return best[0] + rise / 2, best[2] + 2 * rise * away / (away @ away)
            if value < best[0]:
                best[:] = value, z.copy(), gradient
            return value, gradient

        def stop_early(z: np.ndarray) -> None:
            if (
                np.any(self.chart.beyond_reach(start + scale @ z))
                or np.abs(scale @ z).max() > reach
            ):
                raise StopIteration

        options = {"gtol": tolerance, "maxiter": _MOST_STEPS}
        minimize(
            value_and_slope,
            best[1],
            jac=True,
            method="BFGS",
            callback=stop_early,
            options=options,
        )
        return start + scale @ best[1]

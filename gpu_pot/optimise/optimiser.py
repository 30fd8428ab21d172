"""The interface of an optimiser, and the two that are built in.

A fit calls one several times. In between it measures the curvature, holds any parameter that has
reached a bound, and renews the plan of a sampled objective. It alone decides on convergence.
"""

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .. import registry
from ..backends import NotPositiveDefiniteError
from .curvature import Curvature
from .surface import Surface

_MOST_STEPS = 60  # of one descent
_LONGEST_FIRST_STEP = 1.5  # along any axis of the Hessian, in the optimiser's coordinates

# SciPy's methods that need a gradient and no Hessian.
_SCIPY_METHODS = ("L-BFGS-B", "BFGS", "CG", "SLSQP")


class Descent:
    """One descent of an objective, scaled so that any optimiser finds it easy.

    It starts at z = 0 with the value 0. The Hessian in z is about the identity, and the minimum is
    about a distance of 1 away, or nearer. It keeps the best point that it is asked about.

    Attributes
    ----------
    start : ndarray of shape (parameters,)
        The origin of z.
    tolerance : float
        The descent may end once no entry of the gradient in z is larger than this.
    """

    def __init__(
        self,
        surface: Surface,
        point: np.ndarray,
        curvature: Curvature,
        tolerance: float,
        reach: float = np.inf,
    ) -> None:
        self._surface = surface
        self._origin = point
        self._reach = reach
        self._first_value = surface.value(point)
        gradient = surface.gradient(point)

        variances, axes = np.linalg.eigh(curvature.inverse())
        slopes = gradient @ axes
        # No first step may go far along a flat direction.
        variances = np.minimum(variances, _LONGEST_FIRST_STEP / (np.abs(slopes) + 1e-300))
        # An optimiser's first trial step has a length of 1, so make that the whole Newton step.
        self._unit = max(float(slopes**2 @ variances), curvature.dispersion)
        self._scaling = axes * np.sqrt(variances * self._unit)

        self.start = np.zeros(len(point))
        self.tolerance = float(tolerance * np.sqrt(curvature.dispersion / self._unit))
        self._best_z = self.start.copy()
        self._best_value = 0.0
        self._best_gradient = gradient @ self._scaling / self._unit

    @property
    def best_point(self) -> np.ndarray:
        """The lowest point so far, in the coordinates of the surface."""
        return self._point(self._best_z)

    def value_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Gives the scaled objective and its gradient. Both are finite everywhere."""
        point = self._point(z)
        try:
            value = (self._surface.value(point) - self._first_value) / self._unit
            gradient = self._surface.gradient(point) @ self._scaling / self._unit
        except NotPositiveDefiniteError:
            return self._barrier(z)
        if value < self._best_value:
            self._best_z = np.array(z)
            self._best_value = value
            self._best_gradient = gradient
        return value, gradient

    def check_step(self, z: np.ndarray) -> None:
        """Raises StopIteration at a bound, or beyond the reach of the objective's plan.

        An optimiser calls it after each step, as SciPy does its `callback`.
        """
        at_bound = np.any(self._surface.transform.beyond_reach(self._point(z)))
        if at_bound or np.abs(self._scaling @ z).max() > self._reach:
            raise StopIteration

    def _point(self, z: np.ndarray) -> np.ndarray:
        return self._origin + self._scaling @ z

    def _barrier(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Gives a parabola that rises from the best point, which sends a line search back."""
        away = z - self._best_z
        rise = 2 * abs(self._best_gradient @ away) + 1e-9
        gradient = self._best_gradient + 2 * rise * away / (away @ away)
        return self._best_value + rise / 2, gradient


class Optimiser(registry.Registered, ABC, family="optimiser"):
    """A way to go downhill, and to measure the curvature. A new one needs only `minimise`."""

    @abstractmethod
    def minimise(self, descent: Descent) -> None:
        """Seeks the minimum of `descent.value_and_gradient`, from `descent.start`.

        Parameters
        ----------
        descent : Descent
            The scaled objective. It keeps the best point itself, so there is nothing to return.
        """

    def curvature(self, surface: Surface, point: np.ndarray, guess: Curvature | None) -> Curvature:
        """Measures the Hessian and the gradient's covariance. The default takes differences."""
        return surface.curvature(point, guess)

    def descend(self, descent: Descent) -> np.ndarray:
        """Runs `minimise` until it ends or is stopped, and gives the best point."""
        with contextlib.suppress(StopIteration):
            self.minimise(descent)
        return descent.best_point


@dataclass(frozen=True)
class QuasiNewton(Optimiser):
    """BFGS from the measured Hessian, which stops as soon as the gradient is small enough."""

    def minimise(self, descent: Descent) -> None:
        minimize(
            descent.value_and_gradient,
            descent.start,
            jac=True,
            method="BFGS",
            callback=descent.check_step,
            options={"gtol": descent.tolerance, "maxiter": _MOST_STEPS},
        )


@dataclass(frozen=True)
class Scipy(Optimiser):
    """One of the methods of `scipy.optimize.minimize`, as a check on the default.

    Parameters
    ----------
    method : one of "L-BFGS-B", "BFGS", "CG" or "SLSQP", default "L-BFGS-B"
        SciPy's name for the method.
    """

    method: str = "L-BFGS-B"

    def __post_init__(self) -> None:
        if self.method not in _SCIPY_METHODS:
            known = ", ".join(_SCIPY_METHODS)
            raise ValueError(f"unknown SciPy method {self.method!r}: choose from {known}")

    def minimise(self, descent: Descent) -> None:
        minimize(
            descent.value_and_gradient,
            descent.start,
            jac=True,
            method=self.method,
            # Some methods apply it to the objective, which falls as the gradient's square.
            tol=descent.tolerance**2,
            callback=descent.check_step,
            options={"maxiter": _MOST_STEPS},
        )


def make_optimiser(choice: str | Optimiser) -> Optimiser:
    """Gives the optimiser with this name, or this optimiser."""
    return choice if isinstance(choice, Optimiser) else registry.make(Optimiser, choice)

"""The curvature of an objective, which scales an optimiser's steps and gives the sandwich.

With K the Hessian of the objective and J the covariance of its gradient, the estimates have the
covariance inv(K) J inv(K).

References
----------
Varin, C., Reid, N. and Firth, D. (2011). An overview of composite likelihood methods. Statistica
Sinica 21, 5-42.
"""

from dataclasses import dataclass

import numpy as np

_LEAST_EIGENVALUE = 1e-10  # of the largest, where a matrix is inverted or must be informative
_LEAST_CURVATURE = 1e-9  # of the largest, for a point to count as a minimum
_LEAST_DISPERSION = 1e-4  # of the largest over all directions


@dataclass(frozen=True)
class Curvature:
    """The matrices K and J at one point, in the optimiser's coordinates."""

    hessian: np.ndarray
    variability: np.ndarray  # the covariance of the gradient, over independent blocks of time

    def inverse(self) -> np.ndarray:
        """Gives the inverse Hessian, made positive definite so that a Newton step goes downhill."""
        eigenvalues, axes = np.linalg.eigh(self.hessian)
        sizes = np.abs(eigenvalues)
        floor = _LEAST_EIGENVALUE * sizes.max() + 1e-300
        return axes / np.maximum(sizes, floor) @ axes.T

    def sandwich(self, middle: np.ndarray | None = None) -> np.ndarray:
        """Gives inv(K) J inv(K), or the same with another covariance of the gradient as J."""
        inverse = self.inverse()
        return inverse @ (self.variability if middle is None else middle) @ inverse

    @property
    def dispersion(self) -> float:
        """The least eigenvalue of inv(K) J, which is 1 for the likelihood of a true model.

        One standard error from its minimum, the objective has risen by at least half of this.
        """
        eigenvalues = np.abs(np.linalg.eigvals(self.inverse() @ self.variability))
        floor = max(_LEAST_DISPERSION * float(eigenvalues.max()), 1e-12)
        return max(float(eigenvalues.min()), floor)

    def in_standard_errors(self, step: np.ndarray) -> float:
        """Gives an upper bound on the length of a step, in standard errors.

        The sandwich itself would be too lenient across a narrow curved ridge, where a small error
        distorts the curvature along it.
        """
        twice_rise = abs(step @ np.linalg.solve(self.inverse(), step))
        return float(np.sqrt(twice_rise / self.dispersion))

    @property
    def definite(self) -> bool:
        """Whether this is a minimum in every direction, and the events inform each of them."""
        curvatures = np.linalg.eigvalsh(self.hessian)
        variances = np.linalg.eigvalsh(self.variability)
        is_minimum = curvatures[0] > _LEAST_CURVATURE * curvatures[-1]
        is_informed = variances[0] > _LEAST_EIGENVALUE * variances[-1]
        return bool(is_minimum and is_informed)

"""The r-Pareto processes, whose dependence is the same at every high level.

Seen from a site k where it equals 1, one of them is a transform of a Gaussian residual, which may
be divided by a random radius. Its draws and its rates of exceedance are built on that form.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..backends import Backend
from ..backends.max_stable import ResidualForm
from ..hints import Array, Namespace, Seed
from ..probability.cdf import Probability
from .process import Process, check_model
from .rates import joint_rate


@dataclass(frozen=True)
class ParetoProcess(Process):
    """A model of extreme events alone. In its methods, `to_k` is G from each site to site k."""

    @property
    @abstractmethod
    def radius_df(self) -> float:
        """The degrees of freedom of the radius sqrt(chi-square(df) / df). They may be infinite."""

    @abstractmethod
    def residual_cov(
        self, xp: Namespace, between: Array, row_to_k: Array, column_to_k: Array
    ) -> Array:
        """Gives the residual's covariance at two sets of sites, with semivariogram `between`."""

    @abstractmethod
    def residual(self, xp: Namespace, field: Array, at_k: Array, to_k: Array) -> Array:
        """Gives the residual of a draw of that field, whose value at site k is `at_k`."""

    @abstractmethod
    def to_log(self, xp: Namespace, residual: Array, to_k: Array) -> Array:
        """Gives log(x / x_k), from the residual over the radius."""

    @abstractmethod
    def from_log(self, xp: Namespace, log: Array, to_k: Array) -> Array:
        """Gives the residual over the radius, from log(x / x_k)."""

    def residual_form(self, matrix: np.ndarray) -> ResidualForm | None:
        """Gives the form of its draws at the matrix G, or None if no kernel can take them."""
        return None

    def joint_chance(
        self, backend: Backend, matrix: Array, levels: np.ndarray, every: bool, seed: Seed
    ) -> Probability:
        return joint_rate(backend, self, matrix, levels, every, seed)


def check_pareto_model(model: object, what: str) -> ParetoProcess:
    """Refuses anything but a complete r-Pareto process, for `what` only those have."""
    model = check_model(model)
    if not isinstance(model, ParetoProcess):
        raise ValueError(f"only an r-Pareto process has {what}, and the {model.title} is not one")
    return model

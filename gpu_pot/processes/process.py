"""The dependence models.

Seen from a site k where it equals 1, each process is a transform of a Gaussian residual, which
the extremal-t divides by a random radius. Simulation and probabilities are built on that.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..backends.batch import Array
from ..dependence.families import Power
from ..dependence.parameterised import Parameterised
from ..dependence.parameters import Parameter
from ..dependence.variogram import Variogram, check_variogram


@dataclass(frozen=True)
class Process(Parameterised, ABC):
    """Below, `to_k` is the semivariogram from each site to site k."""

    variogram: Variogram = field(default_factory=Power)

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    @property
    @abstractmethod
    def radius_df(self) -> float:
        """The radius is sqrt(chi-square(df) / df): 1 where this is infinite."""

    @abstractmethod
    def residual_cov(self, xp: Any, between: Array, row_to_k: Array, column_to_k: Array) -> Array:
        """Of the Gaussian residual at two sets of sites, with semivariogram `between`."""

    @abstractmethod
    def field_cov(self, xp: Any, matrix: Array) -> Array:
        """Of one Gaussian field that serves for every k."""

    @abstractmethod
    def residual(self, xp: Any, field: Array, at_k: Array, to_k: Array) -> Array:
        """The residual of a draw of that field, whose value at site k is `at_k`."""

    @abstractmethod
    def to_log(self, xp: Any, residual: Array, to_k: Array) -> Array:
        """log(x / x_k), from the residual over the radius."""

    @abstractmethod
    def from_log(self, xp: Any, log: Array, to_k: Array) -> Array:
        """The inverse of `to_log`."""

    @abstractmethod
    def exceedance_at(self, semivariogram: np.ndarray) -> np.ndarray:
        """The chance that one site exceeds a high level given that the other does."""

    def conditional_exceedance(self, lags: Any) -> Any:
        """The chance that a site exceeds a high level given that one at this lag does.

        `lags` are distances, or vectors (n, k) for an anisotropic variogram.
        """
        self.check_complete()
        return self.exceedance_at(self.variogram(lags))

    def exceedance_between(self, first: Any, second: Any) -> Any:
        """The same chance, for sites with these coordinates."""
        self.check_complete()
        return self.exceedance_at(self.variogram.between(first, second))

    def extremal_coefficient(self, lags: Any) -> Any:
        """Of a pair of sites at each lag: from 1 for full dependence to 2 for independence."""
        return 2 - self.conditional_exceedance(lags)


@dataclass(frozen=True)
class BrownResnick(Process):
    """Log-Gaussian: from site k, log(x_i / x_k) = Z_i - Z_k - G_ik, for Z with semivariogram G."""

    @property
    def radius_df(self) -> float:
        return math.inf

    def residual_cov(self, xp: Any, between: Array, row_to_k: Array, column_to_k: Array) -> Array:
        return row_to_k[..., :, None] + column_to_k[..., None, :] - between

    def field_cov(self, xp: Any, matrix: Array) -> Array:
        # Pinned at site 0, plus a common term that no difference sees.
        return self.residual_cov(xp, matrix, matrix[0], matrix[0]) + xp.mean(matrix[0]) + 1e-300

    def residual(self, xp: Any, field: Array, at_k: Array, to_k: Array) -> Array:
        return field - at_k

    def to_log(self, xp: Any, residual: Array, to_k: Array) -> Array:
        return residual - to_k

    def from_log(self, xp: Any, log: Array, to_k: Array) -> Array:
        return log + to_k

    def exceedance_at(self, semivariogram: np.ndarray) -> np.ndarray:
        return 2 * special.ndtr(-np.sqrt(semivariogram / 2))


@dataclass(frozen=True)
class ExtremalT(Process):
    """The positive part of a Gaussian field with correlation exp(-G), to the power `df`.

    Its events can be exactly zero at some sites, so only censored likelihoods can fit it.
    """

    df: float | None = None

    own_parameters: ClassVar = {"df": Parameter(typical=4.0)}

    @property
    def radius_df(self) -> float:
        return self.params["df"] + 1

    def correlation_less_one(self, xp: Any, matrix: Array) -> Array:
        """In this form it keeps its digits where it is near 1."""
        return xp.expm1(-matrix)

    def correlation(self, xp: Any, matrix: Array) -> Array:
        return 1 + self.correlation_less_one(xp, matrix)

    def residual_cov(self, xp: Any, between: Array, row_to_k: Array, column_to_k: Array) -> Array:
        row = self.correlation_less_one(xp, row_to_k)[..., :, None]
        column = self.correlation_less_one(xp, column_to_k)[..., None, :]
        return self.correlation_less_one(xp, between) - (row + column + row * column)

    def field_cov(self, xp: Any, matrix: Array) -> Array:
        return self.correlation(xp, matrix)

    def residual(self, xp: Any, field: Array, at_k: Array, to_k: Array) -> Array:
        return field - self.correlation(xp, to_k) * at_k

    def to_log(self, xp: Any, residual: Array, to_k: Array) -> Array:
        root = self.correlation(xp, to_k) + residual / math.sqrt(self.radius_df)
        return self.df * xp.log(xp.maximum(root, 0.0))

    def from_log(self, xp: Any, log: Array, to_k: Array) -> Array:
        return (xp.exp(log / self.df) - self.correlation(xp, to_k)) * math.sqrt(self.radius_df)

    def exceedance_at(self, semivariogram: np.ndarray) -> np.ndarray:
        df = self.radius_df
        return 2 * special.stdtr(df, -np.sqrt(df * np.tanh(semivariogram / 2)))


def check_model(model: Any, complete: bool = True) -> Process:
    if not isinstance(model, Process):
        raise ValueError(f"model must be a BrownResnick or an ExtremalT, not {model!r}")
    for name, value in model.params.items():
        if value is not None:
            model.parameters[name].check_plausible(name, value)
    if complete:
        model.check_complete()
    return model

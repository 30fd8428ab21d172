"""The interface of a process: the joint law of the extremes at a set of sites.

Seen from a site k where it equals 1, a process is a transform of a Gaussian residual, which may be
divided by a random radius. Its draws and its rates of exceedance are built on that form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, NotPositiveDefiniteError
from ..dependence.families import Power
from ..dependence.lags import SemivariogramMatrices
from ..dependence.parameterised import Parameterised
from ..dependence.variogram import Variogram, check_variogram
from ..hints import Array, Namespace
from ..memory import check_memory
from ..registry import Registered, refuse_class
from .censored_terms import CensoredIntegrals, IntegralLayout, PairEvents, PairLikelihood
from .risk import Risk
from .vetting import vet

_BYTES_PER_PAIR = 48  # to form and factorise the covariance of all the sites


@dataclass(frozen=True)
class Process(Parameterised, Registered, ABC, family="model"):
    """A model of extreme events, whose dependence comes from a variogram.

    In its methods, `to_k` is the semivariogram from each site to site k.
    """

    variogram: Variogram = field(default_factory=Power)

    has_zeros: ClassVar[bool] = False
    """Whether an event can be exactly zero at some sites."""

    log_gaussian: ClassVar[bool] = False
    """Whether log(x_i / x_k) is normal with mean -G_ik, as the spectral likelihood, the gradient
    score and Vecchia's approximation need."""

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    @property
    def title(self) -> str:
        """What the summary of a fit calls it."""
        return f"{type(self).__name__} process"

    # What users ask of any model.

    def conditional_exceedance(self, lags: ArrayLike) -> np.ndarray:
        """Gives the chance that a site exceeds a high level, given that one at some lag does.

        Parameters
        ----------
        lags : array_like
            Distances of any shape, or lag vectors (..., k) if the variogram is not isotropic.
            They are in the unit of the sites' coordinates.

        Returns
        -------
        ndarray
            The chance at each lag, which is the extremogram.
        """
        self.check_complete()
        return self.exceedance_at(self.variogram(lags))

    def exceedance_between(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """Gives the chance that one site exceeds a high level, given that another does.

        Unlike `conditional_exceedance`, it serves a variogram that is not stationary.

        Parameters
        ----------
        first, second : array_like of shape (..., k)
            The coordinates of each pair's two sites. They broadcast together.

        Returns
        -------
        ndarray of shape (...)
            The chance for each pair.
        """
        self.check_complete()
        return self.exceedance_at(self.variogram.between(first, second))

    def extremal_coefficient(self, lags: ArrayLike) -> np.ndarray:
        """Gives the extremal coefficient of two sites at some lags.

        Parameters
        ----------
        lags : array_like
            These are as for `conditional_exceedance`.

        Returns
        -------
        ndarray
            The coefficient at each lag, from 1 for full dependence to 2 for independence.
        """
        return 2 - self.conditional_exceedance(lags)

    # The law, which rates of exceedance and draws are built on.

    @abstractmethod
    def exceedance_at(self, semivariogram: np.ndarray) -> np.ndarray:
        """Gives the chance that one site exceeds a high level given that the other does."""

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
    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        """Gives the covariance of one Gaussian field whose draws serve for every site k."""

    @abstractmethod
    def residual(self, xp: Namespace, field: Array, at_k: Array, to_k: Array) -> Array:
        """Gives the residual of a draw of that field, whose value at site k is `at_k`."""

    @abstractmethod
    def to_log(self, xp: Namespace, residual: Array, to_k: Array) -> Array:
        """Gives log(x / x_k), from the residual over the radius."""

    @abstractmethod
    def from_log(self, xp: Namespace, log: Array, to_k: Array) -> Array:
        """Gives the residual over the radius, from log(x / x_k)."""

    # What estimators ask.

    def check_estimator(self, method: str, censors: bool, risk: Risk) -> None:
        """Refuses a method, or a risk with that method, by which it cannot be fitted."""

    @abstractmethod
    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        """Gives the integrals of a censored likelihood, ready for any parameter values."""

    def pair_likelihood(self, backend: Backend, events: PairEvents) -> PairLikelihood | None:
        """Gives the censored likelihood of pairs in closed form, or None to use the integrals."""
        return None


def check_model(model: object, complete: bool = True) -> Process:
    """Refuses anything but a process with plausible values, and if `complete` with all of them."""
    refuse_class(model)
    if not isinstance(model, Process):
        raise ValueError(f"model must be a BrownResnick or an ExtremalT, not {model!r}")
    for name, value in model.params.items():
        if value is not None:
            model.parameters[name].check_plausible(name, value)
    if complete:
        model.check_complete()
    return model


def invalid_variogram(model: Process | None) -> ValueError:
    """Gives the error for a failed factorisation. With no model, the user gave G itself."""
    if model is None:
        return NotPositiveDefiniteError(
            "G does not give a positive definite covariance: it is not a valid semivariogram matrix"
        )
    return NotPositiveDefiniteError(
        f"the covariance from {model.variogram} is not positive definite at these sites. The "
        "variogram is not valid, or it is too smooth for the nearest sites: lower its shape, or "
        "add a Nugget"
    )


def factorise(
    backend: Backend, model: Process, sites: np.ndarray, what: str, remedy: str
) -> tuple[Array, Array]:
    """Gives the semivariogram matrix of the sites, and the Cholesky factor of the model's field.

    `what` and `remedy` make the message, where memory cannot hold them.
    """
    needed = _BYTES_PER_PAIR * len(sites) ** 2
    check_memory(backend, needed, f"{what} at {len(sites):,} sites", remedy)
    vet(model.variogram, sites)
    matrix = SemivariogramMatrices(backend, model.variogram, sites).at(model.variogram)[0]
    try:
        return matrix, backend.cholesky(model.field_cov(backend.xp, matrix))
    except NotPositiveDefiniteError:
        raise invalid_variogram(model) from None

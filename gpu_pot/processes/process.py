"""The interface of a process: the joint law of the extremes at a set of sites.

It is either an r-Pareto process (pareto.py), or one whose dependence fades (fading.py).
"""

import math
import numbers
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
from ..hints import Array, Namespace, Seed
from ..memory import check_memory
from ..probability.cdf import Probability
from ..registry import Registered, refuse_class
from .censored_terms import CensoredIntegrals, IntegralLayout, PairEvents, PairLaw, PairLikelihood
from .risk import Risk
from .vetting import vet

_BYTES_PER_PAIR = 48  # to form and factorise the covariance of all the sites


@dataclass(frozen=True)
class Process(Parameterised, Registered, ABC, family="model"):
    """A model of extreme events, whose dependence comes from a variogram."""

    variogram: Variogram = field(default_factory=Power)

    fades: ClassVar[bool] = False
    """Whether its dependence weakens as the level rises. It then describes every time step, and
    its likelihood counts those in which no site is extreme."""

    has_zeros: ClassVar[bool] = False
    """Whether an event can be exactly zero at some sites."""

    log_gaussian: ClassVar[bool] = False
    """Whether log(x_i / x_k) is normal with mean -G_ik, as the spectral likelihood, the gradient
    score and Vecchia's approximation need."""

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    @property
    def has_approximate_draws(self) -> bool:
        """Whether its draws can take `neighbors`, and so reach any number of sites."""
        return self.log_gaussian or self.fades

    @property
    def title(self) -> str:
        """What the summary of a fit calls it."""
        return f"{type(self).__name__} process"

    # What users ask of any model.

    def conditional_exceedance(self, lags: ArrayLike, level: float | None = None) -> np.ndarray:
        """Gives the chance that a site exceeds a high level, given that one at some lag does.

        Parameters
        ----------
        lags : array_like
            Distances of any shape, or lag vectors (..., k) if the variogram is not isotropic.
            They are in the unit of the sites' coordinates.
        level : float, optional
            The level on the unit Pareto scale, which a site passes once in that many time steps. A
            model whose dependence fades needs it. For an r-Pareto process it makes no difference.

        Returns
        -------
        ndarray
            The chance at each lag, which is the extremogram.
        """
        self.check_complete()
        return self.exceedance_at(self.variogram(lags), self._checked_level(level))

    def exceedance_between(
        self, first: ArrayLike, second: ArrayLike, level: float | None = None
    ) -> np.ndarray:
        """Gives the chance that one site exceeds a high level, given that another does.

        Unlike `conditional_exceedance`, it serves a variogram that is not stationary.

        Parameters
        ----------
        first, second : array_like of shape (..., k)
            The coordinates of each pair's two sites. They broadcast together.
        level : float, optional
            It is as for `conditional_exceedance`.

        Returns
        -------
        ndarray of shape (...)
            The chance for each pair.
        """
        self.check_complete()
        return self.exceedance_at(self.variogram.between(first, second), self._checked_level(level))

    def extremal_coefficient(self, lags: ArrayLike, level: float | None = None) -> np.ndarray:
        """Gives the extremal coefficient of two sites at some lags.

        Parameters
        ----------
        lags : array_like
            These are as for `conditional_exceedance`.
        level : float, optional
            It is as for `conditional_exceedance`, whose result this takes from 2.

        Returns
        -------
        ndarray
            The coefficient at each lag, from 1 for full dependence to 2 for independence.
        """
        return 2 - self.conditional_exceedance(lags, level)

    def _checked_level(self, level: object) -> float:
        if level is None:
            if self.fades:
                raise ValueError(
                    f"under the {self.title}, dependence fades as the level rises: give a level, "
                    "such as level=100 for the 1-in-100-step one"
                )
            return math.inf
        if not isinstance(level, numbers.Real) or not 1 < float(level) < math.inf:
            raise ValueError(f"level must be a number above 1 on the Pareto scale, not {level!r}")
        return float(level)

    # The law.

    @abstractmethod
    def exceedance_at(self, semivariogram: np.ndarray, level: float) -> np.ndarray:
        """Gives the chance that one site exceeds a Pareto level, given that the other does."""

    @abstractmethod
    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        """Gives the covariance of the Gaussian field behind it, from the matrix G."""

    @abstractmethod
    def joint_chance(
        self, backend: Backend, matrix: Array, levels: np.ndarray, every: bool, seed: Seed
    ) -> Probability | None:
        """Gives the chance that every site, or else any, exceeds its level. `matrix` is G.

        It is None where there is no formula, and draws must find it.
        """

    # What estimators ask.

    def check_estimator(self, method: str, censors: bool, risk: Risk) -> None:
        """Refuses a method, or a risk with that method, by which it cannot be fitted."""

    def check_group_size(self, size: int) -> None:
        """Refuses a censored likelihood of that many sites together, if it has none."""

    @abstractmethod
    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        """Gives the integrals of a censored likelihood, ready for any parameter values."""

    def pair_law(self, backend: Backend) -> PairLaw | None:
        """Gives the law of two sites in every time step, if it describes every one."""
        return None

    def pair_likelihood(self, backend: Backend, events: PairEvents) -> PairLikelihood | None:
        """Gives the censored likelihood of pairs in closed form, or None to use the integrals."""
        return None


def check_model(model: object, complete: bool = True) -> Process:
    """Refuses anything but a process with plausible values, and if `complete` with all of them."""
    refuse_class(model)
    if not isinstance(model, Process):
        raise ValueError(f"model must be a process such as BrownResnick(), not {model!r}")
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

"""What a process gives to a censored likelihood: its integrals, and any closed form for pairs.

Each integral is the intensity of the sites above their thresholds, times the chance that the other
observed sites stay below theirs. The estimator says which integrals it needs, and the process says
how the engine computes them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.batch import REGULAR, Batch, Integrals, Request, Table
from ..hints import Array

LOG_NORMAL_PEAK = -math.log(2 * math.pi) / 2  # the standard normal log density at zero
PAIR_KERNELS = ("Brown-Resnick", "Gaussian", "inverted")  # the laws in kernels/pairs.cuh, in order


@dataclass(frozen=True)
class IntegralLayout:
    """The sites and values of some integrals. Each array has a row for each integral.

    A row starts with its reference site, which is above its threshold. The other sites above come
    next, then the censored ones, and last the missing ones.
    """

    group: np.ndarray  # which group of sites, and so which semivariogram matrix
    index: np.ndarray  # the positions of the row's sites in its group
    observed_count: np.ndarray
    above_count: np.ndarray
    log_ratio: np.ndarray  # of each value, or threshold if censored, to the reference site's value
    log_reference: np.ndarray  # the log of that value
    log_constant: np.ndarray  # the factor of the integral that is the same for every process
    stream: np.ndarray  # integrals with different numbers get independent random shifts

    @property
    def log_levels(self) -> np.ndarray:
        """The log of each value, or of its threshold if it is censored."""
        return self.log_ratio + self.log_reference[:, None]

    def table(self, first: int) -> Table:
        """Gives the engine's table, where it sees each row's sites from position `first` on."""
        return Table(
            self.observed_count - first,
            given=self.above_count - first,
            matrix=self.group,
            stream=self.stream,
        )


def integrate(backend: Backend, batch: Batch, request: Request) -> Integrals:
    """Runs a batch, and raises NotPositiveDefiniteError if any of its covariances is singular."""
    result = backend.integrate(batch, request)
    if bool(backend.xp.any(result.status != REGULAR)):
        raise NotPositiveDefiniteError("a covariance is not positive definite")
    return result


class CensoredBatch(ABC):
    """A layout's integrals at one set of parameter values, as a batch for the engine."""

    batch: Batch
    log_factor: Array  # the log of each integral is the engine's, plus this
    request: Request  # with the directions that the engine needs for the derivatives below

    @abstractmethod
    def d_directions(self, result: Integrals) -> Array:
        """Gives the derivatives (integrals, directions) of the logs, along each change of G."""

    @abstractmethod
    def d_log_ratios(self, result: Integrals) -> Array:
        """Gives the derivatives of the logs in `log_ratio`, as far as they vary with the model."""

    def standardised_limits(self) -> Array | None:
        """Gives each limit in standard deviations, if a site far beyond it may be left out."""
        return None

    def d_matrix(self, result: Integrals, part: slice, weight: Array) -> Array:
        """Gives the gradient in a single matrix G of a weighted sum of some of the logs."""
        raise ValueError("this process has no gradient in the whole semivariogram matrix")


class CensoredIntegrals(ABC):
    """A layout on the device, in the form that one kind of process needs."""

    table: Table

    @abstractmethod
    def at(
        self, values: dict[str, float], matrices: Array, directions: Array | None = None
    ) -> CensoredBatch:
        """Gives the batch at these parameter values, and semivariogram matrices (groups, I, I).

        `directions` (d, groups, I, I) are changes of the matrices whose derivatives are wanted.
        """


@dataclass(frozen=True)
class PairEvents:
    """The events of many pairs of sites. In each, at least one site is above its threshold."""

    log_threshold: np.ndarray  # (pairs, 2)
    pair: np.ndarray  # which pair each event belongs to
    y: np.ndarray  # (events, 2): the log Pareto values


class PairArrays(NamedTuple):
    """The events of pairs as kernels/pairs.cuh takes them, on the device."""

    kernel: str  # one of PAIR_KERNELS
    thresholds: Array  # (pairs, 2), on the law's own scale
    levels: Array  # (events, 2), likewise: a site that is above, and the other's value or threshold
    both_above: Array  # (events,)
    constant: Array  # the part of each event's loss that is free of G


class PairLikelihood(ABC):
    """The censored likelihood of pairs in closed form, where it depends on G alone."""

    def for_kernel(self) -> PairArrays | None:
        """Gives its arrays, if a compiled kernel has the same formulas."""
        return None

    @abstractmethod
    def losses(self, semivariogram: Array) -> tuple[Array, Array]:
        """Gives each event's negative log-likelihood, and its derivative in its pair's G."""

    @abstractmethod
    def d_log_levels(self, semivariogram: Array) -> tuple[np.ndarray, np.ndarray]:
        """Gives the derivatives of the summed losses in the log levels, on the host.

        The first (events, 2) is in each event's values, or its thresholds where it is censored. The
        second (pairs, 2) is in the thresholds of the normaliser. Both omit what is free of G.
        """


class PairTerm(NamedTuple):
    """One factor in the likelihood of each of many pairs."""

    log: Array
    d_semivariogram: Array  # the derivative of that log in G
    d_levels: Callable[[], tuple[Array, Array]]  # and in the two levels, only if they are wanted


class PairLaw(ABC):
    """The joint law of two sites, in closed form. All its arrays have an entry for each pair.

    The levels `first` and `second` are on the law's own scale, which `to_scale` gives.
    """

    kernel: str | None = None  # which of PAIR_KERNELS has the same formulas, if any

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    def to_scale(self, y: Array) -> Array:
        """Gives log Pareto levels on the law's own scale."""
        return y

    def d_scale(self, y: Array) -> Array:
        """Gives the derivative of `to_scale`."""
        return self.backend.xp.ones_like(y)

    @abstractmethod
    def both_at(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        """Gives the joint density at both levels, over the product of the marginal ones."""

    @abstractmethod
    def second_below(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        """Gives the chance that the second site is below its level, given the first at its own."""

    @abstractmethod
    def both_above(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        """Gives the chance that both sites are above their levels."""

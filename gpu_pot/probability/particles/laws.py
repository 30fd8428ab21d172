"""A normal law in a fixed order of its coordinates, and its product with Gaussian factors.

A factor exp(shift x - precision x^2 / 2) stands in for the limits of one coordinate. The law times
all of them is the twisted law, whose steps look ahead to the limits that are still to come.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...backends.base import Backend, NotPositiveDefiniteError
from ...backends.elimination import Conditionals
from ...backends.truncated import FAR
from ...backends.walk import Particles, Terms, Walk
from ...hints import Array

_MOST_PRECISION = 1e10  # of a coordinate given all the others
_MOMENT_DRAWS = 256  # from which the variances of a sparse law are estimated
_STEPS_AT_ONCE = 4096  # of those draws
_LAST_REFINEMENTS = 3  # of a sparse law's mean, before it is used


class Factors(NamedTuple):
    """The factor of each coordinate, as arrays (d,) on the host."""

    precision: np.ndarray
    shift: np.ndarray

    def take(self, order: np.ndarray) -> "Factors":
        return Factors(self.precision[order], self.shift[order])


class Twisted(NamedTuple):
    """A twisted law, step by step. Its vectors are (d,), on the host."""

    mean: np.ndarray
    precision: np.ndarray  # of each coordinate, given the earlier ones
    weights: Array  # of its mean given those, as `Walk` has them but for one box
    log_constant: float  # of the log weights of a walk, but for -log(1 / sd) at each step


class OrderedLaw(ABC):
    """A normal law with no mean and unit variances."""

    backend: Backend

    @abstractmethod
    def moments(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """Gives the twisted law's means and variances. They need not be exact."""

    @abstractmethod
    def twisted(self, factors: Factors) -> Twisted:
        """Gives the twisted law."""

    def walk(self, terms: Terms, weights: Array, real: type) -> Walk:
        """Gives the walk that has these terms (d,) and weights, in this floating-point type."""
        upload = self.backend.asarray
        return Walk(upload(np.stack(terms, axis=1)[None], real), upload(weights[None], real))

    def last_uses(self, size: int) -> np.ndarray:
        """Gives the last step that reads each coordinate."""
        return np.full(size, size)


class DenseLaw(OrderedLaw):
    """A law whose steps each depend on all the earlier ones. Its work grows as d^3."""

    def __init__(self, backend: Backend, correlation: Array) -> None:
        self.backend = backend
        self._precision, log_determinant = backend.invert(correlation)
        self._log_determinant = float(log_determinant)
        if not float(backend.xp.max(self._precision)) < _MOST_PRECISION:
            raise NotPositiveDefiniteError("a matrix is singular to rounding")

    def _with_factors(self, factors: Factors) -> Array:
        precision = self._precision.copy()
        diagonal = self.backend.xp.arange(len(precision))
        precision[diagonal, diagonal] += self.backend.asarray(factors.precision)
        return precision

    def moments(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        backend = self.backend
        covariance = backend.invert(self._with_factors(factors))[0]
        mean = covariance @ backend.asarray(factors.shift)
        return backend.to_host(mean), backend.to_host(backend.xp.linalg.diagonal(covariance)).copy()

    def twisted(self, factors: Factors) -> Twisted:
        backend = self.backend
        xp = backend.xp
        # Factorised from its last row, a precision gives each coordinate given the earlier ones.
        factor = backend.cholesky(xp.flip(self._with_factors(factors)))
        mean = linalg.cho_solve((backend.to_host(factor), True), factors.shift[::-1])[::-1]
        rows = xp.flip(factor).T
        root = xp.linalg.diagonal(rows)
        precision = backend.to_host(root) ** 2
        slope = factors.shift - factors.precision * mean
        constant = -(self._log_determinant + slope @ (mean + slope / precision)) / 2
        return Twisted(mean, precision, xp.tril(rows / -root[:, None], k=-1), float(constant))


class SparseLaw(OrderedLaw):
    """A law whose steps each depend on m earlier ones. Its work grows as d m^2.

    Its twisted law is only approximate, and the weights of a walk make up for that.
    """

    def __init__(self, backend: Backend, prior: Conditionals) -> None:
        self.backend = backend
        self._prior = prior
        size, width = prior.neighbours.shape
        entries = (prior.weights.ravel(), prior.neighbours.ravel(), np.arange(size + 1) * width)
        self._predictor = sparse.csr_array(entries, shape=(size, size))
        self._mean = np.zeros(size)  # the latest, which each elimination refines
        # A twist lessens what the neighbours say, so far larger weights show a breakdown.
        self._most_weight = 2 * max(np.abs(prior.weights).max(), 1)
        self.broke_down = False

    def _eliminate(self, factors: Factors) -> Conditionals:
        scaled = (self._mean - self._predictor @ self._mean) / self._prior.variance
        product = scaled - self._predictor.T @ scaled + factors.precision * self._mean
        system = (self._prior, factors.precision, factors.shift - product)
        twisted, step = self.backend.eliminate(*system, self.broke_down)
        if not self.broke_down and not np.abs(twisted.weights).max() < self._most_weight:
            self.broke_down = True
            twisted, step = self.backend.eliminate(*system, self.broke_down)
        self._mean = self._mean + step
        return twisted

    def _draw(self, law: Conditionals) -> Array:
        """Gives draws (d, draws) of a law with no limits, always from the same random numbers."""
        backend = self.backend
        size = len(law.variance)
        zero = np.zeros(size)
        sd = np.sqrt(law.variance)
        terms = Terms(zero - FAR, zero + FAR, zero + FAR, zero, zero, sd, zero, zero, zero, sd)
        real = np.float32 if backend.has_single else np.float64
        weights = backend.asarray(law.weights[None], real)
        neighbours = backend.asarray(law.neighbours[None], np.int32)
        walk = replace(super().walk(terms, weights[0], real), neighbours=neighbours)
        values = backend.xp.zeros((1, size, _MOMENT_DRAWS), dtype=real)
        particles = Particles(values, backend.asarray([0], np.uint32))
        for first in range(0, size, _STEPS_AT_ONCE):
            steps = range(first, min(first + _STEPS_AT_ONCE, size))
            backend.advance(replace(walk, prior_weights=weights), particles, steps)
        return values[0]

    @cached_property
    def _noise(self) -> Array:
        size = len(self._mean)
        return self._draw(
            Conditionals(np.zeros((size, 1), np.int32), np.zeros((size, 1)), np.ones(size))
        )

    def moments(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        backend = self.backend
        twisted = self._eliminate(factors)
        draws = self._draw(twisted)
        sd = backend.asarray(np.sqrt(twisted.variance)[:, None], draws.dtype)
        explained = np.empty(len(self._mean))
        for first in range(0, len(explained), _STEPS_AT_ONCE):
            # A step's own share is known, and in a narrow interval its noise would swamp the rest.
            rows = slice(first, first + _STEPS_AT_ONCE)
            centres = draws[rows] - sd[rows] * self._noise[rows]
            explained[rows] = backend.to_host(backend.xp.mean(centres * centres, axis=1))
        return self._mean, twisted.variance + explained

    def twisted(self, factors: Factors) -> Twisted:
        vars(self).pop("_noise", None)  # the particles need its memory
        for _ in range(_LAST_REFINEMENTS):
            self._eliminate(factors)
        twisted = self._eliminate(factors)
        constant = -float(np.log(self._prior.variance).sum()) / 2
        return Twisted(
            self._mean, 1 / twisted.variance, self.backend.asarray(twisted.weights), constant
        )

    def walk(self, terms: Terms, weights: Array, real: type) -> Walk:
        prior = self._prior
        terms = terms._replace(
            prior_centre=self._predictor @ terms.mean - terms.mean, prior_sd=np.sqrt(prior.variance)
        )
        return replace(
            super().walk(terms, weights, real),
            neighbours=self.backend.asarray(prior.neighbours[None], np.int32),
            prior_weights=self.backend.asarray(prior.weights[None], real),
        )

    def last_uses(self, size: int) -> np.ndarray:
        neighbours = self._prior.neighbours
        is_used = np.arange(neighbours.shape[1]) < np.arange(size)[:, None]
        last = np.zeros(size, dtype=np.int64)
        np.maximum.at(last, neighbours[is_used], np.nonzero(is_used)[0])
        return last

"""The Gaussian fields behind simulation: exact ones, and Vecchia's approximation."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.hashing import Draws
from ..dependence.kriging import krige
from ..dependence.pairs import SitePairs
from ..dependence.variogram import Variogram
from ..hints import Array
from ..probability.neighbours import conditioning_sets, max_min_order
from ..processes.pareto import ParetoProcess
from ..processes.process import Process, factorise, invalid_variogram
from .recursion import Recursion


def radius_quantile(backend: Backend, df: float, chance: Array) -> Array:
    """Gives quantiles of sqrt(chi-square(df) / df), where df is finite."""
    return backend.xp.sqrt(backend.special.gammaincinv(df / 2, chance) * (2 / df))


def draw_radius(draws: Draws, df: float, count: int) -> Array:
    """Draws sqrt(chi-square(df) / df) that many times, as a column."""
    if df == math.inf:
        return draws.backend.xp.ones((count, 1))
    return radius_quantile(draws.backend, df, draws.uniform(count, 1))


class Field(ABC):
    """An r-Pareto process's Gaussian field at a set of sites."""

    backend: Backend
    model: ParetoProcess
    size: int  # the number of sites
    work: float  # the cost of one draw, in multiply-adds

    @abstractmethod
    def draw(self, draws: Draws, count: int) -> Array:
        """Draws the field that many times, as (count, I)."""

    @abstractmethod
    def semivariogram_from(self, k: Array) -> Array:
        """Gives the rows k of the semivariogram matrix."""

    def draw_residuals(self, draws: Draws, k: Array) -> tuple[Array, Array]:
        """Draws a residual as seen from each of the sites k, and gives the rows k of G too."""
        xp = self.backend.xp
        field = self.draw(draws, k.shape[0])
        to_k = self.semivariogram_from(k)
        at_k = xp.take_along_axis(field, k[:, None], axis=1)
        return self.model.residual(xp, field, at_k, to_k), to_k


class ExactField(Field):
    """A field from the Cholesky factor of its covariance, which serves every site k."""

    def __init__(
        self, backend: Backend, model: ParetoProcess, matrix: Array, factor: Array
    ) -> None:
        self.backend = backend
        self.model = model
        self.size = matrix.shape[0]
        self.work = self.size * (self.size + 1000)
        self.matrix = matrix
        self.upper_factor = backend.xp.matrix_transpose(factor)

    def draw(self, draws: Draws, count: int) -> Array:
        return draws.normal(count, self.size) @ self.upper_factor

    def semivariogram_from(self, k: Array) -> Array:
        return self.matrix[k]


class VecchiaField(Field):
    """A field in which each site is drawn given its neighbours.

    The order is max-min by default. Its `first_count` sites are held at 0, or at given values.
    """

    def __init__(
        self,
        backend: Backend,
        model: ParetoProcess,
        sites: np.ndarray,
        neighbors: int,
        order: np.ndarray | None = None,
        first_count: int = 1,
    ) -> None:
        self.backend = backend
        self.model = model
        self.size = len(sites)
        self.work = self.size * (30 * neighbors + 2000)
        self._sites = backend.asarray(np.ascontiguousarray(sites.T))
        order = max_min_order(sites) if order is None else order
        sets = conditioning_sets(sites, order, neighbors, np.arange(first_count, self.size))
        try:
            law = krige(backend, self._sites, backend.asarray(sets, np.int64), model.variogram)
        except NotPositiveDefiniteError:
            raise invalid_variogram(model) from None
        weights = backend.to_host(law.weights[:, :, 0])
        self.recursion = Recursion(order, sets, weights, backend.to_host(law.variance[:, 0]))

    def draw(self, draws: Draws, count: int) -> Array:
        return self.recursion.draw(draws, count)

    def semivariogram_from(self, k: Array) -> Array:
        return semivariogram_rows(self.backend, self.model.variogram, self._sites, k)


def semivariogram_rows(backend: Backend, variogram: Variogram, sites: Array, k: Array) -> Array:
    """Gives the rows k of the matrix G, without forming it. `sites` is (coordinates, I)."""
    xp = backend.xp
    size = sites.shape[1]
    is_k = xp.arange(size) == k[:, None]
    # A variogram is never asked about a site and itself, so another site stands in there.
    stand_in = sites[:, (k + 1) % size][:, :, None]
    others = xp.where(is_k, stand_in, sites[:, None, :])
    at_k = xp.broadcast_to(sites[:, k][:, :, None], others.shape)
    pairs = variogram.restrict(SitePairs.between(backend, others, at_k))
    return xp.where(is_k, 0.0, variogram.evaluate(pairs))


def factorise_for_draws(backend: Backend, model: Process, sites: np.ndarray) -> tuple[Array, Array]:
    """Gives the matrix G, and the Cholesky factor of the model's field."""
    remedy = "give neighbors=30 (--neighbors 30) for approximate draws"
    return factorise(backend, model, sites, "exact simulation", remedy)


def exact_field(backend: Backend, model: ParetoProcess, sites: np.ndarray) -> ExactField:
    """Gives the model's exact field at these sites."""
    return ExactField(backend, model, *factorise_for_draws(backend, model, sites))


def make_field(
    backend: Backend, model: ParetoProcess, sites: np.ndarray, neighbors: int | None
) -> Field:
    """Gives the model's field at these sites. It is exact unless `neighbors` is given."""
    if neighbors is None or len(sites) == 1:
        return exact_field(backend, model, sites)
    if not model.log_gaussian:
        raise ValueError(f"the {model.title} has no approximate draws: leave out neighbors")
    return VecchiaField(backend, model, sites, min(neighbors, len(sites) - 1))

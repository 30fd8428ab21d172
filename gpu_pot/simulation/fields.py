"""The Gaussian fields behind simulation: exact ones, and Vecchia's approximation."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve_triangular

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.hashing import Draws
from ..dependence.kriging import krige
from ..dependence.neighbours import conditioning_sets, max_min_order
from ..dependence.pairs import SitePairs
from ..hints import Array
from ..processes.process import Process, factorise, invalid_variogram
from ..processes.vetting import vet


def draw_radius(draws: Draws, df: float, count: int) -> Array:
    """Draws sqrt(chi-square(df) / df) that many times, as a column."""
    backend = draws.backend
    if df == math.inf:
        return backend.xp.ones((count, 1))
    half_chi_square = backend.special.gammaincinv(df / 2, draws.uniform(count, 1))
    return backend.xp.sqrt(half_chi_square * (2 / df))


class Field(ABC):
    """A model's Gaussian field at a set of sites."""

    backend: Backend
    model: Process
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

    def __init__(self, backend: Backend, model: Process, matrix: Array, factor: Array) -> None:
        self.backend = backend
        self.model = model
        self.size = matrix.shape[0]
        self.work = self.size * (self.size + 1000)
        self._matrix = matrix
        self._upper_factor = backend.xp.matrix_transpose(factor)

    def draw(self, draws: Draws, count: int) -> Array:
        return draws.normal(count, self.size) @ self._upper_factor

    def semivariogram_from(self, k: Array) -> Array:
        return self._matrix[k]


class VecchiaField(Field):
    """A field in which each site is drawn given its neighbours. That recursion runs on the host."""

    def __init__(self, backend: Backend, model: Process, sites: np.ndarray, neighbors: int) -> None:
        self.backend = backend
        self.model = model
        self.size = len(sites)
        self.work = self.size * (30 * neighbors + 2000)
        self._sites = backend.asarray(np.ascontiguousarray(sites.T))
        order = max_min_order(sites)
        self._place_in_order = np.argsort(order)
        sets = conditioning_sets(sites, order, neighbors)
        law = krige(backend, self._sites, backend.asarray(sets, np.int64), model.variogram)

        # The first site in the order is held at 0. Every other has a row of weights.
        self._sd = np.sqrt(np.r_[0, backend.to_host(law.variance[:, 0])])
        weights = np.r_[1, backend.to_host(law.weights[:, :, 0]).ravel()]
        columns = np.r_[0, self._place_in_order[sets].ravel()].astype(np.int32)
        row_starts = np.r_[0, 1 + np.arange(self.size) * sets.shape[1]].astype(np.int32)
        shape = (self.size, self.size)
        self._factor = scipy.sparse.csr_array((weights, columns, row_starts), shape=shape)
        self._factor.sum_duplicates()

    def draw(self, draws: Draws, count: int) -> Array:
        noise = self.backend.to_host(draws.normal(count, self.size)) * self._sd
        in_order = spsolve_triangular(self._factor, noise.T, unit_diagonal=True)
        return self.backend.asarray(in_order[self._place_in_order].T)

    def semivariogram_from(self, k: Array) -> Array:
        xp = self.backend.xp
        variogram = self.model.variogram
        is_k = xp.arange(self.size) == k[:, None]
        # A variogram is never asked about a site and itself, so another site stands in there.
        stand_in = self._sites[:, (k + 1) % self.size][:, :, None]
        others = xp.where(is_k, stand_in, self._sites[:, None, :])
        at_k = xp.broadcast_to(self._sites[:, k][:, :, None], others.shape)
        pairs = variogram.restrict(SitePairs.between(self.backend, others, at_k))
        return xp.where(is_k, 0.0, variogram.evaluate(pairs))


def make_field(backend: Backend, model: Process, sites: np.ndarray, neighbors: int | None) -> Field:
    """Gives the model's field at these sites. It is exact unless `neighbors` is given."""
    if neighbors is None or len(sites) == 1:
        remedy = "give neighbors=30 (--neighbors 30) for approximate draws"
        matrix, factor = factorise(backend, model, sites, "exact simulation", remedy)
        return ExactField(backend, model, matrix, factor)
    if not model.log_gaussian:
        raise ValueError("neighbors applies to the Brown-Resnick model only")
    vet(model.variogram, sites)
    try:
        return VecchiaField(backend, model, sites, min(neighbors, len(sites) - 1))
    except NotPositiveDefiniteError:
        raise invalid_variogram(model) from None

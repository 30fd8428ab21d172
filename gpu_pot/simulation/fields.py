"""Gaussian fields behind simulation: exact ones, and Vecchia's approximation."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve_triangular

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.batch import Array
from ..backends.hashing import Draws
from ..dependence.kriging import krige
from ..dependence.lags import SemivariogramMatrices, check_memory
from ..dependence.neighbours import conditioning_sets, max_min_order
from ..dependence.pairs import SitePairs
from ..processes.process import BrownResnick, Process


def not_valid(model: Process | None) -> ValueError:
    if model is None:
        return NotPositiveDefiniteError(
            "G does not give a positive definite covariance: it is not a valid semivariogram matrix"
        )
    return NotPositiveDefiniteError(
        f"the covariance from {model.variogram} is not positive definite at these sites. The "
        "variogram is not valid, or it is too smooth for the nearest sites: lower its shape, or "
        "add a Nugget"
    )


def draw_radius(draws: Draws, df: float, count: int) -> Array:
    """sqrt(chi-square(df) / df), as a column."""
    backend = draws.backend
    if df == math.inf:
        return backend.xp.ones((count, 1))
    return backend.xp.sqrt(backend.special.gammaincinv(df / 2, draws.uniform(count, 1)) * (2 / df))


class Field(ABC):
    backend: Backend
    model: Process
    size: int  # of the field
    work: float  # multiply-adds for one draw

    @abstractmethod
    def draw(self, draws: Draws, count: int) -> Array: ...

    @abstractmethod
    def to_sites(self, k: Array) -> Array:
        """Rows k of the semivariogram matrix."""

    def residuals(self, draws: Draws, k: Array) -> tuple[Array, Array]:
        """A Gaussian residual seen from each of the sites k, and the semivariogram from it."""
        xp, field, to_k = self.backend.xp, self.draw(draws, k.shape[0]), self.to_sites(k)
        at_k = xp.take_along_axis(field, k[:, None], axis=1)
        return self.model.residual(xp, field, at_k, to_k), to_k


class ExactField(Field):
    """One factorisation serves every k."""

    def __init__(self, backend: Backend, model: Process, matrix: Array) -> None:
        self.backend, self.model, self.matrix = backend, model, matrix
        self.size = matrix.shape[0]
        self.work = self.size * (self.size + 1000)
        self.factor = backend.xp.matrix_transpose(
            backend.cholesky(model.field_cov(backend.xp, matrix))
        )

    def draw(self, draws: Draws, count: int) -> Array:
        return draws.normal(count, self.size) @ self.factor

    def to_sites(self, k: Array) -> Array:
        return self.matrix[k]


class VecchiaField(Field):
    """Each site is drawn given its neighbours alone. That recursion runs on the host."""

    def __init__(self, backend: Backend, model: Process, sites: np.ndarray, neighbors: int) -> None:
        self.backend, self.model, self.size = backend, model, len(sites)
        self.work = self.size * (30 * neighbors + 2000)
        self.sites = backend.asarray(np.ascontiguousarray(sites.T))
        order = max_min_order(sites)
        self.place = np.argsort(order)
        rows = conditioning_sets(sites, order, neighbors)
        law = krige(backend, self.sites, backend.asarray(rows, np.int64), model.variogram)
        self.sd = np.sqrt(np.r_[0, backend.to_host(law.variance[:, 0])])
        weights = np.r_[1, backend.to_host(law.weights[:, :, 0]).ravel()]
        starts = np.r_[0, 1 + np.arange(self.size) * rows.shape[1]]
        entries = (
            weights,
            np.r_[0, self.place[rows].ravel()].astype(np.int32),
            starts.astype(np.int32),
        )
        self.factor = scipy.sparse.csr_array(entries, shape=(self.size, self.size))
        self.factor.sum_duplicates()

    def draw(self, draws: Draws, count: int) -> Array:
        noise = self.backend.to_host(draws.normal(count, self.size)) * self.sd
        field = spsolve_triangular(self.factor, noise.T, unit_diagonal=True)
        return self.backend.asarray(field[self.place].T)

    def to_sites(self, k: Array) -> Array:
        xp, own = self.backend.xp, self.backend.xp.arange(self.size) == k[:, None]
        every = self.sites[:, None, :]
        first = xp.broadcast_to(self.sites[:, k][:, :, None], (len(every), *own.shape))
        second = xp.where(own, xp.roll(every, 1, axis=2), every)
        pairs = self.model.variogram.restrict(SitePairs.between(self.backend, first, second))
        return xp.where(own, 0.0, self.model.variogram.evaluate(pairs))


def make_field(backend: Backend, model: Process, sites: np.ndarray, neighbors: int | None) -> Field:
    try:
        if neighbors is not None and len(sites) > 1:
            if not isinstance(model, BrownResnick):
                raise ValueError("neighbors applies to the Brown-Resnick model only")
            return VecchiaField(backend, model, sites, min(neighbors, len(sites) - 1))
        remedy = "give neighbors=30 (--neighbors 30) for approximate draws"
        check_memory(
            backend, 48 * len(sites) ** 2, f"exact simulation at {len(sites):,} sites", remedy
        )
        return ExactField(
            backend,
            model,
            SemivariogramMatrices(backend, model.variogram, sites).at(model.variogram)[0],
        )
    except NotPositiveDefiniteError:
        raise not_valid(model) from None

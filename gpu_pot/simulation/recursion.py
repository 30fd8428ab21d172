"""Vecchia's recursion, which draws each site of a Gaussian field given its neighbours."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve_triangular

from ..backends.hashing import Draws
from ..hints import Array


class Recursion:
    """Each later site has sum(weights * field[set]) ~ N(0, variance). It runs on the host.

    The first sites of the `order` have no set. They are 0, unless a draw is given their values.
    """

    def __init__(
        self, order: np.ndarray, sets: np.ndarray, weights: np.ndarray, variance: np.ndarray
    ) -> None:
        size = len(order)
        first_count = size - len(sets)
        self._place_in_order = np.argsort(order)
        self._sd = np.sqrt(np.r_[np.zeros(first_count), variance])
        entries = np.r_[np.ones(first_count), weights.ravel()]
        columns = np.r_[np.arange(first_count), self._place_in_order[sets].ravel()]
        later_starts = first_count + np.arange(len(sets) + 1) * sets.shape[1]
        row_starts = np.r_[np.arange(first_count), later_starts]
        self._factor = scipy.sparse.csr_array(
            (entries, columns.astype(np.int32), row_starts.astype(np.int32)), shape=(size, size)
        )
        self._factor.sum_duplicates()

    def draw(self, draws: Draws, count: int, at_first: Array | None = None) -> Array:
        """Draws the field (count, I), with the values `at_first` (count, first sites) if given."""
        backend = draws.backend
        noise = backend.to_host(draws.normal(count, len(self._sd))) * self._sd
        if at_first is not None:
            noise[:, : at_first.shape[1]] = backend.to_host(at_first)
        in_order = spsolve_triangular(self._factor, noise.T, unit_diagonal=True)
        return backend.asarray(in_order[self._place_in_order].T)

    def covariance(self, sites: np.ndarray) -> np.ndarray:
        """Gives the covariance that the draws have at these sites, if the first are N(0, 1)."""
        picks = np.zeros((len(self._sd), len(sites)))
        picks[self._place_in_order[sites], np.arange(len(sites))] = 1
        loadings = spsolve_triangular(self._factor.T, picks, lower=False, unit_diagonal=True)
        loadings *= np.where(self._sd > 0, self._sd, 1)[:, None]
        return loadings.T @ loadings

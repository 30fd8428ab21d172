"""The law of each site given its conditioning set: the rows of Vecchia's sparse factor.

Under the Brown-Resnick intensity, sum(weights * y[set]) + offset is N(0, variance). The weights
are 1 on the site, and minus the ordinary kriging weights on its neighbours.

References
----------
Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes.
Journal of the Royal Statistical Society, Series B 50, 297-312.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..hints import Array
from .lags import pair_numbers
from .pairs import SitePairs
from .variogram import Variogram

_BYTES_PER_ENTRY = 200  # of a set's matrix, over all the temporary arrays


@dataclass
class Kriging:
    """The last axis of each array holds the value, and then its derivative in each parameter."""

    weights: Array  # (sets, size, 1 + parameters)
    offset: Array  # (sets, 1 + parameters)
    variance: Array

    def take(self, which: Array | slice) -> "Kriging":
        """Gives the laws of some of the sets."""
        return Kriging(self.weights[which], self.offset[which], self.variance[which])


class _Systems:
    """The kriging equations of some conditioning sets, factorised.

    In each set, position 0 is the site and position 1 its nearest neighbour k. Eliminating k from
    the equations leaves a positive definite system for the other neighbours.
    """

    def __init__(self, backend: Backend, matrix: Array, used: Array, padded: bool) -> None:
        xp = backend.xp
        self.backend = backend
        self.used = used  # 0 where a set's filling repeats its site
        self.to_k = matrix[:, 1, 2:]
        cov = self.to_k[:, :, None] + self.to_k[:, None, :] - matrix[:, 2:, 2:]
        if padded:
            cov = xp.where(used[:, :, None] * used[:, None, :] > 0, cov, xp.eye(used.shape[1]))
        self.factors = backend.cholesky(cov) if used.shape[1] else cov

    def solve(self, right: Array) -> tuple[Array, Array]:
        """Gives weights a that sum to 0, and the multiplier l, with G a + l = right."""
        xp = self.backend.xp
        on_others = right[:, :0]
        if self.used.shape[1]:
            differences = (right[:, :1] - right[:, 1:]) * self.used[:, :, None]
            on_others = self.backend.cholesky_solve(self.factors, differences)
        on_k = -xp.sum(on_others, axis=1, keepdims=True)
        multiplier = right[:, :1] - xp.sum(on_others * self.to_k[:, :, None], axis=1, keepdims=True)
        return xp.concat([on_k, on_others], axis=1), multiplier


class PairsWithinSets:
    """Gives the matrices G of sets of `size` sites, from one evaluation for each pair."""

    def __init__(self, backend: Backend, sites: Array, variogram: Variogram, size: int) -> None:
        self._backend = backend
        self._sites = sites
        self._variogram = variogram
        self._ends = [backend.asarray(index, np.int64) for index in np.triu_indices(size, 1)]
        self._pair_of_entry = backend.asarray(np.maximum(pair_numbers(size) - 1, 0), np.int64)
        self._off_diagonal = 1 - backend.xp.eye(size)

    def pairs(self, sets: Array, padded: bool) -> SitePairs:
        """Gives the pairs of each set. `padded` says that some sets repeat their first site."""
        xp = self._backend.xp
        places = self._sites[:, sets]
        ends = [xp.take(places, positions, axis=2) for positions in self._ends]
        if padded:  # a variogram is never asked about a site and itself
            same = sets[:, self._ends[0]] == sets[:, self._ends[1]]
            ends = [xp.where(same, end[:, :, :1], end) for end in ends]
        return self._variogram.restrict(SitePairs.between(self._backend, *ends))

    def matrices(self, values: Array) -> Array:
        """Gives the matrices (sets, size, size) of these values at the pairs."""
        return self._backend.xp.take(values, self._pair_of_entry, axis=1) * self._off_diagonal


def krige(
    backend: Backend, sites: Array, sets: Array, variogram: Variogram, names: Sequence[str] = ()
) -> Kriging:
    """Gives the law of the first site of each set, with its derivatives in these parameters.

    `sites` is (k, I) and `sets` is (sets, size), both on the device.
    """
    xp = backend.xp
    size = sets.shape[1]
    within = PairsWithinSets(backend, sites, variogram, size)

    def solve_piece(part: slice) -> Array:
        """Gives the weights, the offset and the variance, stacked along the second axis."""
        some = sets[part]
        used = xp.astype(some[:, 2:] != some[:, :1], xp.float64)
        padded = not bool(xp.all(used > 0))
        pairs = within.pairs(some, padded)
        matrix = within.matrices(variogram.evaluate(pairs))
        systems = _Systems(backend, matrix, used, padded)

        # Start from all the weight on k, and correct that.
        correction, offset = systems.solve((matrix[:, 1:, 0] - matrix[:, 1:, 1])[:, :, None])
        weights = xp.concat([xp.ones_like(offset), -correction], axis=1)
        weights[:, 1] -= 1
        variance = -xp.sum(weights * (matrix @ weights), axis=1, keepdims=True)
        values = xp.concat([weights, offset, variance], axis=1)
        if not names:
            return values

        products = [
            within.matrices(change) @ weights for change in variogram.gradient(pairs, names)
        ]
        d_right = xp.concat(products, axis=2)
        d_correction, d_offset = systems.solve(d_right[:, 1:])
        d_variance = -xp.sum(weights * d_right, axis=1, keepdims=True)
        d_own_weight = xp.zeros_like(d_variance)
        derivatives = xp.concat([d_own_weight, -d_correction, d_offset, d_variance], axis=1)
        return xp.concat([values, derivatives], axis=2)

    with backend.quiet():
        stacked = backend.in_pieces(sets.shape[0], _BYTES_PER_ENTRY * size * size, solve_piece)
    if not bool(xp.all(stacked[:, -1, 0] > 0)):
        raise NotPositiveDefiniteError("a site has no variance given its neighbours")
    return Kriging(stacked[:, :size], stacked[:, size], stacked[:, size + 1])


def krige_correlated(
    backend: Backend, sites: Array, sets: Array, variogram: Variogram
) -> tuple[Array, Array]:
    """Gives the weights (sets, size) and the variances, for a field with the correlation exp(-G).

    This is simple kriging, since that field's mean is known. The arguments are as for `krige`.
    """
    xp = backend.xp
    size = sets.shape[1]
    within = PairsWithinSets(backend, sites, variogram, size)

    def solve_piece(part: slice) -> Array:
        some = sets[part]
        used = xp.astype(some[:, 1:] != some[:, :1], xp.float64)
        correlation = xp.exp(-within.matrices(variogram.evaluate(within.pairs(some, True))))
        both_used = used[:, :, None] * used[:, None, :] > 0
        factors = backend.cholesky(xp.where(both_used, correlation[:, 1:, 1:], xp.eye(size - 1)))
        to_site = correlation[:, 1:, 0] * used
        weights = backend.cholesky_solve(factors, to_site[:, :, None])[:, :, 0]
        variance = 1 - xp.sum(weights * to_site, axis=1, keepdims=True)
        return xp.concat([xp.ones_like(variance), -weights, variance], axis=1)

    with backend.quiet():
        stacked = backend.in_pieces(sets.shape[0], _BYTES_PER_ENTRY * size * size, solve_piece)
    if not bool(xp.all(stacked[:, -1] > 0)):
        raise NotPositiveDefiniteError("a site has no variance given its neighbours")
    return stacked[:, :size], stacked[:, size]

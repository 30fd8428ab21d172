"""The law of each site given its conditioning set: the rows of Vecchia's sparse factor.

Under the Brown-Resnick intensity, sum(weights * y[row]) + offset is N(0, variance), where the
weights are 1 on the site and minus the ordinary kriging weights on its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.batch import Array
from .lags import pair_numbers
from .variogram import Variogram


@dataclass
class Kriging:
    """The last axis of each holds the value, and then its derivative in each parameter."""

    weights: Array  # (rows, size, 1 + parameters)
    offset: Array
    variance: Array


def _solve(backend: Backend, factors: Array, to_k: Array, used: Array, right: Array) -> Array:
    """Weights a that sum to 0, then the multiplier l, with G a + l = right on the neighbours.
    The first neighbour, k, is eliminated to leave a positive definite system."""
    xp = backend.xp
    rest = right[:, :0]
    if used.shape[1]:
        rest = backend.cholesky_solve(factors, (right[:, :1] - right[:, 1:]) * used[:, :, None])
    multiplier = right[:, :1] - xp.sum(rest * to_k[:, :, None], axis=1, keepdims=True)
    return xp.concat([-xp.sum(rest, axis=1, keepdims=True), rest, multiplier], axis=1)


def krige(
    backend: Backend, sites: Array, rows: Array, variogram: Variogram, names: Sequence[str] = ()
) -> Kriging:
    """`sites` is (k, I) and `rows` holds conditioning sets, both on the device."""
    xp, size = backend.xp, rows.shape[1]
    first, second = (backend.asarray(i, np.int64) for i in np.triu_indices(size, 1))
    index = backend.asarray(np.maximum(pair_numbers(size) - 1, 0), np.int64)
    apart, eye = 1 - xp.eye(size), xp.eye(size - 2)

    def piece(part: slice) -> Array:
        sets = rows[part]
        places = sites[:, sets]
        lags = xp.take(places, first, axis=2) - xp.take(places, second, axis=2)
        used = xp.astype(sets[:, 2:] != sets[:, :1], xp.float64)
        padded = not bool(xp.all(used > 0))
        if padded:  # a row's filling repeats its site, and a variogram is not asked about lag 0
            same = sets[:, first] == sets[:, second]
            lags = xp.where(same, lags[:, :, :1], lags)
        matrix = xp.take(variogram.evaluate(backend, lags), index, axis=1) * apart
        to_k = matrix[:, 1, 2:]
        cov = to_k[:, :, None] + to_k[:, None, :] - matrix[:, 2:, 2:]
        if padded:
            cov = xp.where(used[:, :, None] * used[:, None, :] > 0, cov, eye)
        factors = backend.cholesky(cov) if size > 2 else cov

        # Start from all the weight on k, and correct that.
        solved = _solve(
            backend, factors, to_k, used, (matrix[:, 1:, 0] - matrix[:, 1:, 1])[:, :, None]
        )
        weights = xp.concat([xp.ones_like(solved[:, :1]), -solved[:, :-1]], axis=1)
        weights[:, 1] -= 1
        variance = -xp.sum(weights * (matrix @ weights), axis=1, keepdims=True)
        out = xp.concat([weights, solved[:, -1:], variance], axis=1)
        if not names:
            return out
        slopes = variogram.slopes(backend, lags, names)
        moved = xp.concat([(xp.take(s, index, axis=1) * apart) @ weights for s in slopes], axis=2)
        solved = _solve(backend, factors, to_k, used, moved[:, 1:])
        variance = -xp.sum(weights * moved, axis=1, keepdims=True)
        rates = xp.concat(
            [xp.zeros_like(variance), -solved[:, :-1], solved[:, -1:], variance], axis=1
        )
        return xp.concat([out, rates], axis=2)

    with backend.quiet():
        out = backend.in_pieces(rows.shape[0], 200 * size * size, piece)
    if not bool(xp.all(out[:, -1, 0] > 0)):
        raise NotPositiveDefiniteError("a site has no variance given its neighbours")
    return Kriging(out[:, :size], out[:, size], out[:, size + 1])

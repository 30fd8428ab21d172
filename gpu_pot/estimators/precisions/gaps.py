"""The precision matrix T of the Brown-Resnick intensity, and its forms with sites left out.

T is the inverse of S off the row and column of any reference site, with rows that sum to zero.
Leaving out the sites M gives T - R' H, with R = T[M] and H = inv(T[M, M]) R. So one large
factorisation serves all events, and each pattern of gaps adds a small one.
"""

from ...backends import Backend
from ...hints import Array, Namespace


def precision_matrix(backend: Backend, matrix: Array, k: int) -> tuple[Array, Array]:
    """Gives T and log det S from G, which it overwrites. The result is the same for every k."""
    xp = backend.xp
    to_k = matrix[k].copy()
    # This is S, with a unit row and column standing in for site k.
    matrix *= -1
    matrix += to_k
    matrix += to_k[:, None]
    matrix[k, k] = 1.0
    precision, log_determinant = backend.invert(matrix)
    precision[k, k] = 0.0
    row_sums = xp.sum(precision, axis=1)
    precision[k] = precision[:, k] = -row_sums
    precision[k, k] = xp.sum(row_sums)
    return precision, log_determinant


class Precision:
    """T as `full`, and log det S, from the matrix G. Any site k will do as the reference."""

    def __init__(self, backend: Backend, matrix: Array, k: int) -> None:
        self.backend = backend
        self.full, self.log_determinant = precision_matrix(backend, matrix.copy(), k)

    def weighted_square(self, weights: Array) -> Array:
        """Gives T diag(weights) T, as far as a change of G can tell. It may overwrite T."""
        xp = self.backend.xp
        self.full *= xp.sqrt(weights)[:, None]
        return xp.matrix_transpose(self.full) @ self.full


def rows_times(xp: Namespace, rows: Array, matrix: Array) -> Array:
    """Gives rows @ matrix as one product, however the rows are stacked."""
    return xp.reshape(xp.reshape(rows, (-1, rows.shape[-1])) @ matrix, rows.shape)


class ReducedPrecisions:
    """The precision matrices of several patterns of gaps, which are never formed.

    `missing` is (patterns, gaps), and is padded with -1. Where there are gaps, `missing_rows` is R
    and `regression` is H.
    """

    def __init__(
        self, backend: Backend, full: Array, log_determinant: Array, missing: Array
    ) -> None:
        xp = backend.xp
        self._xp = xp
        self._missing = xp.maximum(missing, 0)
        self.full = full
        self.has_gaps = missing.shape[1] > 0
        self.diagonal = xp.linalg.diagonal(full)[None]
        self.log_determinant = log_determinant[None]  # of each pattern's S
        if not self.has_gaps:
            return
        is_real = missing >= 0
        block = full[self._missing[:, :, None], self._missing[:, None, :]]
        block = xp.where(is_real[:, :, None] & is_real[:, None, :], block, xp.eye(missing.shape[1]))
        inverse, block_log_determinant = backend.invert(block)
        self.missing_rows = full[self._missing] * is_real[:, :, None]
        self.regression = inverse @ self.missing_rows
        self.diagonal = self.diagonal - xp.sum(self.missing_rows * self.regression, axis=1)
        self.log_determinant = log_determinant + block_log_determinant

    def times(self, z: Array) -> Array:
        """Gives each pattern's precision matrix times z, which is (patterns, events, sites)."""
        xp = self._xp
        product = rows_times(xp, z, self.full)
        if not self.has_gaps:
            return product
        missing = xp.broadcast_to(self._missing[:, None], (*z.shape[:2], self._missing.shape[1]))
        return product - xp.take_along_axis(product, missing, axis=2) @ self.regression

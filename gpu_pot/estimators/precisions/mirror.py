"""The precision matrix T where the sites are their own mirror image, as those of a grid are.

Say that site I - 1 - i lies opposite site i through the centre. Under a stationary variogram, the
means of the opposite pairs are then independent of their differences. So T comes from two matrices
of half its size, for a quarter of the work.
"""

import math

import numpy as np

from ...backends import Backend
from ...hints import Array
from .gaps import Precision, precision_matrix

_SAME_PLACE = 1e-13  # of the region's span: places that are closer differ only by rounding
_LEAST_SITES = 64  # below which the saving is nothing


def is_mirrored(sites: np.ndarray) -> bool:
    """Says whether the sites in reverse order are their own images through the centre."""
    centres = sites + sites[::-1]
    is_exact = np.ptp(centres, axis=0).max() <= _SAME_PLACE * np.ptp(sites, axis=0).max()
    return len(sites) >= _LEAST_SITES and bool(is_exact)


class MirroredPrecision(Precision):
    """With an odd number of sites, the central one is a mean of its own, and has no difference."""

    def __init__(self, backend: Backend, matrix: Array) -> None:
        xp = backend.xp
        self.backend = backend
        self._size = size = matrix.shape[0]
        self._pairs = pairs = size // 2
        means = size - pairs
        same_side = matrix[:means, :means]
        opposite = xp.flip(matrix, axis=1)[:means, :means]
        across = xp.linalg.diagonal(opposite)
        # These are twice the semivariogram of the means, and twice the covariance of half the
        # differences. The factors of 2 cancel against the change of variables.
        of_means = same_side + opposite
        of_means -= across[:, None] / 2
        of_means -= across / 2
        of_differences = opposite[:pairs, :pairs] - same_side[:pairs, :pairs]
        self._of_means, log_of_means = precision_matrix(backend, of_means, means - 1)
        self._of_differences, log_of_differences = backend.invert(of_differences)
        self.full = self._unfold(self._of_means, self._of_differences)
        self.log_determinant = log_of_means + log_of_differences + (1 - size % 2) * math.log(2)

    def _unfold(self, of_means: Array, of_differences: Array) -> Array:
        """Gives the matrix over the sites of a quadratic form in the means and the differences."""
        xp = self.backend.xp
        pairs = self._pairs
        means = self._size - pairs
        whole = xp.empty((self._size, self._size))
        opposite = xp.flip(whole, axis=1)
        whole[:pairs, :pairs] = (of_means[:pairs, :pairs] + of_differences) / 2
        opposite[:pairs, :pairs] = (of_means[:pairs, :pairs] - of_differences) / 2
        if means > pairs:
            to_centre = of_means[pairs, :pairs]
            whole[:pairs, pairs] = whole[pairs, :pairs] = opposite[pairs, :pairs] = to_centre
            whole[pairs, pairs] = 2 * of_means[pairs, pairs]
        whole[means:] = xp.flip(whole[:pairs])
        return whole

    def weighted_square(self, weights: Array) -> Array:
        # A change of G has the sites' symmetry, so it sees only the mean of two opposite weights.
        xp = self.backend.xp
        pairs = self._pairs
        shared = ((weights + xp.flip(weights)) / 2)[: self._size - pairs]
        shared[pairs:] *= 2
        roots = xp.sqrt(shared)[:, None]
        of_means = self._of_means * roots
        of_differences = self._of_differences * roots[:pairs]
        squares = (xp.matrix_transpose(half) @ half for half in (of_means, of_differences))
        return self._unfold(*squares)

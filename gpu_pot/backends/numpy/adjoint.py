"""From the integrand's slopes to the gradient in the limits and the covariance."""

import numpy as np

from ..batch import Batch, Integrals, Request
from .cholesky import Factor
from .integrand import Slopes


def _in_factor(factor: Factor, slopes: Slopes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives the gradients in both limits together, in the lower limit, and in the factor.

    They are (problems, n), (problems, n) and (problems, n, n), in the factor's order.
    """
    count, n = factor.upper.shape
    every = np.arange(count)[:, None]
    position = np.arange(n)
    fixed = position < factor.given[:, None]
    free = ~fixed & (position < factor.size[:, None])
    at = np.where(free, position - factor.given[:, None], 0)  # its place in the standard form
    root = factor.matrix[:, position, position]
    has_lower = free & (factor.lower > -np.inf)
    has_upper = free & (factor.upper < np.inf)

    both = np.where(has_lower | has_upper, slopes.both[every, at] / root, 0)
    lower = np.where(has_lower, np.where(has_upper, slopes.lower[every, at] / root, both), 0)
    outer = slopes.outer[every[:, None], at[:, :, None], at[:, None, :]]
    d_factor = np.tril(np.where(free[:, :, None] & free[:, None, :], -outer, 0), -1)
    d_factor /= root[:, :, None]
    # The estimate does not change when a row and its limits are scaled together.
    moved = both * np.where(has_upper, factor.upper, np.where(has_lower, factor.lower, 0))
    moved -= np.where(has_lower & has_upper, lower * factor.width, 0)
    diagonal = -(moved + (d_factor * factor.matrix).sum(axis=2)) / root

    # A given value acts through its own density, and through the means of the later rows.
    for j in reversed(range(int(factor.given.max()))):
        through_means = (factor.matrix[:, j + 1 :, j] * both[:, j + 1 :]).sum(axis=1)
        d_given = -(factor.value[:, j] + through_means) / root[:, j]
        both[:, j] = np.where(fixed[:, j], d_given, both[:, j])
    d_factor[:, position, position] = np.where(fixed, -1 / root, diagonal)
    d_factor -= np.tril(both[:, :, None] * factor.value[:, None, :])
    return both, lower, d_factor


def write_gradients(
    batch: Batch,
    request: Request,
    ids: np.ndarray,
    factor: Factor,
    slopes: Slopes,
    out: Integrals,
) -> None:
    """Writes these problems' gradients into `out`, in the order of the batch's `index`."""
    both, lower, d_factor = _in_factor(factor, slopes)
    n = both.shape[1]
    # Differentiate back through the Cholesky factorisation.
    inner = np.tril(factor.matrix.mT @ d_factor)
    inverse = np.linalg.inv(factor.matrix)
    d_cov = inverse.mT @ (inner + np.tril(inner, -1).mT) @ inverse / 2

    order = factor.order
    rows = ids[:, None]
    out.d_upper[rows, order] = both - lower
    if out.d_lower is not None:
        out.d_lower[rows, order] = lower
    if request.directions is None:
        out.d_cov[rows[:, None], order[:, :, None], order[:, None, :]] = d_cov
        return
    sites = np.where(np.arange(n) < factor.size[:, None], batch.index[rows, order], 0)
    anchor = batch.table["anchor"][rows]
    matrix = batch.table["matrix"][rows]
    block = matrix[:, None], sites[:, :, None], sites[:, None]
    for d, change in enumerate(request.directions):
        plain = (d_cov * change[block]).sum(axis=(1, 2))
        anchored = 2 * (d_cov.sum(axis=2) * change[matrix, anchor, sites]).sum(axis=1) - plain
        out.d_directions[ids, d] = np.where(anchor[:, 0] >= 0, anchored, plain)

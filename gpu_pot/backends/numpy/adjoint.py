"""From the integrand's slopes to the gradient in the limits and the covariance."""

import numpy as np

from ..batch import Batch, Integrals, Request
from .cholesky import Factor
from .integrand import Slopes


def _in_factor(factor: Factor, slopes: Slopes) -> list[np.ndarray]:
    """Gradients in both limits, in the lower limit and in the factor."""
    count, n = factor.upper.shape
    every, position = np.arange(count)[:, None], np.arange(n)
    fixed = position < factor.given[:, None]
    free = ~fixed & (position < factor.size[:, None])
    at = np.where(free, position - factor.given[:, None], 0)  # its place in the standard form
    root = factor.matrix[:, position, position]
    has_lower, has_upper = free & (factor.lower > -np.inf), free & (factor.upper < np.inf)

    both = np.where(has_lower | has_upper, slopes.both[every, at] / root, 0)
    lower = np.where(has_lower, np.where(has_upper, slopes.lower[every, at] / root, both), 0)
    outer = slopes.outer[every[:, None], at[:, :, None], at[:, None, :]]
    d_factor = np.tril(np.where(free[:, :, None] & free[:, None, :], -outer, 0), -1)
    d_factor /= root[:, :, None]
    # The estimate does not change when a row and its limits are scaled together.
    moved = both * np.where(has_upper, factor.upper, np.where(has_lower, factor.lower, 0))
    moved -= np.where(has_lower & has_upper, lower * factor.width, 0)
    diagonal = -(moved + (d_factor * factor.matrix).sum(axis=2)) / root

    for j in reversed(range(int(factor.given.max()))):
        pull = factor.value[:, j] + (factor.matrix[:, j + 1 :, j] * both[:, j + 1 :]).sum(axis=1)
        both[:, j] = np.where(fixed[:, j], -pull / root[:, j], both[:, j])
    d_factor[:, position, position] = np.where(fixed, -1 / root, diagonal)
    d_factor -= np.tril(both[:, :, None] * factor.value[:, None, :])
    return [both, lower, d_factor]


def write_gradients(
    batch: Batch,
    request: Request,
    ids: np.ndarray,
    factor: Factor,
    slopes: Slopes,
    out: Integrals,
) -> None:
    both, lower, d_factor = _in_factor(factor, slopes)
    n = both.shape[1]
    inner = np.tril(factor.matrix.mT @ d_factor)
    inverse = np.linalg.inv(factor.matrix)
    d_cov = inverse.mT @ (inner + np.tril(inner, -1).mT) @ inverse / 2

    order, rows = factor.order, ids[:, None]
    out.d_upper[rows, order] = both - lower
    if out.d_lower is not None:
        out.d_lower[rows, order] = lower
    if request.directions is None:
        out.d_cov[rows[:, None], order[:, :, None], order[:, None, :]] = d_cov
        return
    sites = np.where(np.arange(n) < factor.size[:, None], batch.index[rows, order], 0)
    anchor, matrix = batch.table["anchor"][rows], batch.table["matrix"][rows]
    for d, change in enumerate(request.directions):
        plain = (d_cov * change[matrix[:, None], sites[:, :, None], sites[:, None]]).sum(
            axis=(1, 2)
        )
        anchored = 2 * (d_cov.sum(axis=2) * change[matrix, anchor, sites]).sum(axis=1) - plain
        out.d_directions[ids, d] = np.where(anchor[:, 0] >= 0, anchored, plain)

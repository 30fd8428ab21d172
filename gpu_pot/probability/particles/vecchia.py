"""Vecchia's approximation of a normal law: each coordinate given its m nearest earlier ones.

The neighbours come from the max-min order, in which the approximation is closest. See Cao, J. and
Katzfuss, M. (2023), Linear-cost Vecchia approximation of multivariate normal probabilities,
arXiv:2311.09426.
"""

from typing import NamedTuple

import numpy as np

from ...backends.base import Backend, NotPositiveDefiniteError
from ...backends.elimination import Conditionals
from .covariances import Covariance

_VALUES_AT_ONCE = 1 << 18  # of the sets' matrices, so that they stay in cache
_LEAST_VARIANCE = 1e-12


class Vecchia(NamedTuple):
    """The approximation on the correlation scale, and a finer one by which to judge it."""

    order: np.ndarray  # the coordinate that each step draws
    law: Conditionals
    finer: Conditionals  # with twice as many neighbours


def _in_order_of_sweep(sets: np.ndarray, sweep: np.ndarray) -> np.ndarray:
    """Moves each row to just before it is needed, so that particles finish one place at a time."""
    wanted = np.argsort(sweep)
    for row in sets[::-1]:
        wanted[row] = np.minimum(wanted[row], wanted[row[0]])
    return sets[np.argsort(wanted[sets[:, 0]], kind="stable")]


def _regress(factor: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the weights on the first few neighbours, and the variance that they leave.

    Each Cholesky factor of the stack has the coordinate itself in its last row.
    """
    weights = factor[:, -1, :count].copy()
    for k in reversed(range(count)):
        weights[:, k] /= factor[:, k, k]
        weights[:, :k] -= weights[:, k, None] * factor[:, k, :k]
    return weights, np.sum(factor[:, -1, count:] ** 2, axis=1)


def _factors(
    backend: Backend, covariance: Covariance, sd: np.ndarray, sets: np.ndarray
) -> np.ndarray:
    """Gives the Cholesky factors of these sets' correlations, with each coordinate itself last."""
    members = np.roll(sets, -1, axis=1)
    size = members.shape[1]
    later, earlier = np.tril_indices(size, -1)
    is_used = np.column_stack([sets[:, 1:] != sets[:, :1], np.ones(len(sets), dtype=bool)])
    scale = is_used / sd[members]
    below = covariance.between(members[:, later], members[:, earlier])
    if not np.isfinite(below).all():
        raise ValueError("cov has a NaN or infinite entry")
    below *= scale[:, later] * scale[:, earlier]
    # A gather fills the symmetric matrices faster than two scatters would.
    pair = np.full((size, size), len(later))
    pair[later, earlier] = pair[earlier, later] = np.arange(len(later))
    matrices = np.take(np.column_stack([below, np.ones(len(sets))]), pair, axis=1)
    return backend.to_host(backend.cholesky(backend.asarray(matrices)))


def approximate(backend: Backend, covariance: Covariance, count: int) -> Vecchia:
    """Gives the approximation with that many neighbours, or raises NotPositiveDefiniteError."""
    size = covariance.size
    widths = [max(min(width, size - 1), 1) for width in (count, 2 * count)]
    sets = _in_order_of_sweep(covariance.sets(widths[1]), covariance.sweep())
    order = sets[:, 0]
    neighbours = np.where(sets[:, 1:] == sets[:, :1], 0, np.argsort(order)[sets[:, 1:]])
    laws = [
        Conditionals(
            neighbours[:, :width].astype(np.int32), np.empty((size, width)), np.empty(size)
        )
        for width in widths
    ]
    sd = np.sqrt(covariance.variances())
    step = max(_VALUES_AT_ONCE // sets.shape[1] ** 2, 1)
    for first in range(0, size, step):
        rows = slice(first, first + step)
        factor = _factors(backend, covariance, sd, sets[rows])
        for law in laws:
            law.weights[rows], law.variance[rows] = _regress(factor, law.weights.shape[1])
    if laws[1].variance.min() < _LEAST_VARIANCE:
        raise NotPositiveDefiniteError("a coordinate has no variance given its neighbours")
    return Vecchia(order, *laws)

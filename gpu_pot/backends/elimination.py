"""Adds a diagonal to the precision of a Vecchia law, and factorises the sum on the same pattern.

The coordinates are eliminated from the last to the first. Each leaves a precision between every two
of its neighbours. Unless one of them is a neighbour of the other, that goes to their diagonal
instead, which changes nothing for a flat field. In max-min order little is lost: see Schafer, F.,
Katzfuss, M. and Owhadi, H. (2021), Sparse Cholesky factorization by Kullback-Leibler minimization,
SIAM Journal on Scientific Computing 43, A2019-A2046.

Each step waits for the one before, so this runs on the host. kernels/cpu/elimination.h compiles it.
"""

from typing import NamedTuple

import numpy as np


class Conditionals(NamedTuple):
    """The law of each of d coordinates given its neighbours. Row j has min(j, m) of them."""

    neighbours: np.ndarray  # (d, m), as int32, and then filled with zeros
    weights: np.ndarray  # (d, m), likewise
    variance: np.ndarray  # (d,)


def eliminate(
    prior: Conditionals, added: np.ndarray, right: np.ndarray, is_safe: bool
) -> tuple[Conditionals, np.ndarray]:
    """Gives the law whose precision is about the prior's plus diag(added), and solves with it.

    With large weights of both signs, that can break down. It cannot if it `is_safe`, when the size
    of each dropped entry goes to the diagonal in place of the entry, but it is then less close.
    """
    size, width = prior.neighbours.shape
    weights = np.zeros((size, width))  # until its turn, a row gathers off-diagonal precision
    precision = added.copy()
    solution = right.copy()
    place = np.full(size, width)  # of each coordinate among the present row's neighbours
    is_used = np.arange(width) < np.arange(size)[:, None]
    for j in reversed(range(size)):
        count = min(j, width)
        near = prior.neighbours[j, :count]
        own = 1 / prior.variance[j]
        precision[j] = own + max(precision[j], 0)
        from_prior = prior.weights[j, :count]
        coupling = from_prior * own - weights[j, :count]
        weights[j, :count] = row = coupling / precision[j]

        left = np.zeros((count, width + 1))  # its last column serves the pairs that are dropped
        left[:, :count] = own * np.outer(from_prior, from_prior) - np.outer(row, coupling)
        place[near] = np.arange(count)
        among = place[prior.neighbours[near]]
        kept = np.take_along_axis(left, among, axis=1) * is_used[near]
        weights[near] += kept
        place[near] = width
        own_entries = left.diagonal()
        if is_safe:
            left, kept = np.abs(left), np.abs(kept)
        dropped = left.sum(axis=1) - left.diagonal() - kept.sum(axis=1)
        dropped -= np.bincount(among.ravel(), kept.ravel(), width + 1)[:count]
        precision[near] += own_entries + dropped
        solution[near] += row * solution[j]

    for j in range(size):
        solution[j] = solution[j] / precision[j] + weights[j] @ solution[prior.neighbours[j]]
    return Conditionals(prior.neighbours, weights, 1 / precision), solution

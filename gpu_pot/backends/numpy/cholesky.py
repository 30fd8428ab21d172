"""The Cholesky factorisation with variable prioritisation, over a stack of problems.

Prioritisation takes next the coordinate that is least likely to lie within its limits, given
typical values of the earlier ones. See Genz, A. and Bretz, F. (2009), Computation of Multivariate
Normal and t Probabilities, Springer.
"""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ..batch import FAILED, REGULAR, SINGULAR, Batch
from ..truncated import Truncated

_NO_VARIANCE = 1e-12  # the share of its variance below which a row has none left
_ROUNDING = 1e3  # how many times that share rounding may take a variance below zero


@dataclass
class Factor:
    """The Cholesky factors of a stack of problems, as in kernels/layout.cuh.

    Arrays are (problems, n) in the factor's order, unless noted. n is the largest size.
    """

    size: np.ndarray  # (problems,): the number of rows
    given: np.ndarray  # (problems,): the number of leading rows whose values are fixed
    order: np.ndarray  # each row's position in the batch's `index`
    matrix: np.ndarray  # (problems, n, n), lower triangular
    lower: np.ndarray  # the limit, less the row's mean conditional on the given rows
    upper: np.ndarray  # likewise
    width: np.ndarray  # upper - lower, taken before the mean could cost it digits
    value: np.ndarray  # standardised values of the given rows, else 0
    lead: np.ndarray  # the row itself or, with no variance left, the one whose interval it narrows
    status: np.ndarray  # (problems,): REGULAR, SINGULAR or FAILED
    log_density: np.ndarray  # (problems,): of the given rows


@dataclass
class Standard:
    """The free rows of the factors, divided by their diagonal and moved to the front.

    Arrays are (problems, n) unless noted. n is the largest number of free rows.
    """

    size: np.ndarray  # (problems,): the number of free rows
    rows: np.ndarray  # (problems, n, n), strictly lower triangular
    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray
    waits: np.ndarray  # the next row has the same lead


def _gather(batch: Batch, ids: np.ndarray, order: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Gives the problems' covariances in this order, (problems, n, n), padded with an identity."""
    sites = np.where(used, np.take_along_axis(batch.index[ids], order, axis=1), 0)
    matrix = batch.table["matrix"][ids, None]
    anchor = batch.table["anchor"][ids, None]
    block = batch.matrices[matrix[:, None], sites[:, :, None], sites[:, None, :]]
    to_anchor = batch.matrices[matrix, anchor, sites]
    anchored = to_anchor[:, :, None] + to_anchor[:, None, :] - block
    cov = np.where(anchor[:, None] >= 0, anchored, block)
    return np.where(used[:, :, None] & used[:, None, :], cov, np.eye(order.shape[1]))


def _scores(law: Truncated, upper: np.ndarray, boxed: bool) -> np.ndarray:
    """Gives each row's priority, where the lowest goes first.

    Scores are rounded as in kernels/cholesky.cuh, so that both break ties alike.
    """
    score = -np.log2(np.maximum(-law.log_mass() / np.log(2), 1e-9)) if boxed else upper
    return np.rint(np.clip(score, -1e5, 1e5) * 65536)


def factorise(batch: Batch, ids: np.ndarray, merge: bool) -> Factor:
    """Factorises these problems' covariances, in the batch's order or else by prioritisation.

    With `merge`, a row with no variance left narrows the interval of an earlier one. Without it,
    such a row makes its problem fail.
    """
    size = batch.table["size"][ids]
    given = batch.table["given"][ids]
    count = len(ids)
    n = max(int(size.max()), 1)
    every = np.arange(count)
    position = np.arange(n)
    used = position < size[:, None]
    order = np.tile(position, (count, 1)) if batch.order is None else batch.order[ids, :n]
    cov = _gather(batch, ids, order, used)
    upper = np.where(used, np.take_along_axis(batch.upper[ids], order, axis=1), np.inf)
    lower = np.full_like(upper, -np.inf)
    if batch.lower is not None:
        lower = np.where(used, np.take_along_axis(batch.lower[ids], order, axis=1), lower)

    matrix = np.zeros_like(cov)
    source = np.tile(position, (count, 1))  # each row's place in `cov`, which is never reordered
    variance = cov[:, position, position]  # conditional on the rows so far
    floor = _NO_VARIANCE * variance
    expected = np.zeros((count, n))  # the mean, at typical values of the rows so far
    mean = np.zeros((count, n))  # the mean, conditional on the given rows
    value = np.zeros((count, n))
    lead = source.copy()
    status = np.zeros(count, dtype=np.int32)
    for j in range(n):
        fixed = j < given
        typical = np.zeros(count)
        if batch.order is None:
            # Bring forward the row whose interval is least likely.
            scale = 1 / np.sqrt(np.maximum(variance[:, j:], 1e-300))
            low = (lower - expected)[:, j:] * scale
            high = (upper - expected)[:, j:] * scale
            law = Truncated(np, scipy.special, low, high, (upper - lower)[:, j:] * scale)
            score = _scores(law, high, batch.lower is not None)
            score = np.where(variance[:, j:] > floor[:, j:], score, -np.inf)
            best = np.where(fixed, 0, np.argmin(np.where(used[:, j:], score, np.inf), axis=1))
            typical = law.mean()[every, best]
            pivot = best + j
            for array in (matrix, source, order, lower, upper, variance, floor, expected, mean):
                array[every, j], array[every, pivot] = array[every, pivot], array[every, j]

        varies = variance[:, j] > floor[:, j]
        follows = ~varies & (j > given) & (variance[:, j] >= -_ROUNDING * floor[:, j])
        lead[:, j] = np.where(follows, lead[:, j - 1], j)
        if_constant = np.where(follows & merge, SINGULAR, FAILED)
        status = np.maximum(status, np.where(varies, REGULAR, if_constant))

        # Find column j, and condition the later rows on it.
        matrix[:, j, j] = np.sqrt(np.where(varies, variance[:, j], 0))
        scale = np.where(varies, 1 / matrix[:, j, j], 0)
        column = cov[every[:, None], source[:, j, None], source[:, j + 1 :]]
        column -= (matrix[:, j + 1 :, :j] @ matrix[:, j, :j, None])[:, :, 0]
        column = column * scale[:, None]
        matrix[:, j + 1 :, j] = column
        variance[:, j + 1 :] -= column**2
        value[:, j] = np.where(fixed, (upper[:, j] - mean[:, j]) * scale, 0)
        mean[:, j + 1 :] += column * value[:, j, None]
        expected[:, j + 1 :] += column * np.where(fixed, value[:, j], typical)[:, None]

    terms = -(value**2) / 2 - np.log(matrix[:, position, position]) - np.log(2 * np.pi) / 2
    log_density = np.where(position < given[:, None], terms, 0).sum(axis=1)
    # A problem that failed goes on with the others, so it needs a harmless factor.
    matrix[status == FAILED] = np.eye(n)
    lead[status == FAILED] = position
    return Factor(
        size=size,
        given=given,
        order=order,
        matrix=matrix,
        lower=lower - mean,
        upper=upper - mean,
        width=upper - lower,
        value=value,
        lead=lead,
        status=status,
        log_density=log_density,
    )


def standard_form(factor: Factor) -> Standard:
    """Drops the given rows, and scales each free row so that its own draw has a weight of 1."""
    size = factor.size - factor.given
    n = max(int(size.max()), 1)
    every = np.arange(len(size))[:, None]
    used = np.arange(n) < size[:, None]
    position = np.where(used, factor.given[:, None] + np.arange(n), 0)
    lead = np.where(used, factor.lead[every, position], 0)
    scale = 1 / factor.matrix[every, position, lead]
    waits = np.zeros_like(used)
    waits[:, :-1] = (lead[:, 1:] == lead[:, :-1]) & used[:, 1:]
    # Rows with one lead share one draw, made at the last of them. The lead's column moves there.
    rows = factor.matrix[every[:, None], position[:, :, None], lead[:, None, :]] * scale[:, :, None]
    rows = np.tril(np.where(used[:, :, None] & ~waits[:, None, :], rows, 0), -1)
    # A negative scale exchanges the limits.
    ends = factor.lower[every, position] * scale, factor.upper[every, position] * scale
    lower = np.where(used, np.minimum(*ends), -np.inf)
    upper = np.where(used, np.maximum(*ends), np.inf)
    width = np.where(used, factor.width[every, position] * np.abs(scale), np.inf)
    return Standard(size, rows, lower, upper, width, waits)

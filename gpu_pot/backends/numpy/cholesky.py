"""The Cholesky factorisation with variable prioritisation, over a stack of problems."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ..batch import FAILED, SINGULAR, Batch
from ..truncated import Truncated


@dataclass
class Factor:
    """Everything is in the factor's order. See kernels/layout.cuh."""

    size: np.ndarray
    given: np.ndarray
    order: np.ndarray
    matrix: np.ndarray
    lower: np.ndarray  # less the mean given the given rows
    upper: np.ndarray
    width: np.ndarray
    value: np.ndarray  # standardised values of the given rows, else 0
    lead: np.ndarray
    status: np.ndarray
    log_density: np.ndarray


@dataclass
class Standard:
    """The free rows over their diagonal, moved to the front."""

    size: np.ndarray
    rows: np.ndarray  # strictly lower triangular
    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray
    waits: np.ndarray  # the next row has the same lead


def _gather(batch: Batch, ids: np.ndarray, order: np.ndarray, used: np.ndarray) -> np.ndarray:
    sites = np.where(used, np.take_along_axis(batch.index[ids], order, axis=1), 0)
    matrix, anchor = batch.table["matrix"][ids, None], batch.table["anchor"][ids, None]
    block = batch.matrices[matrix[:, None], sites[:, :, None], sites[:, None, :]]
    to_anchor = batch.matrices[matrix, anchor, sites]
    anchored = to_anchor[:, :, None] + to_anchor[:, None, :] - block
    cov = np.where(anchor[:, None] >= 0, anchored, block)
    return np.where(used[:, :, None] & used[:, None, :], cov, np.eye(order.shape[1]))


def _scores(law: Truncated, upper: np.ndarray, boxed: bool) -> np.ndarray:
    """Lowest first, rounded as in kernels/cholesky.cuh so that both break ties alike."""
    score = -np.log2(np.maximum(-law.log_mass() / np.log(2), 1e-9)) if boxed else upper
    return np.rint(np.clip(score, -1e5, 1e5) * 65536)


def factorise(batch: Batch, ids: np.ndarray, merge: bool) -> Factor:
    size, given = batch.table["size"][ids], batch.table["given"][ids]
    count, n = len(ids), max(int(size.max()), 1)
    every, position = np.arange(count), np.arange(n)
    used = position < size[:, None]
    order = np.tile(position, (count, 1)) if batch.order is None else batch.order[ids, :n]
    cov = _gather(batch, ids, order, used)
    upper = np.where(used, np.take_along_axis(batch.upper[ids], order, axis=1), np.inf)
    lower = np.full_like(upper, -np.inf)
    if batch.lower is not None:
        lower = np.where(used, np.take_along_axis(batch.lower[ids], order, axis=1), lower)

    matrix, source = np.zeros_like(cov), np.tile(position, (count, 1))
    variance = cov[:, position, position]
    floor = 1e-12 * variance
    expected, mean, value = np.zeros((3, count, n))
    lead, status = source.copy(), np.zeros(count, dtype=np.int32)
    for j in range(n):
        fixed, typical = j < given, np.zeros(count)
        if batch.order is None:
            scale = 1 / np.sqrt(np.maximum(variance[:, j:], 1e-300))
            low, high = ((limit - expected)[:, j:] * scale for limit in (lower, upper))
            law = Truncated(np, scipy.special, low, high, (upper - lower)[:, j:] * scale)
            score = _scores(law, high, batch.lower is not None)
            score = np.where(variance[:, j:] > floor[:, j:], score, -np.inf)
            pivot = np.where(fixed, 0, np.argmin(np.where(used[:, j:], score, np.inf), axis=1))
            typical, pivot = law.mean()[every, pivot], pivot + j
            for a in (matrix, source, order, lower, upper, variance, floor, expected, mean):
                a[every, j], a[every, pivot] = a[every, pivot], a[every, j]

        alive = variance[:, j] > floor[:, j]
        follows = ~alive & (j > given) & (variance[:, j] >= -1e3 * floor[:, j])
        lead[:, j] = np.where(follows, lead[:, j - 1], j)
        status = np.maximum(status, np.where(alive, 0, np.where(follows & merge, SINGULAR, FAILED)))
        matrix[:, j, j] = np.sqrt(np.where(alive, variance[:, j], 0))
        scale = np.where(alive, 1 / matrix[:, j, j], 0)
        column = cov[every[:, None], source[:, j, None], source[:, j + 1 :]]
        column -= (matrix[:, j + 1 :, :j] @ matrix[:, j, :j, None])[:, :, 0]
        matrix[:, j + 1 :, j] = column = column * scale[:, None]
        variance[:, j + 1 :] -= column**2
        value[:, j] = np.where(fixed, (upper[:, j] - mean[:, j]) * scale, 0)
        mean[:, j + 1 :] += column * value[:, j, None]
        expected[:, j + 1 :] += column * np.where(fixed, value[:, j], typical)[:, None]

    terms = -(value**2) / 2 - np.log(matrix[:, position, position]) - np.log(2 * np.pi) / 2
    density = np.where(position < given[:, None], terms, 0).sum(axis=1)
    matrix[status == FAILED], lead[status == FAILED] = np.eye(n), position
    limits = lower - mean, upper - mean, upper - lower
    return Factor(size, given, order, matrix, *limits, value, lead, status, density)


def standard_form(factor: Factor) -> Standard:
    size = factor.size - factor.given
    n = max(int(size.max()), 1)
    every, used = np.arange(len(size))[:, None], np.arange(n) < size[:, None]
    position = np.where(used, factor.given[:, None] + np.arange(n), 0)
    lead = np.where(used, factor.lead[every, position], 0)
    scale = 1 / factor.matrix[every, position, lead]
    waits = np.zeros_like(used)
    waits[:, :-1] = (lead[:, 1:] == lead[:, :-1]) & used[:, 1:]
    # Rows with one lead share one draw, made at the last of them. The lead's column moves there.
    rows = factor.matrix[every[:, None], position[:, :, None], lead[:, None, :]] * scale[:, :, None]
    rows = np.tril(np.where(used[:, :, None] & ~waits[:, None, :], rows, 0), -1)
    ends = factor.lower[every, position] * scale, factor.upper[every, position] * scale
    lower = np.where(used, np.minimum(*ends), -np.inf)
    upper = np.where(used, np.maximum(*ends), np.inf)
    width = np.where(used, factor.width[every, position] * np.abs(scale), np.inf)
    return Standard(size, rows, lower, upper, width, waits)

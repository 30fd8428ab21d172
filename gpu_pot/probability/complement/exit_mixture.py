"""The complement of a large box, by importance sampling from a mixture of its exits.

Draw an exit in proportion to its chance, and then the whole vector given that exit. With S the
number of limits that the vector passes,

    1 - P = (the sum of the exits' chances) E[1 / S]

It is less precise than the sum over first exits, but needs one factorisation where that needs one
for each limit. See Owen, A. B., Maximov, Y. and Chertkov, M. (2019), Importance sampling the union
of rare events with an application to power systems analysis, Electronic Journal of Statistics 13,
231-254 (arXiv:1710.06965).
"""

import math

import numpy as np
from scipy import special

from ...backends import NotPositiveDefiniteError
from ...backends.hashing import Draws
from ...hints import Array
from ..boxes import Boxes, trace_of_noise
from ..effort import Effort, kernel_seed
from ..estimates import Estimates
from ..radius import radius_factor
from .exits import Exits

_ROUND = 1 << 20  # numbers in one set of draws; fixed, so that every backend draws alike


def _factorise(boxes: Boxes, problem: int, coordinates: np.ndarray) -> tuple[Array, Array]:
    """Gives the correlations of these coordinates, and their transposed Cholesky factor."""
    backend = boxes.backend
    xp = backend.xp
    index = boxes.index[problem][backend.asarray(coordinates, np.int64)]
    corr = boxes.corr[int(boxes.matrix[problem])][index[:, None], index[None, :]]
    try:
        factor = backend.cholesky(corr)
    except NotPositiveDefiniteError:
        least = boxes.smallest_eigenvalues(boxes.matrix[[problem]])
        noise = float(trace_of_noise(least, boxes.corr.shape[-1])[0])
        factor = backend.cholesky(corr + noise * xp.eye(len(coordinates)))
    return corr, xp.matrix_transpose(factor)


def _draw_radii(
    rng: np.random.Generator, distance: np.ndarray, df: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draws a t's radius about as it is given each exit, with its log importance weight."""
    if df == math.inf:
        return np.ones(len(distance)), np.zeros(len(distance))
    factor = radius_factor(distance, np.array(df))
    square = rng.chisquare(df, len(distance))
    log_weight = df * np.log(factor) + square / 2 * (distance * factor) ** 2 / df
    return np.maximum(factor * np.sqrt(square / df), 1e-300), log_weight


def _log_weights(boxes: Boxes, exits: Exits, row: int, count: int, seed: int) -> np.ndarray:
    """Gives `count` independent estimates of the log complement of one row of the exits."""
    backend = boxes.backend
    xp = backend.xp
    problem = int(exits.ids[row])
    used = slice(exits.count[row])
    coordinates, place = np.unique(exits.coordinate[row, used], return_inverse=True)
    corr, factor = _factorise(boxes, problem, coordinates)
    at = backend.asarray(coordinates, np.int64)
    lower = boxes.lower[problem][at]
    upper = boxes.upper[problem][at]
    log_share = special.log_softmax(exits.log_chance[row, used])
    rng = np.random.default_rng(seed)
    draws = Draws(backend, seed)

    def draw(count: int) -> np.ndarray:
        exit = rng.choice(len(log_share), count, p=np.exp(log_share))
        radius, log_weight = _draw_radii(rng, exits.distance[row, exit], boxes.df[problem])
        log_chance = special.log_ndtr(-exits.distance[row, exit] * radius)
        beyond = -special.ndtri_exp(log_chance - rng.exponential(size=count))
        beyond = backend.asarray(np.where(exits.is_upper[row, exit], beyond, -beyond))

        # Kriging moves a free draw to one that has this value at the exit's coordinate.
        rows = xp.arange(count)
        columns = backend.asarray(place[exit], np.int64)
        vectors = draws.normal(count, len(coordinates)) @ factor
        vectors += (beyond - vectors[rows, columns])[:, None] * corr[columns]
        radii = backend.asarray(radius[:, None])
        passed = (vectors < lower * radii) | (vectors > upper * radii)
        passed[rows, columns] = True  # whatever the rounding
        passes = backend.to_host(xp.count_nonzero(passed, axis=1))
        return log_weight + log_chance - log_share[exit] - np.log(passes)

    step = max(_ROUND // len(coordinates), 1)
    return np.concatenate([draw(min(step, count - start)) for start in range(0, count, step)])


def sample_exit_mixture(
    boxes: Boxes, exits: Exits, effort: Effort, points: np.ndarray, out: Estimates
) -> None:
    """Writes the log of 1 - P for these problems, and its error, from points x shifts draws."""
    logs = np.empty(len(exits.ids))
    errors = np.empty(len(exits.ids))
    for row, problem in enumerate(exits.ids):
        count = int(points[row]) * effort.shifts
        log_weights = _log_weights(boxes, exits, row, count, kernel_seed(effort.seed, int(problem)))
        logs[row] = special.logsumexp(log_weights) - math.log(count)
        spread = np.std(np.exp(log_weights - logs[row]), ddof=1) / math.sqrt(count)
        # The largest weight is that of a draw that passes one limit alone. None may have come.
        unseen = math.exp(special.logsumexp(exits.log_chance[row]) - logs[row]) / count
        errors[row] = math.hypot(spread, unseen, exits.neglected[row])
    at = boxes.backend.asarray(exits.ids, np.int64)
    out.log[at] = boxes.backend.asarray(logs)
    out.rel_error[at] = boxes.backend.asarray(errors)

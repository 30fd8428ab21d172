"""The faults of a lattice estimate that the spread over its shifts cannot show.

Every shift can miss the same rare corner, or owe its whole value to one lucky point. The shifts
then agree with each other better than they do with the truth.
"""

import math

import numpy as np
from scipy import optimize, special

from ..hints import Numbers
from .boxes import Boxes

# On chains with exact answers, stated errors are too small by about half below this.
LEAST_EFFECTIVE_POINTS = 200
LEAST_EFFECTIVE_SHARE = 0.05  # takes over where there are few points in all
_LEAST_HITS = 3  # points that a corner must expect, for the shifts to show its error
_ALLOWANCE = 0.25  # of the most that can hide, so that four errors cover all of it


def log_tail(distance: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Gives the log chance that a standard normal or t variable is above `distance`."""
    logs = special.log_ndtr(-distance)
    heavy = np.isfinite(df) & np.isfinite(distance)
    if not heavy.any():
        return logs
    x = distance[heavy]
    df = np.broadcast_to(df, logs.shape)[heavy]
    with np.errstate(all="ignore"):
        tail = np.log(special.stdtr(df, -x))
        # Where that underflows, Mills' ratio is close.
        log_spread = np.logaddexp(0, 2 * np.log(x) - np.log(df))
        mills = (1 - df) / 2 * log_spread - np.log(x * np.sqrt(df)) - special.betaln(df / 2, 0.5)
    logs[heavy] = np.where(tail > -690, tail, mills)
    return logs


def log_exit_chances(boxes: Boxes, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives how far out each limit lies, and the log chance that its coordinate passes it.

    Both are (problems, 2 d) on the host: the upper limits, and then the lower ones.
    """
    backend = boxes.backend
    at = backend.asarray(ids, np.int64)
    distance = backend.to_host(backend.xp.concat([boxes.upper[at], -boxes.lower[at]], axis=1))
    return distance, log_tail(distance, boxes.df[ids, None])


def effective_points(log: np.ndarray, log_square: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Gives (sum w)^2 / sum w^2, from the logs of the mean and mean square of `count` weights."""
    with np.errstate(invalid="ignore"):
        return count * np.exp(np.minimum(2 * log - log_square, 0))


def is_degenerate(
    effective: Numbers, count: Numbers, least: float = LEAST_EFFECTIVE_POINTS
) -> Numbers:
    """Says where so few points hold the weight that the estimate and its error are too low."""
    return effective < np.minimum(least, LEAST_EFFECTIVE_SHARE * count)


def can_hide_corners(count: int, error: float, least_corner: float) -> bool:
    """Says whether `unseen_error` may be above 0, where the least corner has this size."""
    return error < _ALLOWANCE / count and least_corner < _LEAST_HITS / count


def _thinnest_layer(boxes: Boxes, ids: np.ndarray) -> np.ndarray:
    """Gives the least standard deviation that one coordinate keeps given another, if above 0."""
    backend = boxes.backend
    xp = backend.xp
    matrices = np.unique(boxes.matrix[ids])
    variance = 1 - boxes.corr[backend.asarray(matrices, np.int64)] ** 2
    least = xp.min(xp.where(variance > 1e-12, variance, 1.0), axis=(1, 2))
    return np.sqrt(backend.to_host(least))[matrices.searchsorted(boxes.matrix[ids])]


def unseen_error(
    boxes: Boxes, ids: np.ndarray, count: np.ndarray, error: np.ndarray, reaches_limits: np.ndarray
) -> np.ndarray:
    """Gives an allowance for the corners that `count` points are unlikely to reach.

    Such a corner lies beyond a remote limit, or in the thin layer between two coordinates that are
    nearly the same. It holds about 1 / count of the probability at most, so the allowance matters
    only where the relative `error` is already below that. `reaches_limits` marks the rules whose
    points crowd towards remote limits.
    """
    allowance = np.zeros(len(ids))
    precise = error < _ALLOWANCE / count
    if not precise.any():
        return allowance
    ids = ids[precise]
    point_share = 1 / count[precise]
    chances = np.exp(log_exit_chances(boxes, ids)[1]) * ~reaches_limits[precise, None]
    corners = np.column_stack([chances, _thinnest_layer(boxes, ids)])
    unseen = np.sum(corners, axis=1, where=corners < _LEAST_HITS * point_share[:, None])
    allowance[precise] = _ALLOWANCE * np.minimum(unseen, point_share)
    return allowance


def meets_support(boxes: Boxes, problem: int) -> bool:
    """Says whether a box has any volume within the subspace of its singular covariance."""
    host = boxes.backend.to_host
    size = int(boxes.size[problem])
    index = host(boxes.index[problem, :size])
    values, vectors = np.linalg.eigh(host(boxes.corr[int(boxes.matrix[problem])])[index][:, index])
    basis = vectors[:, values > 1e-10 * values[-1]]
    limits = np.concatenate([host(boxes.upper[problem, :size]), -host(boxes.lower[problem, :size])])
    # Find the point of the subspace that keeps the widest margin from every limit.
    rows = np.column_stack([np.concatenate([basis, -basis]), np.ones(2 * size)])
    bounded = limits < math.inf
    widest = optimize.linprog(
        np.append(np.zeros(basis.shape[1]), -1),
        rows[bounded],
        limits[bounded],
        bounds=[(None, None)] * basis.shape[1] + [(None, 1)],
    )
    return bool(widest.success and -widest.fun > 1e-9)

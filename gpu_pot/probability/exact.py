"""Problems with at most two bounded coordinates, which need no sampling."""

import math

import numpy as np
from scipy.special import gammaln

from ..backends.base import Backend
from ..hints import Array
from .bivariate import BYTES_EACH, log_interval, log_rectangle, log_sum, rectangle_gradient
from .boxes import Boxes
from .estimates import Estimates

_STUDENT_BYTES = 2e5  # of the temporary arrays for one t problem


def _log_normal(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    """Gives normal log probabilities, for limits (n, 1) or (n, 2) and correlations (n,)."""
    if lower.shape[1] == 1:
        return log_interval(backend, lower[:, 0], upper[:, 0])
    return backend.in_pieces(
        len(rho),
        BYTES_EACH,
        lambda part: log_rectangle(backend, lower[part], upper[part], rho[part]),
    )


def _log_radius_constant(df: np.ndarray) -> np.ndarray:
    """Gives log(2 a^a exp(-a) / Gamma(a)) for a = df / 2, by Stirling's series if that cancels."""
    a = df / 2
    direct = a * np.log(a) - a - gammaln(a)
    series = np.log(a / (2 * np.pi)) / 2 - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5)
    return np.log(2) + np.where(a > 50, series, direct)


def _distance_squared(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    """Gives the squared Mahalanobis distance from the origin to a box: the least over its edges."""
    xp = backend.xp
    nearest = xp.minimum(xp.maximum(lower, 0.0), upper)
    if lower.shape[1] == 1:
        return nearest[:, 0] ** 2
    rho = rho[:, None]
    other = xp.minimum(xp.maximum(rho * nearest, xp.flip(lower, axis=1)), xp.flip(upper, axis=1))
    residual = (other - rho * nearest) ** 2 / xp.maximum((1 - rho) * (1 + rho), 1e-20)
    return xp.min(nearest**2 + residual, axis=1)


def _radius_rule(
    df: np.ndarray, log_squared_distance: np.ndarray, largest_limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the nodes and the log weights, each (n, nodes), of a rule over the t's log radius.

    It is the trapezoid rule, which converges geometrically, about the likeliest radius for the box.
    """
    centre = (np.log(df + 1) - np.logaddexp(np.log(df), log_squared_distance)) / 2
    step = np.minimum(0.1, 0.35 / np.sqrt(df + 2))
    top = centre + np.log1p(np.sqrt(170 / (df + 1)) + 85 / (df + 1)) / 2 + 4 * step
    # Below this the density is negligible, or the probability no longer changes.
    bottom = np.maximum(centre - np.sqrt(45 / df) - 45 / df, -np.log(1 + largest_limit) - 55)
    count = int(np.max(np.ceil((top - np.minimum(bottom, centre)) / step))) + 1
    x = top[:, None] - step[:, None] * np.arange(count)
    series = x * x * (1 + x * (2 / 3 + x * (1 / 3 + x * 2 / 15)))
    excess = np.where(np.abs(x) < 1e-4, series, np.expm1(2 * x) / 2 - x)
    log_weight = (_log_radius_constant(df) + np.log(step))[:, None] - df[:, None] * excess
    log_weight[:, -1] -= np.log(-np.expm1(-df * step))  # the geometric tail beyond the last node
    return x, log_weight


def _log_student(backend: Backend, lower: Array, upper: Array, rho: Array, df: np.ndarray) -> Array:
    """Gives t log probabilities, as mixtures over the radius of those of `_log_normal`."""
    xp = backend.xp
    size = lower.shape[1]
    # A t's box can lie so far out that the square of its distance overflows.
    unit = xp.maximum(xp.max(xp.maximum(lower, -upper), axis=1, keepdims=True), 1.0)
    squared = _distance_squared(backend, lower / unit, upper / unit, rho)
    log_squared = backend.to_host(xp.log(squared) + 2 * xp.log(unit[:, 0]))
    limits = xp.concat([lower, upper], axis=1)
    largest = backend.to_host(xp.max(xp.where(xp.isfinite(limits), xp.abs(limits), 0.0), axis=1))
    log_radius, log_weight = _radius_rule(df, log_squared, largest)

    radius = backend.asarray(np.exp(np.maximum(log_radius, -700)))[:, :, None]
    node_lower = xp.reshape(lower[:, None] * radius, (-1, size))
    node_upper = xp.reshape(upper[:, None] * radius, (-1, size))
    node_rho = xp.reshape(rho[:, None] + 0 * radius[:, :, 0], (-1,))
    logs = _log_normal(backend, node_lower, node_upper, node_rho)
    total = log_sum(backend, xp.reshape(logs, log_radius.shape) + backend.asarray(log_weight))
    return xp.minimum(total, 0.0)


def _solve_alike(boxes: Boxes, ids: np.ndarray, out: Estimates) -> None:
    """Solves problems that have one size, and are all normal or all t."""
    backend = boxes.backend
    xp = backend.xp
    size = int(boxes.size[ids[0]])
    at = backend.asarray(ids, np.int64)
    lower = boxes.lower[at, :size]
    upper = boxes.upper[at, :size]
    rho = xp.zeros(len(ids))
    if size == 2:
        matrix = backend.asarray(boxes.matrix[ids], np.int64)
        rho = boxes.corr[matrix, boxes.index[at, 0], boxes.index[at, 1]]
    df = boxes.df[ids]

    def log_student(part: slice) -> Array:
        return _log_student(backend, lower[part], upper[part], rho[part], df[part])

    with backend.quiet():
        if math.isfinite(df[0]):
            out.log[at] = backend.in_pieces(len(ids), _STUDENT_BYTES, log_student)
            return
        log = _log_normal(backend, lower, upper, rho)
        out.log[at] = log
        if not out.has_gradient:
            return
        if size == 1:  # an interval is a rectangle with no limits on its other side
            infinite = xp.full_like(lower, math.inf)
            lower = xp.concat([lower, -infinite], axis=1)
            upper = xp.concat([upper, infinite], axis=1)
        d_lower, d_upper, d_cov = rectangle_gradient(backend, lower, upper, rho, log)
    out.d_lower[at, :size] = d_lower[:, :size]
    out.d_upper[at, :size] = d_upper[:, :size]
    out.d_cov[at, :size, :size] = d_cov[:, :size, :size]


def solve_exactly(boxes: Boxes, ids: np.ndarray, out: Estimates) -> None:
    """Solves these problems, each of which has one or two bounded coordinates."""
    # One code for each pair of a size and a law.
    kinds = 2 * boxes.size[ids] + np.isfinite(boxes.df[ids])
    for kind in np.flatnonzero(np.bincount(kinds)):
        _solve_alike(boxes, ids[kinds == kind], out)

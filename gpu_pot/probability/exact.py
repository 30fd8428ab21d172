"""Problems with at most two bounded coordinates, which need no sampling."""

import math

import numpy as np
from scipy.special import gammaln

from ..backends.base import Backend
from ..backends.batch import Array
from .bivariate import BYTES_EACH, log_interval, log_rectangle, log_sum, rectangle_gradient
from .boxes import Boxes
from .estimates import Estimates


def _log_normal(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    if lower.shape[1] == 1:
        return log_interval(backend, lower[:, 0], upper[:, 0])
    return backend.in_pieces(
        len(rho), BYTES_EACH, lambda p: log_rectangle(backend, lower[p], upper[p], rho[p])
    )


def _log_radius_constant(df: np.ndarray) -> np.ndarray:
    """log(2 a^a exp(-a) / Gamma(a)) with a = df / 2; by Stirling's series where that cancels."""
    a = df / 2
    direct = a * np.log(a) - a - gammaln(a)
    series = np.log(a / (2 * np.pi)) / 2 - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5)
    return np.log(2) + np.where(a > 50, series, direct)


def _distance_squared(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    """The squared Mahalanobis distance from the origin to the box: the least over its edges."""
    xp = backend.xp
    nearest = xp.minimum(xp.maximum(lower, 0.0), upper)
    if lower.shape[1] == 1:
        return nearest[:, 0] ** 2
    rho = rho[:, None]
    other = xp.minimum(xp.maximum(rho * nearest, xp.flip(lower, axis=1)), xp.flip(upper, axis=1))
    residual = (other - rho * nearest) ** 2 / xp.maximum((1 - rho) * (1 + rho), 1e-20)
    return xp.min(nearest**2 + residual, axis=1)


def _log_student(backend: Backend, lower: Array, upper: Array, rho: Array, df: np.ndarray) -> Array:
    """The trapezoid rule over the log radius, which converges geometrically."""
    xp = backend.xp
    # A t's box can lie so far out that the square of its distance overflows.
    unit = xp.maximum(xp.max(xp.maximum(lower, -upper), axis=1, keepdims=True), 1.0)
    squared = _distance_squared(backend, lower / unit, upper / unit, rho)
    log_squared = backend.to_host(xp.log(squared) + 2 * xp.log(unit[:, 0]))
    finite = xp.concat([lower, upper], axis=1)
    largest = backend.to_host(xp.max(xp.where(xp.isfinite(finite), xp.abs(finite), 0.0), axis=1))
    centre = (np.log(df + 1) - np.logaddexp(np.log(df), log_squared)) / 2
    step = np.minimum(0.1, 0.35 / np.sqrt(df + 2))
    top = centre + np.log1p(np.sqrt(170 / (df + 1)) + 85 / (df + 1)) / 2 + 4 * step
    # Below this the density is negligible, or the probability no longer changes.
    bottom = np.maximum(centre - np.sqrt(45 / df) - 45 / df, -np.log(1 + largest) - 55)
    count = int(np.max(np.ceil((top - np.minimum(bottom, centre)) / step))) + 1
    x = top[:, None] - step[:, None] * np.arange(count)
    small = x * x * (1 + x * (2 / 3 + x * (1 / 3 + x * 2 / 15)))
    excess = np.where(np.abs(x) < 1e-4, small, np.expm1(2 * x) / 2 - x)
    log_weight = (_log_radius_constant(df) + np.log(step))[:, None] - df[:, None] * excess
    log_weight[:, -1] -= np.log(-np.expm1(-df * step))  # the geometric tail beyond the last node

    radius = backend.asarray(np.exp(np.maximum(x, -700)))[:, :, None]
    ends = [xp.reshape(end[:, None] * radius, (-1, lower.shape[1])) for end in (lower, upper)]
    logs = _log_normal(
        backend, ends[0], ends[1], xp.reshape(rho[:, None] + 0 * radius[:, :, 0], (-1,))
    )
    total = log_sum(backend, xp.reshape(logs, x.shape) + backend.asarray(log_weight))
    return xp.minimum(total, 0.0)


def _solve_alike(boxes: Boxes, ids: np.ndarray, out: Estimates) -> None:
    """These problems have one size, and are all normal or all t."""
    backend, xp, size = boxes.backend, boxes.backend.xp, int(boxes.size[ids[0]])
    at = backend.asarray(ids, np.int64)
    lower, upper, rho = boxes.lower[at, :size], boxes.upper[at, :size], xp.zeros(len(ids))
    if size == 2:
        matrix = backend.asarray(boxes.matrix[ids], np.int64)
        rho = boxes.corr[matrix, boxes.index[at, 0], boxes.index[at, 1]]
    df = boxes.df[ids]
    with backend.quiet():
        if math.isfinite(df[0]):
            out.log[at] = backend.in_pieces(
                len(ids), 2e5, lambda p: _log_student(backend, lower[p], upper[p], rho[p], df[p])
            )
            return
        out.log[at] = log = _log_normal(backend, lower, upper, rho)
        if not out.has_gradient:
            return
        if size == 1:
            free = xp.full_like(lower, math.inf)
            lower, upper = xp.concat([lower, -free], axis=1), xp.concat([upper, free], axis=1)
        d_lower, d_upper, d_cov = rectangle_gradient(backend, lower, upper, rho, log)
    out.d_lower[at, :size], out.d_upper[at, :size] = d_lower[:, :size], d_upper[:, :size]
    out.d_cov[at, :size, :size] = d_cov[:, :size, :size]


def solve_exactly(boxes: Boxes, ids: np.ndarray, out: Estimates) -> None:
    """Solves these problems, each of which has one or two bounded coordinates."""
    kinds = 2 * boxes.size[ids] + np.isfinite(boxes.df[ids])
    for kind in np.flatnonzero(np.bincount(kinds)):
        _solve_alike(boxes, ids[kinds == kind], out)

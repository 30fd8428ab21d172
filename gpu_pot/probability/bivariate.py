"""Normal probabilities of intervals and rectangles, to near machine precision in their logs.

A rectangle's probability is the integral of phi(z) times the mass of an interval whose ends move
linearly with z. With a weak correlation z is the first coordinate. With a strong one z is the
residual of the second, so that the ends never move faster than z does.
"""

import math

import numpy as np

from ..backends.base import Backend
from ..backends.batch import Array
from ..backends.truncated import FAR, Truncated

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_DEPTH = 84.0  # the window ends where the integrand has fallen by exp(-_DEPTH / 2)
_LOG_PEAK = -0.5 * math.log(2 * math.pi)
BYTES_EACH = 16 * 8 * len(_NODES)


def log_sum(backend: Backend, logs: Array, axis: int = -1) -> Array:
    """log(sum(exp(logs))), which is -inf for a sum of zeros."""
    xp = backend.xp
    top = xp.max(logs, axis=axis, keepdims=True)
    top = xp.where(xp.isfinite(top), top, 0.0)
    with backend.quiet():
        return xp.squeeze(top, axis=axis) + xp.log(xp.sum(xp.exp(logs - top), axis=axis))


def log_interval(backend: Backend, lower: Array, upper: Array, width: Array = None) -> Array:
    width = upper - lower if width is None else width
    return Truncated(backend.xp, backend.special, lower, upper, width).log_mass()


def _log_pieces(backend: Backend, pieces: Array) -> Array:
    """Each row is: start, stop, and the value at z = 0 and slope of lower, upper and width."""
    xp = backend.xp
    start, stop, lower, lower_rate, upper, upper_rate, width, width_rate = (
        pieces[:, i, None] for i in range(8)
    )
    # -2 log of the integrand is about z^2 + (the interval's distance from 0)^2, which is convex.
    peak = xp.where(upper < 0, -upper * upper_rate / (1 + upper_rate**2), 0.0)
    peak = xp.where(lower > 0, -lower * lower_rate / (1 + lower_rate**2), peak)
    peak = xp.minimum(xp.maximum(peak, start), stop)
    pull = lower_rate * xp.maximum(lower + lower_rate * peak, 0.0)
    slope = xp.abs(peak + pull + upper_rate * xp.minimum(upper + upper_rate * peak, 0.0))
    reach = _DEPTH / (slope + xp.sqrt(slope**2 + _DEPTH))
    before, after = xp.minimum(peak - start, reach), xp.minimum(stop - peak, reach)
    half = (before + after) / 2
    z = peak + ((after - before) / 2 + half * backend.asarray(_NODES))
    ends = lower + lower_rate * z, upper + upper_rate * z, width + width_rate * z
    logs = log_interval(backend, *ends) - z * z / 2 + xp.log(half * backend.asarray(_WEIGHTS))
    return log_sum(backend, logs) + _LOG_PEAK


def log_rectangle(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    """Limits are (n, 2), on the standard scale."""
    xp = backend.xp
    lower, upper = (xp.minimum(xp.maximum(x, -FAR), FAR) for x in (lower, upper))
    # Make the correlation positive, and the first interval the narrower one.
    first = xp.stack([lower[:, 0], upper[:, 0]])
    second = xp.stack([lower[:, 1], upper[:, 1]])
    second = xp.where(rho < 0, -xp.flip(second, axis=0), second)
    swap = first[1] - first[0] > second[1] - second[0]
    first, second = xp.where(swap, second, first), xp.where(swap, first, second)
    a, b, c, d = first[0], first[1], second[0], second[1]
    rho = xp.minimum(xp.abs(rho), 1.0)
    s, zero = xp.sqrt((1 - rho) * (1 + rho)), xp.zeros_like(rho)

    direct = (rho <= s) | (rho * (b - a) <= s)
    z0, z1, z2, z3 = ((y - rho * x) / s for y, x in ((c, b), (c, a), (d, b), (d, a)))
    z2, rate = xp.maximum(z1, z2), s / rho
    whole = [a, b, c / s, -rho / s, d / s, -rho / s, (d - c) / s, zero]
    rising = [z0, z1, c / rho, -rate, b, zero, b - c / rho, rate]
    falling = [z2, z3, a, zero, d / rho, -rate, d / rho - a, -rate]
    level = log_interval(backend, z1, z2) + log_interval(backend, a, b)

    pieces = xp.concat([xp.stack(p, axis=1) for p in (whole, rising, falling)])
    needed = xp.concat([direct, ~direct & (z1 > -FAR * 1e-9), ~direct & (z2 < FAR * 1e-9)])
    needed = needed & xp.concat([s > 0] * 3)
    logs = xp.full(needed.shape, -math.inf)
    logs[needed] = _log_pieces(backend, pieces[needed])
    level = xp.where(direct | (s == 0), -math.inf, level)
    total = log_sum(backend, xp.concat([xp.reshape(logs, (3, -1)), level[None]]), axis=0)
    shared = log_interval(backend, xp.maximum(a, c), xp.minimum(b, d))
    return xp.minimum(xp.where(s > 0, total, shared), 0.0)


def rectangle_gradient(
    backend: Backend, lower: Array, upper: Array, rho: Array, log: Array
) -> tuple[Array, Array, Array]:
    """Derivatives of the log in the lower limits, the upper limits and the covariance."""
    xp = backend.xp
    ends = [xp.minimum(xp.maximum(x, -FAR), FAR) for x in (lower, upper)]
    rho, log = rho[:, None], log[:, None]
    s = xp.sqrt((1 - rho) * (1 + rho))
    others = [xp.flip(x, axis=1) for x in ends]
    slopes, d_rho = [], xp.zeros_like(rho)
    for sign, x in zip((-1, 1), ends, strict=True):
        low, high = ((y - rho * x) / s for y in others)
        edge = _LOG_PEAK - x * x / 2 - log
        mass = log_interval(backend, low, high, (others[1] - others[0]) / s)
        slopes.append(sign * xp.exp(xp.minimum(edge + mass, 300.0)))
        corners = xp.exp(xp.minimum(edge - high * high / 2, 300.0))
        corners = corners - xp.exp(xp.minimum(edge - low * low / 2, 300.0))
        d_rho = d_rho + sign * (corners * math.exp(_LOG_PEAK) / s)[:, :1]
    # Scaling a coordinate together with its limits changes nothing, which gives the diagonal.
    d_variance = -(slopes[0] * ends[0] + slopes[1] * ends[1] + rho * d_rho) / 2
    eye = xp.eye(2)
    return slopes[0], slopes[1], eye * d_variance[:, None] + (1 - eye) * (d_rho / 2)[:, None]

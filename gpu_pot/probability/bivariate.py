"""Normal probabilities of intervals and rectangles, to near machine precision in their logs.

A rectangle's probability is the integral of phi(z) times the mass of an interval whose ends move
linearly with z. With a weak correlation z is the first coordinate. With a strong one z is the
residual of the second, so that the ends never move faster than z does.

The integral is taken by Gauss-Legendre quadrature, in logs, over a window about its peak. For the
usual methods, which aim at absolute accuracy instead, see Genz, A. (2004), Numerical computation
of rectangular bivariate and trivariate normal and t probabilities, Statistics and Computing 14,
251-260.
"""

import math

import numpy as np

from ..backends.base import Backend
from ..backends.truncated import FAR, Truncated
from ..hints import Array, Namespace

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_DEPTH = 84.0  # the window ends where the integrand has fallen by exp(-_DEPTH / 2)
_LOG_PEAK = -0.5 * math.log(2 * math.pi)  # the standard normal log density at zero
_LARGEST_LOG = 300.0  # caps the log of a derivative, so that it stays finite
BYTES_EACH = 16 * 8 * len(_NODES)  # of the temporary arrays for one rectangle


def log_sum(backend: Backend, logs: Array, axis: int = -1) -> Array:
    """Gives log(sum(exp(logs))) along an axis, which is -inf for a sum of zeros."""
    xp = backend.xp
    top = xp.max(logs, axis=axis, keepdims=True)
    top = xp.where(xp.isfinite(top), top, 0.0)
    with backend.quiet():
        return xp.squeeze(top, axis=axis) + xp.log(xp.sum(xp.exp(logs - top), axis=axis))


def log_interval(backend: Backend, lower: Array, upper: Array, width: Array | None = None) -> Array:
    """Gives the log probability of each interval under the standard normal law.

    `width` is upper - lower, for a caller who knows it better than that difference shows.
    """
    width = upper - lower if width is None else width
    return Truncated(backend.xp, backend.special, lower, upper, width).log_mass()


def _finite(xp: Namespace, limits: Array) -> Array:
    """Replaces infinite limits with finite ones that stand for them."""
    return xp.minimum(xp.maximum(limits, -FAR), FAR)


def _log_pieces(backend: Backend, pieces: Array) -> Array:
    """Gives the log of the integral over z of phi(z) times the mass of a moving interval, (n,).

    A row of `pieces` (n, 8) has the start and the stop of z. Then come the value at z = 0 and the
    slope in z of the interval's lower end, of its upper end and of its width.
    """
    xp = backend.xp
    start, stop, lower, lower_rate, upper, upper_rate, width, width_rate = (
        pieces[:, i, None] for i in range(8)
    )
    # -2 log of the integrand is about z^2 + (the interval's distance from 0)^2, which is convex.
    peak = xp.where(upper < 0, -upper * upper_rate / (1 + upper_rate**2), 0.0)
    peak = xp.where(lower > 0, -lower * lower_rate / (1 + lower_rate**2), peak)
    peak = xp.minimum(xp.maximum(peak, start), stop)
    from_lower = lower_rate * xp.maximum(lower + lower_rate * peak, 0.0)
    slope = xp.abs(peak + from_lower + upper_rate * xp.minimum(upper + upper_rate * peak, 0.0))
    reach = _DEPTH / (slope + xp.sqrt(slope**2 + _DEPTH))
    before = xp.minimum(peak - start, reach)
    after = xp.minimum(stop - peak, reach)
    half = (before + after) / 2
    z = peak + ((after - before) / 2 + half * backend.asarray(_NODES))
    interval = lower + lower_rate * z, upper + upper_rate * z, width + width_rate * z
    logs = log_interval(backend, *interval) - z * z / 2 + xp.log(half * backend.asarray(_WEIGHTS))
    return log_sum(backend, logs) + _LOG_PEAK


def log_rectangle(backend: Backend, lower: Array, upper: Array, rho: Array) -> Array:
    """Gives the log probability of each rectangle, (n,).

    The limits are (n, 2), on the standard scale, and the correlations `rho` are (n,).
    """
    xp = backend.xp
    lower = _finite(xp, lower)
    upper = _finite(xp, upper)
    # Make the correlation positive, and the first interval the narrower one.
    first = xp.stack([lower[:, 0], upper[:, 0]])
    second = xp.stack([lower[:, 1], upper[:, 1]])
    second = xp.where(rho < 0, -xp.flip(second, axis=0), second)
    swap = first[1] - first[0] > second[1] - second[0]
    first, second = xp.where(swap, second, first), xp.where(swap, first, second)
    # The event is now a < X < b and c < rho X + s Z < d, with X and Z independent.
    a, b = first[0], first[1]
    c, d = second[0], second[1]
    rho = xp.minimum(xp.abs(rho), 1.0)
    s = xp.sqrt((1 - rho) * (1 + rho))
    zero = xp.zeros_like(rho)

    # Integrate over X in one whole piece where that is smooth, and otherwise over Z. As Z grows,
    # the interval left to X opens from z0 to z1, is all of (a, b) up to z2, and closes by z3.
    direct = (rho <= s) | (rho * (b - a) <= s)
    z0 = (c - rho * b) / s
    z1 = (c - rho * a) / s
    z2 = xp.maximum(z1, (d - rho * b) / s)
    z3 = (d - rho * a) / s
    rate = s / rho
    whole = [a, b, c / s, -rho / s, d / s, -rho / s, (d - c) / s, zero]
    rising = [z0, z1, c / rho, -rate, b, zero, b - c / rho, rate]
    falling = [z2, z3, a, zero, d / rho, -rate, d / rho - a, -rate]
    level = log_interval(backend, z1, z2) + log_interval(backend, a, b)

    pieces = xp.concat([xp.stack(piece, axis=1) for piece in (whole, rising, falling)])
    needed = xp.concat([direct, ~direct & (z1 > -FAR * 1e-9), ~direct & (z2 < FAR * 1e-9)])
    needed = needed & xp.concat([s > 0] * 3)
    logs = xp.full(needed.shape, -math.inf)
    logs[needed] = _log_pieces(backend, pieces[needed])
    level = xp.where(direct | (s == 0), -math.inf, level)
    total = log_sum(backend, xp.concat([xp.reshape(logs, (3, -1)), level[None]]), axis=0)
    # With a correlation of 1 the coordinates are equal, and only the overlap counts.
    overlap = log_interval(backend, xp.maximum(a, c), xp.minimum(b, d))
    return xp.minimum(xp.where(s > 0, total, overlap), 0.0)


def rectangle_gradient(
    backend: Backend, lower: Array, upper: Array, rho: Array, log: Array
) -> tuple[Array, Array, Array]:
    """Gives the derivatives of `log` in the lower limits, the upper limits and the covariance.

    `log` is what `log_rectangle` gave for these arguments. The results are (n, 2), (n, 2) and
    (n, 2, 2).
    """
    xp = backend.xp
    lower = _finite(xp, lower)
    upper = _finite(xp, upper)
    rho = rho[:, None]
    log = log[:, None]
    s = xp.sqrt((1 - rho) * (1 + rho))
    other_lower = xp.flip(lower, axis=1)
    other_upper = xp.flip(upper, axis=1)
    slopes = []
    d_rho = xp.zeros_like(rho)
    for sign, limit in ((-1, lower), (1, upper)):
        # The slope in a limit is the density along that edge, and in rho that at the corners.
        low = (other_lower - rho * limit) / s
        high = (other_upper - rho * limit) / s
        edge = _LOG_PEAK - limit * limit / 2 - log
        mass = log_interval(backend, low, high, (other_upper - other_lower) / s)
        slopes.append(sign * xp.exp(xp.minimum(edge + mass, _LARGEST_LOG)))
        corners = xp.exp(xp.minimum(edge - high * high / 2, _LARGEST_LOG))
        corners = corners - xp.exp(xp.minimum(edge - low * low / 2, _LARGEST_LOG))
        d_rho = d_rho + sign * (corners * math.exp(_LOG_PEAK) / s)[:, :1]
    d_lower, d_upper = slopes
    # Scaling a coordinate together with its limits changes nothing, which gives the diagonal.
    d_variance = -(d_lower * lower + d_upper * upper + rho * d_rho) / 2
    eye = xp.eye(2)
    return d_lower, d_upper, eye * d_variance[:, None] + (1 - eye) * (d_rho / 2)[:, None]

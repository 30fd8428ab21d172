"""Generalised Pareto tails by maximum likelihood, for many sites at once.

Excesses come as (sites, most), padded with zeros, which add nothing to any sum here.
"""

import numpy as np
from scipy.optimize import elementwise, minimize_scalar
from scipy.special import exprel

SHAPES = (-0.95, 3.0)  # the range of the shape: below -1 the likelihood has no maximum

_NEAR_BOUND = 1e-3  # a shape this close to a bound has ended on it
_MOST_SLOPE = 0.01  # of the mean log-likelihood in the log scale, at a maximum
_LEAST_RATIO = 1e-9  # stands in for a ratio of shape to scale that is nearer to zero
_PENALTY = 100  # on the square of a shape's distance outside its range
_ABOVE_LARGEST = 1.001  # no best scale is this large, in units of the largest excess
_LEAST_REGULAR_SHAPE = -0.45  # at -0.5 the Fisher information becomes infinite
_SERIES_LIMIT = 1e-5  # under which a difference quotient gives way to its limit


def excess_at(beyond: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Gives the excess, in units of the scale, that is passed with the chance exp(-beyond)."""
    with np.errstate(all="ignore"):
        upper_end = np.where(shape < 0, -1 / shape, np.inf)
        return np.where(beyond == np.inf, upper_end, beyond * exprel(shape * beyond))


def log_level_of(scaled: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Gives -log of the chance of passing an excess, which is in units of the scale."""
    with np.errstate(all="ignore"):
        return np.where(shape == 0, scaled, np.log1p(np.maximum(shape * scaled, -1)) / shape)


def level_slopes(beyond: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives how fast an excess's log level `beyond` falls with the log scale, and the shape."""
    with_scale = beyond * exprel(-shape * beyond)
    is_small = np.abs(shape * beyond) < _SERIES_LIMIT
    with np.errstate(all="ignore"):
        return with_scale, np.where(is_small, beyond**2 / 2, (beyond - with_scale) / shape)


def scores(beyond: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the derivatives of an excess's log-likelihood in the log scale, and in the shape."""
    with_scale, with_shape = level_slopes(beyond, shape)
    return (1 + shape) * with_scale - 1, (1 + shape) * with_shape - beyond


def regular(shape: np.ndarray) -> np.ndarray:
    """Gives the nearest shape at which the usual theory of maximum likelihood holds."""
    return np.maximum(shape, _LEAST_REGULAR_SHAPE)


def on_bound(shape: np.ndarray) -> np.ndarray:
    """Says which shapes ended on a bound of their range."""
    lowest, highest = SHAPES
    return (shape < lowest + _NEAR_BOUND) | (shape > highest - _NEAR_BOUND)


def is_maximum(excess: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Says which sites' scales solve their likelihood equation, whatever the optimiser reported."""
    with np.errstate(all="ignore"):
        total = np.sum(excess / (scale[:, None] + shape[:, None] * excess), axis=1)
        slope = (1 + shape) * total / np.count_nonzero(excess, axis=1) - 1
    return np.abs(slope) < _MOST_SLOPE


def _best_scale(ratio: np.ndarray, excess: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Gives each site's best scale, given its ratio of shape to scale.

    That is the mean of log(1 + ratio x) / ratio over the site's `count` excesses x.
    """
    ratio = np.where(np.abs(ratio) < _LEAST_RATIO, _LEAST_RATIO, ratio)
    return np.log1p(ratio[:, None] * excess).sum(axis=1) / (count * ratio)


def fit_each(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the scale and the shape of each site, by the profile likelihood of their ratio."""
    count = np.count_nonzero(excess, axis=1)
    largest = excess.max(axis=1)
    # In units of the largest excess, the ratio lies above -1, and the search is in log(1 + ratio).
    scaled = excess / largest[:, None]
    all_sites = np.arange(len(excess))

    def negative_profile(log1p_ratio: np.ndarray, site: np.ndarray) -> np.ndarray:
        site = site.astype(int)
        ratio = np.expm1(log1p_ratio)
        scale = _best_scale(ratio, scaled[site], count[site])
        shape = ratio * scale
        penalty = _PENALTY * (shape - np.clip(shape, *SHAPES)) ** 2
        return np.log(scale) + shape + penalty

    # A coarse grid, finest near the exponential tail, brackets each site's minimum.
    grid = np.sinh(np.linspace(-3.5, 4, 24))
    on_grid = np.array([negative_profile(np.full(len(excess), point), all_sites) for point in grid])
    best = np.clip(on_grid.argmin(axis=0), 1, len(grid) - 2)
    bracket = grid[best - 1], grid[best], grid[best + 1]
    minimum = elementwise.find_minimum(
        negative_profile, bracket, args=(all_sites,), tolerances={"xatol": 1e-7}
    )
    ratio = np.expm1(np.where(np.isfinite(minimum.x), minimum.x, grid[best]))
    scale = _best_scale(ratio, scaled, count)
    return scale * largest, ratio * scale


def _scales_given_shape(shape: float, scaled: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Solves each site's likelihood equation for its scale, in units of its largest excess."""

    def score(scale: np.ndarray, site: np.ndarray) -> np.ndarray:
        site = site.astype(int)
        excess = scaled[site]
        total = (excess / (scale[:, None] + shape * excess)).sum(axis=1)
        return (1 + shape) * total - count[site]

    # A bounded tail must end above the largest excess.
    least = np.full(len(scaled), max(-shape, 0) + 1e-13)
    all_sites = np.arange(len(scaled))
    root = elementwise.find_root(
        score, (least, _ABOVE_LARGEST), args=(all_sites,), tolerances={"xrtol": 1e-9}
    )
    return root.x


def fit_common(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives a scale for each site and one shape for all, as if the sites were independent."""
    count = np.count_nonzero(excess, axis=1)
    largest = excess.max(axis=1)
    scaled = excess / largest[:, None]

    def negative_profile(shape: float) -> float:
        scale = _scales_given_shape(shape, scaled, count)
        per_excess = np.log(scale) + (1 + shape) * _best_scale(shape / scale, scaled, count) / scale
        return float(count @ per_excess)

    minimum = minimize_scalar(
        negative_profile, bounds=SHAPES, method="bounded", options={"xatol": 1e-6}
    )
    shape = minimum.x
    scale = _scales_given_shape(shape, scaled, count)
    return scale * largest, np.full(len(excess), shape)

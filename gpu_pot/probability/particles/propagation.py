"""Expectation propagation: a Gaussian factor in place of each coordinate's limits.

Each factor is chosen so that the coordinate has the mean and the variance that its limits would
give it. Any factors leave the particles' estimate unbiased, so a rough fit will do.

See Cunningham, J. P., Hennig, P. and Lacoste-Julien, S. (2011), Gaussian probabilities and
expectation propagation, arXiv:1111.6832.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special
from scipy.optimize import minimize_scalar

from ...backends.truncated import Truncated
from .laws import Factors, OrderedLaw

MOST_SWEEPS = 40
_DAMPING = 0.6  # the share of its update that a factor takes
_MEMORY = 5  # earlier sweeps, from which the next is extrapolated
# Where a field has many weak factors their errors add up, so this is a sum and not a mean.
_SETTLED = 1e-3  # of the squared mismatches, in standard deviations
_LONGEST_JUMP = 1.0  # of an extrapolation
_LEAST_PRECISION = 1e-12  # of a factor
_LEAST_VARIANCE = 1e-8  # of a coordinate within its limits, over that without them


class Box(NamedTuple):
    """One problem's limits (d,) on the standard scale, in the order of its law."""

    lower: np.ndarray
    upper: np.ndarray
    df: float  # infinite for a normal

    def take(self, order: np.ndarray) -> "Box":
        return Box(self.lower[order], self.upper[order], self.df)


class Guide(NamedTuple):
    """What the particles foresee of a box. For a t, the factors are those of the typical radius."""

    factors: Factors
    mean: np.ndarray  # of the twisted law
    radius: float
    radius_slopes: np.ndarray  # of each coordinate's log mass, in the log radius
    radius_curvatures: np.ndarray


class _Cavities(NamedTuple):
    """The law of each coordinate under all the factors but its own."""

    mean: np.ndarray
    sd: np.ndarray

    def cut(self, box: Box, radius: float) -> Truncated:
        lower, upper = ((radius * limit - self.mean) / self.sd for limit in (box.lower, box.upper))
        return Truncated(
            np, scipy.special, lower, upper, radius * (box.upper - box.lower) / self.sd
        )

    def likeliest_radius(self, box: Box, start: float) -> float:
        def loss(log_radius: float) -> float:
            radius = math.exp(log_radius)
            log_mass = self.cut(box, radius).log_mass().sum()
            return float(box.df * (radius**2 / 2 - log_radius) - log_mass)

        bounds = (math.log(start) - 3, math.log(start) + 3)
        return math.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-4}).x)

    def radius_terms(self, box: Box, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Gives the slope and the curvature of each log mass, as the radius is stretched."""
        step = 1e-3
        below, at, above = (self.cut(box, radius * (1 + k * step)).log_mass() for k in (-1, 0, 1))
        return (above - below) / (2 * step), np.maximum(2 * at - above - below, 0) / step**2


class _Sweep(NamedTuple):
    """Some factors, and how they would have to change for the moments to match."""

    factors: Factors
    radius: float
    mean: np.ndarray
    cavities: _Cavities
    update: np.ndarray  # (2, d), as `Factors` has them
    gaps: np.ndarray  # (2 d,): the mismatches of the means and the variances, on standard scales

    @property
    def mismatch(self) -> float:
        return float(self.gaps @ self.gaps)


def _sweep(law: OrderedLaw, box: Box, factors: Factors, radius: float) -> _Sweep:
    mean, variance = law.moments(factors)
    cavity_precision = np.maximum(1 / variance - factors.precision, 1)
    cavity_mean = mean + (factors.precision * mean - factors.shift) / cavity_precision
    cavities = _Cavities(cavity_mean, 1 / np.sqrt(cavity_precision))
    if math.isfinite(box.df):
        radius = cavities.likeliest_radius(box, radius)
    cut = cavities.cut(box, radius)
    cut_mean = cavity_mean + cavities.sd * cut.mean()
    cut_precision = cavity_precision / np.maximum(cut.variance(), _LEAST_VARIANCE)
    wanted = Factors(
        precision=cut_precision - cavity_precision,
        shift=cut_precision * cut_mean - cavity_precision * cavity_mean,
    )
    gaps = np.r_[(cut_mean - mean) / np.sqrt(variance), np.log(cut_precision * variance) / 2]
    return _Sweep(factors, radius, mean, cavities, np.subtract(wanted, factors), gaps)


def _extrapolate(history: list[_Sweep], damping: float) -> Factors:
    """Mixes the latest updates so that their mismatches cancel, which is Anderson's method."""
    precision, shift = np.stack([each.factors + damping * each.update for each in history], axis=1)
    precision = np.maximum(precision, _LEAST_PRECISION)
    # A factor's log precision and its centre move far more evenly than its two terms do.
    proposed = np.stack([np.log(precision), shift / precision], axis=1)
    gaps = np.array([each.gaps for each in history])
    mix = np.linalg.lstsq((gaps[-1] - gaps[:-1]).T, gaps[-1], rcond=1e-6)[0]
    jump = np.tensordot(mix, proposed[:-1] - proposed[-1], axes=1)
    log_precision, centre = proposed[-1] + np.clip(jump, -_LONGEST_JUMP, _LONGEST_JUMP)
    return Factors(np.exp(log_precision), np.exp(log_precision) * centre)


def propagate(law: OrderedLaw, box: Box, sweeps: int, start: Guide | None = None) -> Guide:
    """Updates all the factors at once, until the moments match or the sweeps run out."""
    size = len(box.upper)
    if start is None:
        best = _sweep(law, box, Factors(np.zeros(size), np.zeros(size)), 1.0)
    else:
        best = _sweep(law, box, start.factors, start.radius)
    history = [best]
    damping = _DAMPING
    for _ in range(sweeps - 1):
        if best.mismatch < _SETTLED:
            break
        latest = _sweep(law, box, _extrapolate(history, damping), history[-1].radius)
        if not latest.mismatch < 4 * best.mismatch:  # so go back, and take a plain step
            damping /= 2 if len(history) == 1 else 1
            history = [best]
            continue
        history = [*history[-_MEMORY:], latest]
        best = min(best, latest, key=lambda each: each.mismatch)
    return Guide(
        best.factors, best.mean, best.radius, *best.cavities.radius_terms(box, best.radius)
    )

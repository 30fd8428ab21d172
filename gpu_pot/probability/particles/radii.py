"""The radius of a t vector in a box, which is a normal one whose limits the radius scales.

The radius r has a density in r^(df - 1) exp(-df r^2 / 2). It is drawn as typical * (1 + stretch),
from that law times exp(slope * stretch - curvature * stretch^2 / 2), which foresees the box.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

_LEAST_RATIO = 1e-150  # of a radius to the typical one, so that its draw stays finite


class TiltedRadius(NamedTuple):
    """That law. Each member is a number, or an array with one for each box."""

    df: np.ndarray
    typical: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    @property
    def _square_term(self) -> np.ndarray:
        return self.df * self.typical**2 + self.curvature

    @property
    def _mode(self) -> np.ndarray:
        """The ratio 1 + stretch whose log is likeliest."""
        linear = self.slope + self.curvature
        root = np.sqrt(linear**2 + 4 * self._square_term * self.df)
        with np.errstate(all="ignore"):
            rising = (linear + root) / (2 * self._square_term)
            return np.where(linear > 0, rising, 2 * self.df / (root - linear))

    def draw_ratios(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Draws 1 + stretch for each box, (boxes, count), by rejection from a gamma law."""
        df, mode, square_term = (
            np.repeat(x, count) for x in (self.df, self._mode, self._square_term)
        )
        ratios = np.empty(len(df))
        pending = np.arange(len(df))
        while len(pending):
            ratios[pending] = generator.gamma(df[pending], mode[pending] / df[pending])
            loss = square_term[pending] * (ratios[pending] - mode[pending]) ** 2 / 2
            pending = pending[generator.exponential(size=len(pending)) < loss]
        return np.maximum(ratios, _LEAST_RATIO).reshape(-1, count)

    def log_normaliser(self) -> float:
        """Gives the log mean of the tilt under the plain law, for one box."""
        df, typical, slope, curvature = map(float, self)
        mode = float(self._mode)
        sd = 1 / math.sqrt(df + float(self._square_term) * mode**2)

        def log_density(z: float) -> float:
            log_ratio = math.log(mode) + min(sd * z, 50)
            stretch = math.expm1(log_ratio)
            log_square = 2 * (log_ratio + math.log(typical))
            plain = df / 2 * (log_square - math.expm1(log_square))
            return plain + stretch * (slope - curvature * stretch / 2)

        peak = log_density(0)
        area = integrate.quad(lambda z: math.exp(log_density(z) - peak), -np.inf, np.inf)[0]
        constant = math.log(2) + df / 2 * (math.log(df / 2) - 1) - special.gammaln(df / 2)
        return float(constant + peak + math.log(sd * area))

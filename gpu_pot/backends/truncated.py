"""The standard normal law cut to an interval, as array code.

It keeps its relative accuracy in far tails and on narrow intervals, as kernels/normal.cuh does.
"""

import math

from ..hints import Array, Namespace

FAR = 1e15  # stands for an infinite limit
_PEAK = 1 / math.sqrt(2 * math.pi)  # the standard normal density at zero
_NARROW = 0.02  # below this width, on the scale over which the density changes, a series is used


class Truncated:
    """Standard normal laws, each cut to an interval. All arrays have one shape.

    `width` is upper - lower, which the caller may know better than that difference shows.
    """

    def __init__(
        self, xp: Namespace, special: Namespace, lower: Array, upper: Array, width: Array
    ) -> None:
        self.xp = xp
        lower = xp.minimum(xp.maximum(lower, -FAR), FAR)
        upper = xp.minimum(xp.maximum(upper, -FAR), FAR)
        # Mirror the interval so that its middle is not above zero. Masses and densities are
        # then divided by exp(log_unit), the density at the point nearest zero over the peak.
        self.mirrored = lower + upper > 0
        self.low = low = xp.where(self.mirrored, -upper, lower)
        self.high = high = xp.where(self.mirrored, -lower, upper)
        edge = xp.minimum(high, 0.0)
        self.log_unit = -0.5 * edge * edge
        self.low_density = _PEAK * xp.exp(xp.minimum((edge - low) * (edge + low), 0.0) / 2)
        self.high_density = _PEAK * xp.exp((edge - high) * (edge + high) / 2)

        # Mills' ratio gives the mass beyond each limit.
        ratio = math.sqrt(math.pi / 2)
        self.left = self.low_density * ratio * special.erfcx(xp.abs(low) / math.sqrt(2))
        tail = self.high_density * ratio * special.erfcx(xp.abs(high) / math.sqrt(2))
        mass = xp.where(high < 0, tail, 1 - tail) - self.left

        # That difference cancels on a narrow interval: expand about the middle instead.
        width = xp.minimum(xp.maximum(width, 0.0), FAR)
        narrow = width * xp.maximum(-low, 1.0) < _NARROW
        half = xp.where(narrow, width / 2, 0.0)
        h = half * half
        m = ((high - half) * half) ** 2
        series = 1 + (m - h) / 6 + (m * m - 6 * m * h + 3 * h * h) / 120
        density = self.high_density * xp.exp(half * (high - half / 2))
        self.mass = xp.maximum(xp.where(narrow, 2 * half * density * series, mass), 1e-307)
        self.empty = width <= 0

    def log_mass(self) -> Array:
        """Gives the log of the interval's probability under the whole normal law."""
        return self.xp.where(self.empty, -math.inf, self.log_unit + self.xp.log(self.mass))

    def densities(self) -> tuple[Array, Array]:
        """Gives the density of the truncated law at the lower and at the upper limit."""
        low = self.low_density / self.mass
        high = self.high_density / self.mass
        return self.xp.where(self.mirrored, high, low), self.xp.where(self.mirrored, low, high)

    def _mirrored_mean(self) -> Array:
        xp = self.xp
        low, high = self.low, self.high
        gap = xp.minimum((high - low) * (high + low) / 2, 0.0)
        return xp.minimum(xp.maximum(self.high_density * xp.expm1(gap) / self.mass, low), high)

    def mean(self) -> Array:
        """Gives the mean of the truncated law."""
        mean = self._mirrored_mean()
        return self.xp.where(self.mirrored, -mean, mean)

    def variance(self) -> Array:
        """Gives the variance of the truncated law. Where it is tiny, only a few digits hold."""
        xp = self.xp
        mean = self._mirrored_mean()
        edges = (mean - self.low) * self.low_density + (self.high - mean) * self.high_density
        ceiling = xp.minimum((self.high - self.low) ** 2 / 12, 1 / xp.minimum(self.high, -1.0) ** 2)
        return xp.minimum(xp.maximum(1 - edges / self.mass, 0.0), ceiling)

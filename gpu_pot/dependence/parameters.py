"""What a fit must know about one parameter: its range, its transform, its unit and its start."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

# How far a parameter may go from its centre before it counts as on a bound.
LOG_REACH = 14.0  # with one finite bound, on the scale of its log
LOGIT_REACH = 7.0  # with two, on the scale of its logit

# Of central differences on a free scale. Truncation is smooth and harmless, and rounding is not.
DIFFERENCE_STEP = 1e-4

_STEP_FROM_BOUND = 1e-7  # of the one-sided difference at a closed end of a range
_LARGEST_LOG = 700  # that exp can take without overflow


def typical_distance(sites: np.ndarray) -> float:
    """Gives the root mean square of the distances between sites (I, k)."""
    return math.sqrt(2 * sites.var(axis=0).sum())


@dataclass(frozen=True)
class Parameter:
    """A parameter with no unit. It is positive by default.

    A fit works on its free scale: the log of its distance from one finite bound, its logit between
    two, or the value itself with none. In that last case, define it so that it is of order 1.

    Parameters
    ----------
    low, high : float
        The ends of its range, which are excluded.
    typical : float, optional
        Where the search for a starting value begins. The default is 0 on the free scale.
    closed : float, optional
        An end of the range that is allowed after all.
    null : float or str, optional
        The value at which it drops out of the model, or the name of the parameter that it then
        equals. `ratio_test` needs this to compare with a model that lacks the parameter.
    reach : float, optional
        How far it may go on the free scale before it counts as on a bound.
    """

    low: float = 0.0
    high: float = math.inf
    typical: float = math.nan
    closed: float | None = None
    null: float | str | None = None
    reach: float = math.nan

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError(f"the range of a parameter is empty: {self}")
        if math.isnan(self.typical):
            object.__setattr__(self, "typical", self.from_free(0))
        if math.isnan(self.reach):
            object.__setattr__(self, "reach", (math.inf, LOG_REACH, LOGIT_REACH)[self.bound_count])

    def __str__(self) -> str:
        left = "[" if self.closed == self.low else "("
        right = "]" if self.closed == self.high else ")"
        return f"{left}{self.low:g}, {self.high:g}{right}"

    @property
    def bound_count(self) -> int:
        """The number of finite ends of the range."""
        return math.isfinite(self.low) + math.isfinite(self.high)

    def check(self, name: str, value: object) -> float | None:
        """Gives a value as a float, or refuses it. None stands for a value that a fit will find."""
        if value is None:
            return None
        if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"{name} must be a number, not {value!r}")
        number = float(value)
        if not (self.low < number < self.high or number == self.closed):
            raise ValueError(f"{name} must lie in {self}, not {number:g}")
        return number

    def check_plausible(self, name: str, value: float) -> None:
        """Refuses a user's value that is in the range, but is surely a mistake."""

    def to_free(self, value: float) -> float:
        """Gives the value on the free scale, which has no bounds."""
        if not self.bound_count:
            return value
        above_low = math.log(max(value - self.low, 1e-300)) if self.low > -math.inf else 0.0
        below_high = math.log(max(self.high - value, 1e-300)) if self.high < math.inf else 0.0
        return above_low - below_high

    def from_free(self, free: float) -> float:
        """Gives the value at a point of the free scale."""
        if not self.bound_count:
            return free
        free = min(max(free, -_LARGEST_LOG), _LARGEST_LOG)
        if self.high == math.inf:
            return self.low + math.exp(free)
        if self.low == -math.inf:
            return self.high - math.exp(-free)
        return self.low + (self.high - self.low) / (1 + math.exp(-free))

    def derivative(self, value: float) -> float:
        """Gives the derivative of `from_free`, at the point where it gives this value."""
        if not self.bound_count:
            return 1.0
        return 1 / (1 / (value - self.low) + 1 / (self.high - value))

    def around(self, value: float, step: float) -> tuple[float, float]:
        """Gives the ends of a difference, in the range and about `step` away on the free scale."""
        if value == self.closed:
            return value, value + math.copysign(_STEP_FROM_BOUND, self.typical - value)
        half_width = step * self.derivative(value)
        return value - half_width, value + half_width

    def interval(self, value: float, margin: float) -> tuple[float, float]:
        """Gives the value plus and minus a margin, made symmetric on the free scale."""
        if math.isnan(margin):
            return math.nan, math.nan
        free = self.to_free(value)
        half_width = margin / self.derivative(value)
        return float(self.from_free(free - half_width)), float(self.from_free(free + half_width))

    def unit(self, distance_unit: str | None) -> str | None:
        """Gives its unit, where the sites' coordinates are in `distance_unit`."""
        return None

    def start(self, sites: np.ndarray) -> float:
        """Gives the value from which a start is sought, for a fit at these sites (I, k)."""
        return self.typical

    def centre(self, sites: np.ndarray) -> float:
        """Gives the point of the free scale from which `reach` is measured."""
        return 0.0 if self.bound_count == 2 else self.to_free(self.typical)

    def fallback(self, sites: np.ndarray) -> float:
        """Gives a point of the free scale to retreat to, where a start has no finite objective."""
        return self.centre(sites)

    def nearest_equivalent(self, value: float, reference: float) -> float:
        """Gives, of the values that mean the same as this one, the nearest to `reference`."""
        return value


@dataclass(frozen=True)
class Distance(Parameter):
    """A parameter in the unit of the sites' coordinates. It starts from the size of the region.

    Parameters
    ----------
    low, high, typical, closed, null, reach
        These are as for `Parameter`.
    """

    def unit(self, distance_unit: str | None) -> str | None:
        return distance_unit

    def start(self, sites: np.ndarray) -> float:
        if self.high < math.inf:
            return self.typical
        return typical_distance(sites) / 3 + max(self.low, 0)

    def centre(self, sites: np.ndarray) -> float:
        if (self.low, self.high) != (0, math.inf):
            return super().centre(sites)
        return math.log(typical_distance(sites))


@dataclass(frozen=True)
class Smoothness(Parameter):
    """A parameter whose high values make a field smooth, and its covariance nearly singular."""

    def fallback(self, sites: np.ndarray) -> float:
        return self.centre(sites) - 1


@dataclass(frozen=True)
class Angle(Parameter):
    """An angle in radians. A change of `period` leaves the model as it was."""

    low: float = -math.inf
    period: float = 2 * math.pi

    def check_plausible(self, name: str, value: float) -> None:
        if abs(value) > 2 * math.pi:
            raise ValueError(f"{name} is in radians, and {abs(value):g} looks like degrees")

    def unit(self, distance_unit: str | None) -> str | None:
        return "rad"

    def nearest_equivalent(self, value: float, reference: float) -> float:
        return value - self.period * round((value - reference) / self.period)

    def principal(self, value: float) -> float:
        """Gives the equivalent angle in (-period / 2, period / 2]."""
        half = self.period / 2
        return half - (half - value) % self.period


POSITIVE = Parameter()

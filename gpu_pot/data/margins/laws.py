"""The margins at each moment of a year. Where covariates vary in time, there are many moments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ...dependence.sites import Names
from . import gpd
from .fitted import Margins

_HALVINGS = 45  # of a bracket around a level, which leave it exact to rounding
_HIGHEST_LOG = 60.0  # stands in for an infinite log level, where it is only averaged


class Laws(ABC):
    """The laws of I sites at M moments. A log level of y is passed with the chance exp(-y)."""

    shares: np.ndarray  # of the time steps that are at each moment

    @abstractmethod
    def log_levels(self, values: np.ndarray) -> np.ndarray:
        """Gives the log levels (M, I) of one value for each site."""

    @abstractmethod
    def values(self, logs: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Gives the values (n, I) in the data's units, of log levels at these moments (n,)."""

    @abstractmethod
    def as_margins(self, names: Names = None) -> Margins:
        """Gives each site's law over all the moments together."""

    @abstractmethod
    def logs_by_moment(self, log_level: np.ndarray) -> np.ndarray:
        """Gives the log levels (M, I) of the values that have these (I,) over all the moments."""

    @property
    def moments(self) -> np.ndarray:
        return np.arange(len(self.shares))

    def chances(self, values: np.ndarray) -> np.ndarray:
        """Gives each site's chance of passing its value in one time step."""
        return self.shares @ np.exp(-self.log_levels(values))


class Steady(Laws):
    """Margins that are the same in every time step."""

    def __init__(self, margins: Margins) -> None:
        self.shares = np.ones(1)
        self._margins = margins

    def log_levels(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self._margins.levels_of(values), 0))[None]

    def values(self, logs: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return self._margins.values_at(np.exp(logs))

    def as_margins(self, names: Names = None) -> Margins:
        return self._margins

    def logs_by_moment(self, log_level: np.ndarray) -> np.ndarray:
        return log_level[None]


@dataclass(frozen=True)
class Body:
    """How the values under a threshold follow it as it moves.

    Amounts such as rain stretch from their `floor`, so that a dry day stays dry. With no floor, as
    for temperatures, the values shift.
    """

    floor: float | None

    @property
    def end(self) -> float:
        """The relative value of the threshold itself."""
        return 0.0 if self.floor is None else 1.0

    def relative(self, values: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """Gives values in terms of their thresholds."""
        if self.floor is None:
            return values - threshold
        return (values - self.floor) / (threshold - self.floor)

    def absolute(self, relative: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """Gives relative values in the data's units again."""
        if self.floor is None:
            return relative + threshold
        return self.floor + relative * (threshold - self.floor)


@dataclass(frozen=True, eq=False)
class Varying(Laws):
    """Generalised Pareto tails whose threshold, scale and shape are arrays (M, I)."""

    shares: np.ndarray = field()
    body: Body
    under_threshold: Margins  # of the relative values, with no tail
    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def log_levels(self, values: np.ndarray) -> np.ndarray:
        relative = np.minimum(self.body.relative(values, self.threshold), self.body.end)
        scaled = np.maximum(values - self.threshold, 0) / self.scale
        in_body = np.log(self.under_threshold.levels_of(relative))
        return in_body + gpd.log_level_of(scaled, self.shape)

    def values(self, logs: np.ndarray, moments: np.ndarray) -> np.ndarray:
        assert self.under_threshold.top is not None
        relative = self.under_threshold.values_at(np.exp(logs))
        beyond = np.maximum(logs - np.log(self.under_threshold.top), 0)
        excess = self.scale[moments] * gpd.excess_at(beyond, self.shape[moments])
        return self.body.absolute(relative, self.threshold[moments]) + excess

    def values_over_time(self, log_level: np.ndarray) -> np.ndarray:
        """Gives the values (I,) that have these log levels over all the moments together."""
        # The answer lies between the lowest and the highest of the moments' own.
        log_level = np.minimum(log_level, _HIGHEST_LOG)
        own = self.values(np.broadcast_to(log_level, self.scale.shape), self.moments)
        low = own.min(axis=0)
        high = own.max(axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_too_low = self.chances(middle) > np.exp(-log_level)
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return high

    def logs_by_moment(self, log_level: np.ndarray) -> np.ndarray:
        return np.minimum(self.log_levels(self.values_over_time(log_level)), _HIGHEST_LOG)

    def as_margins(self, names: Names = None) -> Margins:
        table = self.under_threshold
        assert table.quantiles is not None
        quantiles = self.body.absolute(table.quantiles, self.shares @ self.threshold)
        typical = ("gpd", table.top, quantiles, self.shares @ self.scale, self.shares @ self.shape)
        if len(self.shares) == 1:
            return Margins(*typical, names)
        return MarginsOverTime(*typical, names, self)


@dataclass(frozen=True, eq=False, repr=False)
class MarginsOverTime(Margins):
    """Margins that vary in time. Their attributes are means over time, and their maps are exact."""

    _laws: Varying | None = None

    def _each_row(self, array: np.ndarray, to_values: bool) -> np.ndarray:
        laws = self._laws
        assert laws is not None
        site_count = laws.scale.shape[1]
        array = np.broadcast_to(array, np.broadcast_shapes(np.shape(array), (site_count,)))
        mapped = np.empty(array.shape)
        with np.errstate(divide="ignore"):
            for row in np.ndindex(array.shape[:-1]):
                if to_values:
                    mapped[row] = laws.values_over_time(np.log(np.maximum(array[row], 1)))
                else:
                    mapped[row] = 1 / laws.chances(array[row])
        return mapped

    def values_at(self, x: np.ndarray) -> np.ndarray:
        return self._each_row(x, to_values=True)

    def levels_of(self, values: np.ndarray) -> np.ndarray:
        return self._each_row(values, to_values=False)

"""Risk functionals: what makes an event extreme. Each is homogeneous of order 1.

They work on logs y = log x along the last axis, where NaN is a missing site.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends import Backend, get_backend
from ..backends.batch import Array
from ..dependence.names import is_plain_index, site_numbers
from ..dependence.parameters import POSITIVE
from ..dependence.sites import Names, host_numbers, site_name
from ..probability.bivariate import log_sum


class Risk(ABC):
    linear = False  # then the spectral likelihood's normaliser is free of the parameters

    @abstractmethod
    def log(self, backend: Backend, y: Array) -> Array:
        """log r(x), over the observed sites."""

    def shares(self, y: np.ndarray) -> np.ndarray:
        """The derivatives of log r in y: those of one site are its share of the risk."""
        raise NotImplementedError

    def envelope(self, count: int) -> np.ndarray:
        """Log weights w with r(x) <= sum(w x), which simulation proposes from."""
        return np.zeros(count)

    def for_sites(self, count: int, names: Names = None) -> "Risk":
        """The risk, checked against these sites."""
        return self

    def log_flat(self, count: int) -> float:
        """log r(1, ..., 1)"""
        return float(self.log(get_backend("numpy"), np.zeros((1, count)))[0])

    def log_level(self, y: np.ndarray) -> np.ndarray:
        """log r(x) for rows with gaps, which are scaled to what a full row would give."""
        host = get_backend("numpy")
        level, gappy = self.log(host, y), np.isnan(y).any(axis=1)
        if gappy.any():
            flat = self.log(host, np.where(np.isnan(y[gappy]), np.nan, 0))
            with np.errstate(invalid="ignore"):
                scaled = level[gappy] - flat + self.log_flat(y.shape[1])
            level[gappy] = np.where(np.isfinite(flat), scaled, -np.inf)
        return level


def _filled(xp: Any, y: Array, value: float = -math.inf) -> Array:
    return xp.where(xp.isnan(y), value, y)


def _softmax(logs: np.ndarray) -> np.ndarray:
    logs = _filled(np, logs)
    return np.exp(logs - log_sum(get_backend("numpy"), logs)[:, None])


@dataclass(frozen=True)
class Lp(Risk):
    """(sum of x^p)^(1 / p). A large p picks local peaks, and a small one widespread events."""

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", POSITIVE.check("p", math.nan if self.p is None else self.p))

    @property
    def linear(self) -> bool:  # type: ignore[override]
        return self.p == 1

    def log(self, backend: Backend, y: Array) -> Array:
        return log_sum(backend, _filled(backend.xp, self.p * y)) / self.p

    def shares(self, y: np.ndarray) -> np.ndarray:
        return _softmax(self.p * y)

    def envelope(self, count: int) -> np.ndarray:
        return np.full(count, max(1 / self.p - 1, 0) * math.log(count))

    def __str__(self) -> str:
        return "sum" if self.p == 1 else f"Lp({self.p:g})"


@dataclass(frozen=True)
class WeightedSum(Risk):
    """The sum of weights * x, such as the areas of a catchment's cells. Weights may be zero.

    A mapping or a Series is matched to the sites by name or position. Those it omits get zero.
    """

    weights: tuple[float, ...]
    _sites: tuple[Any, ...] | None = field(default=None, init=False, repr=False)
    _names: Names = field(default=None, init=False, repr=False, compare=False)
    linear = True

    def __post_init__(self) -> None:
        given: Any = self.weights
        if hasattr(given, "items"):
            pairs = list(given.items())
            object.__setattr__(self, "_sites", tuple(site for site, _ in pairs))
            given = [weight for _, weight in pairs]
        weights = host_numbers(given, "the weights")
        if (
            weights.ndim != 1
            or not np.all((weights >= 0) & (weights < np.inf))
            or not weights.any()
        ):
            raise ValueError(
                "the weights must be a vector of finite numbers, none negative, not all 0"
            )
        object.__setattr__(self, "weights", tuple(weights.tolist()))

    def for_sites(self, count: int, names: Names = None) -> Risk:
        weights = np.array(self.weights)
        if self._sites is not None and not is_plain_index(self._sites, names):
            weights = np.zeros(count)
            weights[site_numbers(self._sites, count, names)] = self.weights
        if len(weights) != count:
            raise ValueError(f"the risk has {len(weights)} weights for {count} sites")
        placed = WeightedSum(tuple(weights))
        object.__setattr__(placed, "_names", names or self._names)
        return placed

    def envelope(self, count: int) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.weights)

    def log(self, backend: Backend, y: Array) -> Array:
        return log_sum(
            backend, _filled(backend.xp, y + backend.asarray(self.envelope(y.shape[-1])))
        )

    def shares(self, y: np.ndarray) -> np.ndarray:
        return _softmax(y + self.envelope(y.shape[-1]))

    def __str__(self) -> str:
        used = np.flatnonzero(self.weights)
        if len(used) == 1 and self.weights[used[0]] == 1:
            return f"value at {site_name(used[0], self._names)}"
        return "mean" if set(self.weights) == {1 / len(self.weights)} else "weighted sum"


@dataclass(frozen=True)
class Site:
    """The risk that is the value at one site, given by its position or its name."""

    site: int | str


@dataclass(frozen=True)
class Max(Risk):
    def log(self, backend: Backend, y: Array) -> Array:
        return backend.xp.max(_filled(backend.xp, y), axis=-1)

    def __str__(self) -> str:
        return "max"


@dataclass(frozen=True)
class Min(Risk):
    def log(self, backend: Backend, y: Array) -> Array:
        least = backend.xp.min(_filled(backend.xp, y, math.inf), axis=-1)
        return backend.xp.where(least < math.inf, least, -math.inf)

    def shares(self, y: np.ndarray) -> np.ndarray:
        least = y == np.nanmin(y, axis=1, keepdims=True)
        return least / least.sum(axis=1, keepdims=True)

    def envelope(self, count: int) -> np.ndarray:
        return np.full(count, -math.log(count))

    def __str__(self) -> str:
        return "min"


@dataclass(frozen=True)
class OwnRisk(Risk):
    """A user's function of one event's vector. It runs on the host."""

    function: Callable[[np.ndarray], float]

    def _log_one(self, y: np.ndarray) -> float:
        top = np.max(_filled(np, y))
        if top == -np.inf:
            return -math.inf
        value = np.asarray(self.function(np.exp(y - top)), dtype=float)
        if value.shape or not 0 <= value < np.inf:
            hint = (
                ". Where data has gaps it must skip NaN, as numpy.nansum does"
                * np.isnan(y).any().item()
            )
            raise ValueError(
                f"the risk function must give one number, 0 or more, not {value}{hint}"
            )
        return math.log(value) + top if value else -math.inf

    def log(self, backend: Backend, y: Array) -> Array:
        return backend.asarray([self._log_one(row) for row in backend.to_host(y)])

    def shares(self, y: np.ndarray) -> np.ndarray:
        shares, step = np.zeros(y.shape), 1e-5
        for n, i in np.argwhere(~np.isnan(y)):
            move = step * (np.arange(y.shape[1]) == i)
            shares[n, i] = (self._log_one(y[n] + move) - self._log_one(y[n] - move)) / (2 * step)
        return shares

    def envelope(self, count: int) -> np.ndarray:
        # A risk that rises in every site is below r(1, ..., 1) max(x). Simulation checks the bound
        # on every draw.
        return np.full(count, self.log_flat(count))

    def for_sites(self, count: int, names: Names = None) -> Risk:
        if self.log_flat(count) == -math.inf:
            raise ValueError("the risk function must be positive on a flat field")
        for x in np.random.default_rng(0).lognormal(size=(4, count)):
            for factor in (0.01, 3.0, 1000.0):
                found, wanted = self.function(factor * x), factor * self.function(x.copy())
                if not math.isclose(found, wanted, rel_tol=1e-6):
                    raise ValueError(
                        f"the risk function is not homogeneous of order 1: r({factor:g} x) is "
                        f"{found:.6g}, and {factor:g} r(x) is {wanted:.6g}"
                    )
        return self

    def __str__(self) -> str:
        return f"custom risk {getattr(self.function, '__name__', '')}".strip()


@dataclass(frozen=True, eq=False)
class Relative(Risk):
    """r(x / u). With unequal thresholds, its events are not those of r times u."""

    risk: Risk
    log_threshold: np.ndarray

    @property
    def linear(self) -> bool:  # type: ignore[override]
        return self.risk.linear

    def log(self, backend: Backend, y: Array) -> Array:
        return self.risk.log(backend, y - backend.asarray(self.log_threshold))

    def envelope(self, count: int) -> np.ndarray:
        return self.risk.envelope(count) - self.log_threshold

    def __str__(self) -> str:
        return str(self.risk)


def make_risk(risk: Any, count: int, names: Names = None) -> Risk:
    """From a name, a risk, or a user's function."""
    if isinstance(risk, str) and risk in ("sum", "max", "min"):
        return {"sum": Lp(1), "max": Max(), "min": Min()}[risk]
    if isinstance(risk, str) and risk == "mean":
        return WeightedSum((1 / count,) * count)
    if isinstance(risk, Site):
        (at,) = site_numbers([risk.site], count, names)
        return WeightedSum(tuple(float(i == at) for i in range(count))).for_sites(count, names)
    if isinstance(risk, Risk):
        return risk.for_sites(count, names)
    if callable(risk) and not isinstance(risk, type):
        return OwnRisk(risk).for_sites(count)
    raise ValueError(
        f"unknown risk {risk!r}: give 'sum', 'mean', 'max', 'min', Lp(p), WeightedSum(weights), "
        "Site(site) or a function"
    )

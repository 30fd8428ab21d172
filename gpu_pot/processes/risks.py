"""The built-in risk functionals, and the ways in which a user may ask for one."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from .. import registry
from ..backends import Backend, get_backend
from ..dependence.names import is_plain_index, site_numbers
from ..dependence.parameters import POSITIVE
from ..dependence.sites import Names, host_numbers, site_name
from ..hints import Array, BySite, Namespace
from ..probability.bivariate import log_sum
from .risk import Risk, check_risk

_SAFE_LOG = 600  # of a sum, within which no term that matters overflows or underflows


def _fill_gaps(xp: Namespace, y: Array, value: float = -math.inf) -> Array:
    return xp.where(xp.isnan(y), value, y)


def _log_of_sum(backend: Backend, logs: Array) -> Array:
    """Gives the log of the sum of each row's observed values, from their logs."""
    if backend.is_on_host and not np.isnan(logs).any():
        # A record seldom has values that overflow, and then it needs no copy and no scaling.
        with backend.quiet():
            plain = np.log(np.exp(logs).sum(axis=-1))
        if np.all(np.abs(plain) < _SAFE_LOG):
            return plain
    return log_sum(backend, _fill_gaps(backend.xp, logs))


def _softmax(logs: np.ndarray) -> np.ndarray:
    shares = logs - _log_of_sum(get_backend("numpy"), logs)[:, None]
    np.exp(shares, out=shares)
    shares[np.isnan(logs)] = 0
    return shares


@dataclass(frozen=True)
class Lp(Risk):
    """The risk that is the Lp norm of an event on the unit Pareto scale.

        r(x) = (sum of x_i^p)^(1 / p)

    Parameters
    ----------
    p : float
        The positive exponent. A large one picks local peaks, and a small one widespread events.
    """

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", POSITIVE.check("p", math.nan if self.p is None else self.p))

    @property
    def linear(self) -> bool:
        return self.p == 1

    def log(self, backend: Backend, y: Array) -> Array:
        return _log_of_sum(backend, y if self.p == 1 else self.p * y) / self.p

    def shares(self, y: np.ndarray) -> np.ndarray:
        return _softmax(self.p * y)

    def log_envelope(self, site_count: int) -> np.ndarray:
        return np.full(site_count, max(1 / self.p - 1, 0) * math.log(site_count))

    def __str__(self) -> str:
        return "sum" if self.p == 1 else f"Lp({self.p:g})"


@dataclass(frozen=True, init=False)
class WeightedSum(Risk):
    """The risk that is a weighted sum of an event on the unit Pareto scale.

        r(x) = sum of w_i x_i

    Parameters
    ----------
    weights : array_like of shape (I,), mapping or pandas.Series
        The weights w, such as the areas of a catchment's cells. Some may be zero. A mapping or a
        Series is matched to the sites by name or position, and the sites that it omits get zero.
    """

    weights: tuple[float, ...]
    _sites: tuple[Hashable, ...] | None = field(default=None, init=False, repr=False)
    _names: Names = field(default=None, init=False, repr=False, compare=False)

    linear: ClassVar = True

    def __init__(self, weights: BySite) -> None:
        if hasattr(weights, "items"):
            by_site = list(weights.items())
            object.__setattr__(self, "_sites", tuple(site for site, _ in by_site))
            weights = [weight for _, weight in by_site]
        vector = host_numbers(weights, "the weights")
        if vector.ndim != 1 or not np.all((vector >= 0) & (vector < np.inf)) or not vector.any():
            raise ValueError(
                "the weights must be a vector of finite numbers, none negative, not all 0"
            )
        object.__setattr__(self, "weights", tuple(vector.tolist()))

    def for_sites(self, site_count: int, names: Names = None) -> Risk:
        weights = np.array(self.weights)
        if self._sites is not None and not is_plain_index(self._sites, names):
            weights = np.zeros(site_count)
            weights[site_numbers(self._sites, site_count, names)] = self.weights
        if len(weights) != site_count:
            raise ValueError(f"the risk has {len(weights)} weights for {site_count} sites")
        placed = WeightedSum(weights)
        object.__setattr__(placed, "_names", names or self._names)
        return placed

    def log_envelope(self, site_count: int) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.weights)

    def log(self, backend: Backend, y: Array) -> Array:
        log_weights = backend.asarray(self.log_envelope(y.shape[-1]))
        return log_sum(backend, _fill_gaps(backend.xp, y + log_weights))

    def shares(self, y: np.ndarray) -> np.ndarray:
        return _softmax(y + self.log_envelope(y.shape[-1]))

    def __str__(self) -> str:
        used = np.flatnonzero(self.weights)
        if len(used) == 1 and self.weights[used[0]] == 1:
            return f"value at {site_name(used[0], self._names)}"
        return "mean" if set(self.weights) == {1 / len(self.weights)} else "weighted sum"


@dataclass(frozen=True)
class Site:
    """The risk that is the value at one site.

    Parameters
    ----------
    site : int or str
        The site's name, or its position from 0.
    """

    site: int | str


@dataclass(frozen=True)
class Max(Risk):
    """The largest value. It has no derivative where two sites tie for it."""

    any_site: ClassVar = True

    def log(self, backend: Backend, y: Array) -> Array:
        return backend.xp.max(_fill_gaps(backend.xp, y), axis=-1)


@dataclass(frozen=True)
class Min(Risk):
    """The smallest value."""

    def log(self, backend: Backend, y: Array) -> Array:
        least = backend.xp.min(_fill_gaps(backend.xp, y, math.inf), axis=-1)
        return backend.xp.where(least < math.inf, least, -math.inf)

    def shares(self, y: np.ndarray) -> np.ndarray:
        is_least = y == np.nanmin(y, axis=1, keepdims=True)
        return is_least / is_least.sum(axis=1, keepdims=True)

    def log_envelope(self, site_count: int) -> np.ndarray:
        return np.full(site_count, -math.log(site_count))


@dataclass(frozen=True)
class FunctionRisk(Risk):
    """A user's function of one event's vector. It runs on the host."""

    function: Callable[[np.ndarray], float]

    def _log_of_event(self, y: np.ndarray) -> float:
        # The function sees the event over its largest value, which cannot overflow.
        largest = np.max(_fill_gaps(np, y))
        if largest == -np.inf:
            return -math.inf
        value = np.asarray(self.function(np.exp(y - largest)), dtype=float)
        if value.shape or not 0 <= value < np.inf:
            message = f"the risk function must give one number, 0 or more, not {value}"
            if np.isnan(y).any():
                message += ". Where data has gaps it must skip NaN, as numpy.nansum does"
            raise ValueError(message)
        return math.log(value) + largest if value else -math.inf

    def log(self, backend: Backend, y: Array) -> Array:
        return backend.asarray([self._log_of_event(event) for event in backend.to_host(y)])

    def for_sites(self, site_count: int, names: Names = None) -> Risk:
        if self.log_flat(site_count) == -math.inf:
            raise ValueError("the risk function must be positive on a flat field")
        for x in np.random.default_rng(0).lognormal(size=(4, site_count)):
            for factor in (0.01, 3.0, 1000.0):
                of_scaled = self.function(factor * x)
                scaled = factor * self.function(x.copy())
                if not math.isclose(of_scaled, scaled, rel_tol=1e-6):
                    raise ValueError(
                        f"the risk function is not homogeneous of order 1: r({factor:g} x) is "
                        f"{of_scaled:.6g}, and {factor:g} r(x) is {scaled:.6g}"
                    )
        return self

    def __str__(self) -> str:
        return f"custom risk {getattr(self.function, '__name__', '')}".strip()


RiskLike: TypeAlias = str | Risk | Site | Callable[[np.ndarray], float]

# The names that stand for a member of a wider class, each as a function of the number of sites.
SHORTHANDS: dict[str, Callable[[int], Risk]] = {
    "sum": lambda site_count: Lp(1),
    "mean": lambda site_count: WeightedSum(np.full(site_count, 1 / site_count)),
}


def _from_name(name: str, site_count: int) -> Risk | None:
    if name in SHORTHANDS:
        return SHORTHANDS[name](site_count)
    kind = registry.find(Risk, name)
    return kind() if kind is not None and registry.takes_no_arguments(kind) else None


def make_risk(choice: RiskLike, site_count: int, names: Names = None) -> Risk:
    """Gives the risk that a name, a `Site`, a risk or a user's function means at these sites."""
    registry.refuse_class(choice)
    risk = None
    if isinstance(choice, str):
        risk = _from_name(choice, site_count)
    elif isinstance(choice, Site):
        (position,) = site_numbers([choice.site], site_count, names)
        risk = WeightedSum(np.arange(site_count) == position)
    elif isinstance(choice, Risk):
        risk = choice
    elif callable(choice):
        risk = FunctionRisk(choice)
    if risk is None:
        raise ValueError(
            f"unknown risk {choice!r}: give 'sum', 'mean', 'max', 'min', Lp(p), "
            "WeightedSum(weights), Site(site) or a function"
        )
    risk = risk.for_sites(site_count, names)
    if not registry.is_built_in(type(risk)):
        check_risk(risk, site_count)
    return risk

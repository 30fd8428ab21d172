"""mvPot's ways to give a model, and R's ways to carry names on a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...dependence.pairs import SitePairs
from ...dependence.sites import host_numbers
from ...dependence.variogram import Variogram
from ...hints import Array, Namespace
from ...processes.brown_resnick import BrownResnick
from ...processes.extremal_t import ExtremalT

LagFunction: TypeAlias = Callable[[np.ndarray], ArrayLike]


class Likelihood(float):
    """A number that carries mvPot's attribute."""

    ExponentMeasure: float


class Values(np.ndarray):
    """An array that carries R's names and attributes: v["error"] and v.error both work."""

    @classmethod
    def of(cls, values: ArrayLike, names: tuple[str, ...] = (), **attributes: float) -> Self:
        """Gives the values with a name for each, and with further attributes."""
        named = np.asarray(values, dtype=float).view(cls)
        vars(named).update(zip(names, named.tolist(), strict=False), **attributes)
        return named

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else np.asarray(self)[key]


@dataclass(frozen=True)
class _FunctionOfLag(Variogram):
    """Wraps mvPot's function of one lag vector."""

    function: LagFunction

    stationary: ClassVar = True

    def evaluate(self, pairs: SitePairs) -> Array:
        lags = pairs.backend.to_host(pairs.lags).T
        values = [np.asarray(self.function(lag), dtype=float).item() for lag in lags]
        return pairs.backend.asarray(values)


@dataclass(frozen=True)
class _ByCorrelation(ExtremalT):
    """An extremal-t whose `variogram` is one minus its correlation, which may then be negative."""

    def _correlation_less_one(self, xp: Namespace, matrix: Array) -> Array:
        return -matrix


def brown_resnick(vario: LagFunction) -> BrownResnick:
    """Gives the model with this semivariogram."""
    return BrownResnick(_FunctionOfLag(vario))


def extremal_t(df: float, correlation: LagFunction | None = None) -> ExtremalT:
    """Gives the model with this correlation function. With none, the caller has its matrix."""
    if correlation is None:
        return _ByCorrelation(df=df)
    return _ByCorrelation(_FunctionOfLag(lambda lag: 1 - np.asarray(correlation(lag))), df)


def plain_sites(loc: ArrayLike) -> np.ndarray:
    """Gives the coordinates. mvPot takes a data frame's columns whatever their names."""
    return host_numbers(loc, "loc")


def event_rows(obs: ArrayLike) -> np.ndarray:
    """Gives the events as (N, I), from R's list of vectors or from an array."""
    return np.atleast_2d(host_numbers(obs, "obs"))

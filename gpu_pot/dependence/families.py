"""Isotropic semivariograms. Each is a function of the distance h."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..backends import Backend
from ..backends.batch import Array
from .parameters import POSITIVE, Range
from .variogram import Variogram, squared_length


def _log_scaled(variogram: Variogram, backend: Backend, lags: Array) -> Array:
    """log(h / scale)"""
    return 0.5 * backend.xp.log(squared_length(lags)) - math.log(variogram.params["scale"])


@dataclass(frozen=True)
class Power(Variogram):
    """(h / scale)^shape, with 0 < shape < 2. Sites far apart become independent."""

    scale: float | None = None
    shape: float | None = None

    own_ranges: ClassVar = {"scale": POSITIVE, "shape": Range(0, 2)}

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        return backend.xp.exp(self.shape * _log_scaled(self, backend, lags))

    def slopes(self, backend: Backend, lags: Array, names: Sequence[str]) -> Iterator[Array]:
        log, (scale, shape) = _log_scaled(self, backend, lags), self.params.values()
        values = backend.xp.exp(shape * log)
        for name in names:
            yield values * (log if name == "shape" else -shape / scale)


@dataclass(frozen=True)
class Stable(Variogram):
    """sill (1 - exp(-(h / scale)^shape)), with 0 < shape <= 2. Shape 1 is the exponential."""

    scale: float | None = None
    shape: float | None = None
    sill: float | None = None

    own_ranges: ClassVar = {"scale": POSITIVE, "shape": Range(0, 2, closed=2), "sill": POSITIVE}

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        xp = backend.xp
        return self.sill * -xp.expm1(-xp.exp(self.shape * _log_scaled(self, backend, lags)))


@dataclass(frozen=True)
class Matern(Variogram):
    """sill (1 - 2^(1 - v) t^v K_v(t) / Gamma(v)), with t = h / scale and smoothness v = shape."""

    scale: float | None = None
    shape: float | None = None
    sill: float | None = None

    own_ranges: ClassVar = {"scale": POSITIVE, "shape": Range(0, 20, 0.5), "sill": POSITIVE}

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        # CuPy has no Bessel function of fractional order, so this one visits the host.
        log, v = backend.to_host(_log_scaled(self, backend, lags)), self.params["shape"]
        t = np.exp(np.minimum(log, 7))
        with np.errstate(all="ignore"):
            logs = (
                (1 - v) * math.log(2)
                - math.lgamma(v)
                + v * np.log(t)
                - t
                + np.log(special.kve(v, t))
            )
        return self.sill * backend.asarray(-np.expm1(np.minimum(logs, 0)))


@dataclass(frozen=True)
class SchlatherMoreva(Variogram):
    """((1 + (h / scale)^shape)^b - 1) / (2^b - 1), with b = growth / shape.

    It is bounded for growth < 0, logarithmic at 0, and `Power` at growth = shape. It needs
    0 < shape <= 2 and growth <= 2.
    """

    scale: float | None = None
    shape: float | None = None
    growth: float | None = None

    own_ranges: ClassVar = {
        "scale": POSITIVE,
        "shape": Range(0, 2, closed=2),
        "growth": Range(-math.inf, 2, 0.5, closed=2),
    }

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        xp, b = backend.xp, self.params["growth"] / self.params["shape"]
        log = xp.log1p(xp.exp(self.shape * _log_scaled(self, backend, lags)))
        return (
            xp.expm1(b * log) / math.expm1(min(b, 1000) * math.log(2)) if b else log / math.log(2)
        )


@dataclass(frozen=True, init=False, repr=False)
class Custom(Variogram):
    """Your own semivariogram: `function(h, first, second, ...)` of one distance above zero.

    Its other arguments are the parameters. Give their values by name. Each must be positive,
    unless `bounds` maps its name to (low, high). Write it with operators and `math`, and
    numba-cuda compiles it for the GPU.
    """

    function: Callable[..., float]
    values: tuple[float | None, ...]
    limits: tuple[tuple[str, Range], ...]

    def __init__(
        self,
        function: Callable[..., float],
        *,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        **values: float | None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"Custom needs a function of the distance, not {function!r}")
        arguments = list(inspect.signature(function).parameters.values())[1:]
        limits = {}
        for argument in arguments:
            if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                raise ValueError(f"the function's argument {argument} must be a plain named one")
            if argument.name in ("angle", "ratio"):
                raise ValueError(f"the name {argument.name} is kept for Anisotropic")
            low, high = map(float, (bounds or {}).get(argument.name, (0, math.inf)))
            if not low < high:
                raise ValueError(f"the bounds of {argument.name} are empty: ({low:g}, {high:g})")
            limits[argument.name] = Range(low, high, Range(low, high).natural(0))
            if argument.default is not argument.empty:
                values.setdefault(argument.name, argument.default)
        object.__setattr__(self, "function", function)
        object.__setattr__(self, "limits", tuple(limits.items()))
        self.check_names([*values, *(bounds or {})])
        checked = (within.check(name, values.get(name)) for name, within in limits.items())
        object.__setattr__(self, "values", tuple(checked))

    @property
    def ranges(self) -> dict[str, Range]:
        return dict(self.limits)

    @property
    def params(self) -> dict[str, Any]:
        return dict(zip(self.ranges, self.values, strict=True))

    @property
    def scales_distance(self) -> bool:
        return False

    def replace(self, **values: float | None) -> Self:
        bounds = {name: (within.low, within.high) for name, within in self.limits}
        return type(self)(self.function, bounds=bounds, **(self.params | values))

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        xp = backend.xp
        distances = xp.reshape(xp.sqrt(squared_length(lags)), (-1,))
        try:
            values = backend.tabulate(self.function, distances, list(self.params.values()))
        except ArithmeticError:  # Python's floats raise where arrays give inf or NaN
            values = xp.full_like(distances, math.nan)
        return xp.reshape(values, lags.shape[1:])

    def __repr__(self) -> str:
        listed = "".join(f", {name}={value!r}" for name, value in self.params.items())
        return f"Custom({getattr(self.function, '__name__', 'function')}{listed})"

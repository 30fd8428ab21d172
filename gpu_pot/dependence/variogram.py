"""What a semivariogram provides, and the two wrappers that any of them can take."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ..backends import Backend, deliver, get_backend
from ..backends.batch import Array
from .parameters import POSITIVE, Parameterised, Range

_STEP = 1e-4  # of central differences: truncation is smooth and harmless, and rounding is not


class Variogram(Parameterised, ABC):
    """A semivariogram. Lags are arrays (k, ...) with a row for each coordinate."""

    @abstractmethod
    def evaluate(self, backend: Backend, lags: Array) -> Array:
        """At lags that are not zero."""

    def slopes(self, backend: Backend, lags: Array, names: Sequence[str]) -> Iterator[Array]:
        """The derivative in each of these parameters."""
        for name in names:
            limits, value = self.ranges[name], self.params[name]
            if value == limits.closed:
                ends = [value, value + math.copysign(1e-7, limits.typical - value)]
            else:
                ends = [limits.natural(limits.free(value) + step) for step in (-_STEP, _STEP)]
            before, after = (self.replace(**{name: end}).evaluate(backend, lags) for end in ends)
            yield (after - before) / (ends[1] - ends[0])

    def stretch_slope(self, backend: Backend, lags: Array) -> Array:
        """The derivative in the log of the distance."""
        if self.scales_distance:
            return -self.params["scale"] * next(self.slopes(backend, lags, ["scale"]))
        before, after = (self.evaluate(backend, lags * math.exp(step)) for step in (-_STEP, _STEP))
        return (after - before) / (2 * _STEP)

    @property
    def scales_distance(self) -> bool:
        """Whether the distance enters only as its ratio to a parameter named scale."""
        inner = getattr(self, "variogram", None)
        return inner is None or inner.scales_distance

    def __call__(self, lags: Any) -> Any:
        """The values at distances, or at lag vectors (n, k) for an anisotropic variogram."""
        self.check_complete()
        backend = get_backend("numpy")
        xp, array = backend.xp, backend.asarray(lags)
        vectors = xp.moveaxis(array, -1, 0) if "ratio" in self.ranges else array[None]
        flat = xp.reshape(vectors, (vectors.shape[0], -1))
        apart, values = xp.any(flat != 0, axis=0), xp.zeros(flat.shape[1])
        values[apart] = self.evaluate(backend, flat[:, apart])
        return deliver(backend, xp.reshape(values, vectors.shape[1:]), lags)


def check_variogram(variogram: Any) -> None:
    if not isinstance(variogram, Variogram):
        raise ValueError(
            f"expected a variogram such as Power(), or Custom(function), not {variogram!r}"
        )


def squared_length(lags: Array) -> Array:
    return sum((lags[i] * lags[i] for i in range(1, lags.shape[0])), lags[0] * lags[0])


@dataclass(frozen=True)
class Anisotropic(Variogram):
    """`variogram` at the lag W h, where W = [[cos a, -sin a], [r sin a, r cos a]].

    `angle` a is in radians, and `ratio` is r. W acts on the first two coordinates. For r > 1,
    dependence reaches furthest along the direction (cos a, -sin a).
    """

    variogram: Variogram
    angle: float | None = None
    ratio: float | None = None

    own_ranges: ClassVar = {"angle": Range(-math.inf, math.inf, 0.0), "ratio": POSITIVE}

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    def _transformed(self, backend: Backend, lags: Array) -> Array:
        if lags.shape[0] < 2:
            raise ValueError("anisotropy needs sites with at least two coordinates")
        angle, ratio = self.params["angle"], self.params["ratio"]
        cos, sin, out = math.cos(angle), math.sin(angle), backend.xp.empty(lags.shape)
        out[0] = cos * lags[0] - sin * lags[1]
        out[1] = ratio * sin * lags[0] + ratio * cos * lags[1]
        out[2:] = lags[2:]
        return out

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        return self.variogram.evaluate(backend, self._transformed(backend, lags))

    def slopes(self, backend: Backend, lags: Array, names: Sequence[str]) -> Iterator[Array]:
        lags, ratio = self._transformed(backend, lags), self.params["ratio"]
        inner = self.variogram.slopes(backend, lags, [n for n in names if n not in self.own_ranges])
        if set(names) & set(self.own_ranges):
            common = self.variogram.stretch_slope(backend, lags) * lags[1] / squared_length(lags)
        for name in names:
            if name in self.own_ranges:
                yield common * (
                    lags[0] * (ratio - 1 / ratio) if name == "angle" else lags[1] / ratio
                )
            else:
                yield next(inner)


@dataclass(frozen=True)
class Nugget(Variogram):
    """`variogram` plus `nugget` between any two distinct sites."""

    variogram: Variogram
    nugget: float | None = None

    own_ranges: ClassVar = {"nugget": Range(0, math.inf, 0.1, closed=0)}

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    def evaluate(self, backend: Backend, lags: Array) -> Array:
        return self.variogram.evaluate(backend, lags) + self.nugget

    def slopes(self, backend: Backend, lags: Array, names: Sequence[str]) -> Iterator[Array]:
        inner = self.variogram.slopes(backend, lags, [name for name in names if name != "nugget"])
        for name in names:
            yield backend.xp.ones(lags.shape[1:]) if name == "nugget" else next(inner)

"""Anisotropy and a nugget, which can be added to any variogram."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..hints import Array
from .joint_transforms import AnisotropyVector, JointTransform
from .pairs import SitePairs
from .parameters import DIFFERENCE_STEP, Angle, Parameter
from .variogram import Variogram, check_variogram

_NORMAL_PAIR_LENGTH = 2.448  # the 95% point of the length of a standard normal pair
_AXIS = Angle(null=0.0, period=math.pi)  # the direction of an axis, which has no sign


@dataclass(frozen=True)
class Wrapper(Variogram):
    """A variogram that is made from another one, and takes over its parameters."""

    variogram: Variogram

    def __post_init__(self) -> None:
        check_variogram(self.variogram)
        super().__post_init__()

    @property
    def has_nugget(self) -> bool:
        return self.variogram.has_nugget


@dataclass(frozen=True)
class Anisotropic(Wrapper):
    """Geometric anisotropy: another variogram, after the plane is turned and stretched.

    Each site s moves to W s, and so each lag h to W h, where

        W = | cos a    -sin a  |
            | r sin a  r cos a |

    W acts on the first two coordinates. For r > 1, dependence reaches furthest along the direction
    (cos a, -sin a). A fit of an isotropic variogram reports r >= 1, and a in (-pi/2, pi/2].

    Parameters
    ----------
    variogram : Variogram
        The variogram to apply afterwards.
    angle : float, optional
        The angle a, in radians.
    ratio : float, optional
        The ratio r > 0 of the longest range to the shortest.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> variogram = gp.Anisotropic(gp.Power(scale=10, shape=1), angle=0, ratio=3)
    >>> variogram([[5, 0], [0, 5]])
    array([0.5, 1.5])
    """

    angle: float | None = None
    ratio: float | None = None

    own_parameters: ClassVar = {"angle": Angle(null=0.0), "ratio": Parameter(null=1.0)}

    @property
    def parameters(self) -> dict[str, Parameter]:
        parameters = super().parameters
        if self.variogram.isotropic:  # a half turn then changes nothing
            parameters["angle"] = _AXIS
        return parameters

    @property
    def stationary(self) -> bool:
        return self.variogram.stationary

    @property
    def scale_name(self) -> str | None:
        return self.variogram.scale_name

    def _apply_matrix(self, pairs: SitePairs, vectors: Array) -> Array:
        """Gives W times each of these vectors (k, ...)."""
        if vectors.shape[0] < 2:
            raise ValueError("anisotropy needs sites with at least two coordinates")
        ratio = self.params["ratio"]
        cos = math.cos(self.params["angle"])
        sin = math.sin(self.params["angle"])
        moved = pairs.xp.empty(vectors.shape)
        moved[0] = cos * vectors[0] - sin * vectors[1]
        moved[1] = ratio * sin * vectors[0] + ratio * cos * vectors[1]
        moved[2:] = vectors[2:]
        return moved

    def _move(self, pairs: SitePairs) -> SitePairs:
        if self.variogram.stationary:
            return SitePairs.at_lags(pairs.backend, self._apply_matrix(pairs, pairs.lags))
        first = self._apply_matrix(pairs, pairs.first)
        second = self._apply_matrix(pairs, pairs.second)
        return SitePairs.between(pairs.backend, first, second)

    def evaluate(self, pairs: SitePairs) -> Array:
        return self.variogram.evaluate(self.variogram.restrict(self._move(pairs)))

    def gradient(self, pairs: SitePairs, names: Sequence[str]) -> Iterator[Array]:
        moved = self._move(pairs)
        own_names = [name for name in names if name in self.own_parameters]
        inner_names = [name for name in names if name not in own_names]
        inner = self.variogram.gradient(self.variogram.restrict(moved), inner_names)
        if self.variogram.isotropic:
            own = self._gradient_through_distance(moved, own_names)
        else:
            own = super().gradient(pairs, own_names)
        for name in names:
            yield next(own if name in own_names else inner)

    def _gradient_through_distance(self, moved: SitePairs, names: list[str]) -> Iterator[Array]:
        """Applies the chain rule, where the angle and the ratio act only through |W h|."""
        ratio = self.params["ratio"]
        lags = moved.lags
        distances = self.variogram.restrict(moved)
        shared = _log_distance_derivative(self.variogram, distances)
        shared = shared * lags[1] / distances.squared_distances
        factors = {
            "angle": lambda: lags[0] * (ratio - 1 / ratio),
            "ratio": lambda: lags[1] / ratio,
        }
        for name in names:
            yield shared * factors[name]()

    def joint_transforms(self, sites: np.ndarray) -> list[JointTransform]:
        inner = self.variogram.joint_transforms(sites)
        if not self.variogram.isotropic or self.scale_name is None:
            return inner
        return [AnisotropyVector(self.scale_name, "angle", "ratio"), *inner]

    def canonical(self, fixed: Collection[str] = ()) -> Self:
        values = super().canonical(fixed).params
        if not self.variogram.isotropic or "angle" in fixed:
            return self.replace(**values)
        scale = self.scale_name
        if values["ratio"] < 1 and scale is not None and not {scale, "ratio"} & set(fixed):
            # The same ellipse, described from its other axis.
            values[scale] /= values["ratio"]
            values["angle"] += math.pi / 2
            values["ratio"] = 1 / values["ratio"]
        values["angle"] = _AXIS.principal(values["angle"])
        return self.replace(**values)

    def without_effect(self, values: Mapping[str, float]) -> list[str]:
        names = super().without_effect(values)
        if self.variogram.isotropic and values.get("ratio") == 1:
            names.append("angle")
        return names

    def unidentified(self, errors: Mapping[str, float]) -> dict[str, str]:
        reasons = super().unidentified(errors)
        if not self.variogram.isotropic or "angle" not in errors:
            return reasons
        ratio = self.params["ratio"]
        log_ratio_error = errors.get("ratio", 0) / ratio
        if abs(math.log(ratio)) <= _NORMAL_PAIR_LENGTH * log_ratio_error:
            reasons["angle"] = "The ratio cannot be told from 1, so the angle is not identified."
        return reasons


def _log_distance_derivative(variogram: Variogram, pairs: SitePairs) -> Array:
    """Gives the derivative of an isotropic variogram in the log of the distance."""
    scale = variogram.scale_name
    if scale is not None:
        return -variogram.params[scale] * next(variogram.gradient(pairs, [scale]))

    def stretched(log_factor: float) -> Array:
        squares = pairs.squared_distances * math.exp(2 * log_factor)
        return variogram.evaluate(SitePairs.at_squared_distances(pairs.backend, squares))

    return (stretched(DIFFERENCE_STEP) - stretched(-DIFFERENCE_STEP)) / (2 * DIFFERENCE_STEP)


@dataclass(frozen=True)
class Nugget(Wrapper):
    """Another variogram plus a constant between any two distinct sites, for noise at each site.

    Parameters
    ----------
    variogram : Variogram
        The variogram to add it to.
    nugget : float, optional
        The constant, which is 0 or more. It has no unit.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> gp.Nugget(gp.Power(scale=10, shape=1), nugget=0.2)([0, 5])
    array([0. , 0.7])
    """

    nugget: float | None = None

    own_parameters: ClassVar = {"nugget": Parameter(typical=0.1, closed=0, null=0.0)}

    @property
    def isotropic(self) -> bool:
        return self.variogram.isotropic

    @property
    def stationary(self) -> bool:
        return self.variogram.stationary

    @property
    def scale_name(self) -> str | None:
        return self.variogram.scale_name

    @property
    def has_nugget(self) -> bool:
        return True

    def joint_transforms(self, sites: np.ndarray) -> list[JointTransform]:
        return self.variogram.joint_transforms(sites)

    def evaluate(self, pairs: SitePairs) -> Array:
        return self.variogram.evaluate(pairs) + self.params["nugget"]

    def gradient(self, pairs: SitePairs, names: Sequence[str]) -> Iterator[Array]:
        inner_names = [name for name in names if name not in self.own_parameters]
        inner = self.variogram.gradient(pairs, inner_names)
        for name in names:
            yield next(inner) if name in inner_names else pairs.xp.ones(pairs.shape)

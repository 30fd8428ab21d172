"""Coordinates with no bounds for the free parameters of a model."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..processes.process import Model

# How far a coordinate may go from its typical value before its parameter counts as on a bound.
_LOG_REACH, _LOGIT_REACH = 14.0, 7.0


def canonical(model: Model, fixed: Sequence[str] = ()) -> Model:
    """The same model with ratio >= 1 and its angle in (-pi/2, pi/2], as far as `fixed` allows."""
    values = model.params
    if "ratio" not in values or "angle" in fixed:
        return model
    if (
        values["ratio"] < 1
        and model.variogram.scales_distance
        and not {"scale", "ratio"} & set(fixed)
    ):
        values |= {
            "scale": values["scale"] / values["ratio"],
            "angle": values["angle"] + math.pi / 2,
            "ratio": 1 / values["ratio"],
        }
    values["angle"] = math.pi / 2 - (math.pi / 2 - values["angle"]) % math.pi
    return model.replace(**values)


def typical_distance(sites: np.ndarray) -> float:
    return math.sqrt(2 * sites.var(axis=0).sum())


def _spacing(sites: np.ndarray) -> float:
    return float(np.median(KDTree(sites).query(sites, k=2)[0][:, 1]))


def _users_own(model: Model) -> list[str]:
    """The parameters of a user's variogram, without those of its wrappers."""
    variogram = model.variogram
    while hasattr(variogram, "variogram"):
        variogram = variogram.variogram
    return [] if variogram.scales_distance else list(variogram.ranges)


class Chart:
    """The plain coordinate of a parameter is its log or its logit. Two changes follow.

    A free anisotropy goes by log(ratio) (cos 2 angle, sin 2 angle), with the scale taken in the
    mean direction. These stay smooth through isotropy, where the angle has no meaning.

    Many sites pin down the variogram between neighbours far better than anything else. That is a
    narrow curved ridge in scale and shape, which going by shape log(scale / spacing) straightens.
    """

    def __init__(self, model: Model, names: Sequence[str], sites: np.ndarray) -> None:
        self.template, self.names = model, list(names)
        self.ranges = [model.ranges[name] for name in names]
        scaled = "scale" in names and model.variogram.scales_distance

        def places(*wanted: str) -> list[int]:
            found = [self.names.index(name) for name in wanted if name in names]
            return found if scaled and len(found) == len(wanted) else []

        self.trio, self.duo = places("scale", "angle", "ratio"), places("scale", "shape")
        if self.duo and model.ranges["shape"].high != 2:  # the Matern's shape is not a power
            self.duo = []
        self.log_spacing = math.log(_spacing(sites)) if self.duo else 0.0
        ends = np.array([math.isfinite(r.low) + math.isfinite(r.high) for r in self.ranges], int)
        self.typical = np.where(ends == 2, 0.0, [r.free(r.typical) for r in self.ranges])
        self.typical[places("scale")] = math.log(typical_distance(sites))
        self.reach = np.array([math.inf, _LOG_REACH, _LOGIT_REACH])[ends]
        # The units of a user's own parameters are unknown.
        self.reach[np.isin(self.names, _users_own(model)) & (ends == 1)] *= 2

    def _shape(self, x: np.ndarray) -> float:
        return max(self.ranges[self.duo[1]].natural(x[self.duo[1]]), 1e-12)

    def from_plain(self, plain: np.ndarray) -> np.ndarray:
        x = np.array(plain, dtype=float)
        if self.trio:
            scale, angle, ratio = x[self.trio]
            x[self.trio] = (
                scale - ratio / 2,
                ratio * math.cos(2 * angle),
                ratio * math.sin(2 * angle),
            )
        if self.duo:
            x[self.duo[0]] = self._shape(x) * (x[self.duo[0]] - self.log_spacing)
        return x

    def plain(self, x: np.ndarray) -> np.ndarray:
        x = np.array(x)
        if self.duo:
            x[self.duo[0]] = self.log_spacing + x[self.duo[0]] / self._shape(x)
        if self.trio:
            scale, a, b = x[self.trio]
            ratio = max(math.hypot(a, b), 1e-7)
            x[self.trio] = scale + ratio / 2, math.atan2(b, a) / 2, ratio
        return x

    def _plain_of(self, model: Model) -> np.ndarray:
        both = zip(self.names, self.ranges, strict=True)
        return np.array([limits.free(model.params[name]) for name, limits in both])

    def point(self, model: Model) -> np.ndarray:
        return self.from_plain(self._plain_of(model))

    def _values(self, x: np.ndarray) -> list[float]:
        return [r.natural(v) for r, v in zip(self.ranges, self.plain(x).tolist(), strict=True)]

    def model(self, x: np.ndarray) -> Model:
        return self.template.replace(**dict(zip(self.names, self._values(x), strict=True)))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of the parameters in the coordinates."""
        slopes = np.array([r.slope(v) for r, v in zip(self.ranges, self._values(x), strict=True)])
        inner = np.eye(len(x))
        if self.trio:
            _, angle, ratio = self.plain(x)[self.trio]
            cos, sin = math.cos(2 * angle), math.sin(2 * angle)
            turn = [0, -sin / (2 * ratio), cos / (2 * ratio)]
            inner[np.ix_(self.trio, self.trio)] = [[1, cos / 2, sin / 2], turn, [0, cos, sin]]
        if self.duo:
            (scale, shape), value = self.duo, self._shape(x)
            inner[scale, self.duo] = 1 / value, -x[scale] * slopes[shape] / value**2
        return slopes[:, None] * inner

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far each parameter is beyond its reach, with the sign of its side; 0 within it."""
        offset = self.plain(x) - self.typical
        return offset - np.clip(offset, -self.reach, self.reach)

    def inside(self, model: Model) -> np.ndarray:
        """The model's point, drawn back from the bounds, where an objective is too flat."""
        offset = np.clip(
            self._plain_of(model) - self.typical, -0.55 * self.reach, 0.55 * self.reach
        )
        return self.from_plain(self.typical + offset)

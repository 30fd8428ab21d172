"""Coordinates with no bounds for the free parameters of a model."""

import math
from collections.abc import Sequence

import numpy as np

from ..models.processes import Model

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


class Chart:
    """Each parameter goes by its log or its logit, except for a free anisotropy.

    That goes by log(ratio) (cos 2 angle, sin 2 angle), with the scale taken in the mean direction.
    These stay smooth through isotropy, where the angle has no meaning.
    """

    def __init__(self, model: Model, names: Sequence[str], distance: float) -> None:
        """`distance` is a typical one between the sites."""
        self.template, self.names = model, list(names)
        self.ranges = [model.ranges[name] for name in names]
        trio = ("scale", "angle", "ratio")
        whole = set(trio) <= set(names) and model.variogram.scales_distance
        self.trio = [self.names.index(name) for name in trio] if whole else None
        self.typical = np.array([r.free(r.typical) for r in self.ranges])
        if "scale" in names and model.variogram.scales_distance:
            self.typical[self.names.index("scale")] = math.log(distance)
        finite = [math.isfinite(r.low) + math.isfinite(r.high) for r in self.ranges]
        self.reach = np.array([(math.inf, _LOG_REACH, _LOGIT_REACH)[ends] for ends in finite])
        self.typical[np.equal(finite, 2)] = 0
        if not model.variogram.scales_distance:  # the units of a user's parameters are unknown
            self.reach[np.equal(finite, 1)] *= 2

    def _plain(self, model: Model) -> np.ndarray:
        return np.array(
            [r.free(model.params[n]) for n, r in zip(self.names, self.ranges, strict=True)]
        )

    def point(self, model: Model) -> np.ndarray:
        x = self._plain(model)
        if self.trio:
            scale, angle, ratio = x[self.trio]
            x[self.trio] = (
                scale - ratio / 2,
                ratio * math.cos(2 * angle),
                ratio * math.sin(2 * angle),
            )
        return x

    def _polar(self, x: np.ndarray) -> np.ndarray:
        x = np.array(x)
        if self.trio:
            scale, a, b = x[self.trio]
            ratio = max(math.hypot(a, b), 1e-7)
            x[self.trio] = scale + ratio / 2, math.atan2(b, a) / 2, ratio
        return x

    def model(self, x: np.ndarray) -> Model:
        values = (r.natural(v) for r, v in zip(self.ranges, self._polar(x).tolist(), strict=True))
        return self.template.replace(**dict(zip(self.names, values, strict=True)))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of the parameters in the coordinates."""
        plain, inner = self._polar(x), np.eye(len(x))
        if self.trio:
            _, angle, ratio = plain[self.trio]
            cos, sin = math.cos(2 * angle), math.sin(2 * angle)
            block = [
                [1, cos / 2, sin / 2],
                [0, -sin / (2 * ratio), cos / (2 * ratio)],
                [0, cos, sin],
            ]
            inner[np.ix_(self.trio, self.trio)] = block
        slopes = [r.slope(r.natural(v)) for r, v in zip(self.ranges, plain.tolist(), strict=True)]
        return np.array(slopes)[:, None] * inner

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far each parameter is beyond its reach, with the sign of its side; 0 within it."""
        offset = self._polar(x) - self.typical
        return offset - np.clip(offset, -self.reach, self.reach)

    def inside(self, model: Model) -> np.ndarray:
        """The model's point, drawn back from the bounds, where an objective is too flat to guide."""
        plain = np.clip(
            self._plain(model), self.typical - 0.55 * self.reach, self.typical + 0.55 * self.reach
        )
        values = (r.natural(v) for r, v in zip(self.ranges, plain.tolist(), strict=True))
        return self.point(model.replace(**dict(zip(self.names, values, strict=True))))

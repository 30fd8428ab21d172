"""The built-in isotropic semivariograms. Each is a function of the distance h."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from ..hints import Array
from .joint_transforms import JointTransform, PowerAtSpacing
from .pairs import SitePairs
from .parameters import POSITIVE, Distance, Parameter, Smoothness
from .variogram import Variogram

_LARGEST_LOG_ARGUMENT = 7  # of the Bessel function: beyond it the Matern is at its sill
_LARGEST_EXPONENT = 1000  # of 2, that a float can hold


class _Scaled(Variogram):
    """A function of h / scale."""

    isotropic: ClassVar = True
    scale_name: ClassVar = "scale"

    def _log_scaled_distances(self, pairs: SitePairs) -> Array:
        return 0.5 * pairs.xp.log(pairs.squared_distances) - math.log(self.params["scale"])


class _OfPower(_Scaled):
    """A function of (h / scale)^shape."""

    def _powers(self, pairs: SitePairs) -> Array:
        return pairs.xp.exp(self.params["shape"] * self._log_scaled_distances(pairs))

    def joint_transforms(self, sites: np.ndarray) -> list[JointTransform]:
        return [PowerAtSpacing("scale", "shape", self.parameters["shape"], sites)]


@dataclass(frozen=True)
class Power(_OfPower):
    """The power semivariogram, with which sites that are far apart become independent.

        G(h) = (h / scale)^shape

    Parameters
    ----------
    scale : float, optional
        The distance at which G is 1, in the unit of the sites' coordinates.
    shape : float, optional
        The exponent, in (0, 2). A higher one gives smoother events.

    References
    ----------
    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika 105, 575-592. Its simulations use (h / tau)^kappa / 2, so that there
    scale = tau 2^(1 / kappa).

    Examples
    --------
    >>> import gpu_pot as gp
    >>> gp.Power(scale=4, shape=0.5)([0, 1, 16])
    array([0. , 0.5, 2. ])
    """

    scale: float | None = None
    shape: float | None = None

    own_parameters: ClassVar = {"scale": Distance(), "shape": Smoothness(0, 2)}

    def evaluate(self, pairs: SitePairs) -> Array:
        return self._powers(pairs)

    def gradient(self, pairs: SitePairs, names: Sequence[str]) -> Iterator[Array]:
        scale = self.params["scale"]
        shape = self.params["shape"]
        log_distances = self._log_scaled_distances(pairs)
        values = pairs.xp.exp(shape * log_distances)
        log_derivatives = {"scale": -shape / scale, "shape": log_distances}
        for name in names:
            yield values * log_derivatives[name]


@dataclass(frozen=True)
class Stable(_OfPower):
    """The stable, or powered exponential, semivariogram. Dependence never vanishes under it.

        G(h) = sill (1 - exp(-(h / scale)^shape))

    Parameters
    ----------
    scale : float, optional
        The range, in the unit of the sites' coordinates.
    shape : float, optional
        The exponent, in (0, 2]. It is 1 for the exponential semivariogram.
    sill : float, optional
        The positive limit of G at long distances. It has no unit.
    """

    scale: float | None = None
    shape: float | None = None
    sill: float | None = None

    own_parameters: ClassVar = {
        "scale": Distance(),
        "shape": Smoothness(0, 2, closed=2),
        "sill": POSITIVE,
    }

    def evaluate(self, pairs: SitePairs) -> Array:
        return self.params["sill"] * -pairs.xp.expm1(-self._powers(pairs))


@dataclass(frozen=True)
class Matern(_Scaled):
    """The Matern semivariogram, with the modified Bessel function K.

        G(h) = sill (1 - 2^(1 - v) t^v K_v(t) / Gamma(v)),  where t = h / scale and v = shape

    Parameters
    ----------
    scale : float, optional
        The range, in the unit of the sites' coordinates.
    shape : float, optional
        The smoothness v, in (0, 20). It is 0.5 for the exponential semivariogram.
    sill : float, optional
        The positive limit of G at long distances. It has no unit.
    """

    scale: float | None = None
    shape: float | None = None
    sill: float | None = None

    own_parameters: ClassVar = {
        "scale": Distance(),
        "shape": Smoothness(0, 20, typical=0.5),
        "sill": POSITIVE,
    }

    def evaluate(self, pairs: SitePairs) -> Array:
        # CuPy has no Bessel function of fractional order, so this one visits the host.
        log_distances = pairs.backend.to_host(self._log_scaled_distances(pairs))
        t = np.exp(np.minimum(log_distances, _LARGEST_LOG_ARGUMENT))
        v = self.params["shape"]
        log_constant = (1 - v) * math.log(2) - math.lgamma(v)
        with np.errstate(all="ignore"):
            log_correlation = log_constant + v * np.log(t) - t + np.log(special.kve(v, t))
        share_of_sill = -np.expm1(np.minimum(log_correlation, 0))
        return self.params["sill"] * pairs.backend.asarray(share_of_sill)


@dataclass(frozen=True)
class SchlatherMoreva(_OfPower):
    """Schlather and Moreva's semivariogram, which passes from bounded to unbounded.

        G(h) = ((1 + (h / scale)^shape)^b - 1) / (2^b - 1),  where b = growth / shape

    Parameters
    ----------
    scale : float, optional
        The distance at which G is 1, in the unit of the sites' coordinates.
    shape : float, optional
        The exponent at short distances, in (0, 2].
    growth : float, optional
        The exponent at long distances, which is at most 2. G is bounded below 0, logarithmic at 0,
        and `Power` where it equals `shape`.

    References
    ----------
    Schlather, M. and Moreva, O. (2017). A parametric model bridging between bounded and unbounded
    variograms. Stat 6, 47-52.
    """

    scale: float | None = None
    shape: float | None = None
    growth: float | None = None

    own_parameters: ClassVar = {
        "scale": Distance(),
        "shape": Smoothness(0, 2, closed=2),
        "growth": Parameter(-math.inf, 2, typical=0.5, closed=2, null="shape"),
    }

    def evaluate(self, pairs: SitePairs) -> Array:
        b = self.params["growth"] / self.params["shape"]
        log_base = pairs.xp.log1p(self._powers(pairs))
        if b == 0:
            return log_base / math.log(2)
        return pairs.xp.expm1(b * log_base) / math.expm1(min(b, _LARGEST_EXPONENT) * math.log(2))

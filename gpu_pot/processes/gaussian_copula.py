"""The Gaussian copula: the law of its pairs, and the integrals of its censored likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, on_host
from ..backends.batch import Batch, Integrals, Request
from ..hints import Array, Namespace, Seed
from ..probability.cdf import Probability
from ..probability.effort import Effort
from ..probability.solving import answer
from .censored_terms import (
    LOG_NORMAL_PEAK,
    CensoredBatch,
    CensoredIntegrals,
    IntegralLayout,
    PairLaw,
    PairTerm,
)
from .fading import FadingProcess
from .rates import FEW_SITES, POINTS_FOR_FEW_SITES

_LOG_RANGE = (1e-15, 700.0)  # of y, outside which its normal score would be infinite
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def normal_scores(backend: Backend, y: Array) -> Array:
    """Gives the standard normal values that are passed as often as these log Pareto ones."""
    xp = backend.xp
    return -backend.special.ndtri(xp.exp(-xp.minimum(xp.maximum(y, _LOG_RANGE[0]), _LOG_RANGE[1])))


def _d_scores(backend: Backend, y: Array, z: Array) -> Array:
    """Gives the derivative of the normal scores z in y."""
    return backend.xp.exp(z * z / 2 - y - LOG_NORMAL_PEAK)


@dataclass(frozen=True)
class GaussianCopula(FadingProcess):
    """The process whose normal scores are a Gaussian field with the correlation exp(-G).

    With z_i the standard normal value that is passed with the chance 1 / x_i, z ~ N(0, exp(-G)).
    Given that one site passes the level T, another with the correlation rho does so with a chance
    that falls about as T^(-(1 - rho) / (1 + rho)).

    Parameters
    ----------
    variogram : Variogram, optional
        The semivariogram G. The default is `Power()`, whose values are left for a fit to find.

    References
    ----------
    Ledford, A. W. and Tawn, J. A. (1996). Statistics for near independence in multivariate extreme
    values. Biometrika 83, 169-187.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.GaussianCopula(gp.Power(scale=100, shape=1))
    >>> [round(float(model.conditional_exceedance(20, level)), 2) for level in (20, 400)]
    [0.52, 0.33]
    """

    @property
    def title(self) -> str:
        return "Gaussian copula"

    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        return xp.exp(-matrix)

    def joint_chance(
        self, backend: Backend, matrix: Array, levels: np.ndarray, every: bool, seed: Seed
    ) -> Probability:
        z = normal_scores(backend, backend.asarray(np.log(levels)))
        points = POINTS_FOR_FEW_SITES if len(levels) <= FEW_SITES else None
        effort = Effort.checked(None, points, None, None, "auto", None, seed, complement=not every)
        # The field is symmetric: passing a level is as likely as staying below its negative.
        problem = (-z if every else z, self.field_cov(backend.xp, matrix), None, None, math.inf)
        fields = answer(problem, effort, backend, gradient=False)
        value, log, error = (float(on_host(fields[name])) for name in ("value", "log", "rel_error"))
        return Probability(value, log, error, bool(on_host(fields["converged"])), backend.name)

    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        return _Integrals(backend, layout)

    def pair_law(self, backend: Backend) -> PairLaw:
        return _PairLaw(backend)


class _Conditional:
    """The second score given the first: w = (z2 - rho z1) / s, where s = sqrt(1 - rho^2)."""

    def __init__(self, xp: Namespace, semivariogram: Array, z1: Array, z2: Array) -> None:
        self.rho = xp.exp(-semivariogram)
        self.s = xp.sqrt(-xp.expm1(-2 * semivariogram))
        self.w = (z2 - self.rho * z1) / self.s
        self.d_w = self.rho * (z1 - self.rho * z2) / self.s**3  # in G


class _PairLaw(PairLaw):
    """Its scale is the normal score."""

    kernel = "Gaussian"

    def to_scale(self, y: Array) -> Array:
        return normal_scores(self.backend, y)

    def d_scale(self, y: Array) -> Array:
        return _d_scores(self.backend, y, self.to_scale(y))

    def both_at(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        xp = self.backend.xp
        given = _Conditional(xp, semivariogram, first, second)
        w, s, rho = given.w, given.s, given.rho
        log = (second**2 - w**2) / 2 - xp.log(s)
        d_semivariogram = -w * given.d_w - (rho / s) ** 2
        return PairTerm(log, d_semivariogram, lambda: (w * rho / s, second - w / s))

    def second_below(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        xp = self.backend.xp
        given = _Conditional(xp, semivariogram, first, second)
        log = self.backend.special.log_ndtr(given.w)
        d_w = xp.exp(LOG_NORMAL_PEAK - given.w**2 / 2 - log)
        return PairTerm(log, d_w * given.d_w, lambda: (-d_w * given.rho / given.s, d_w / given.s))

    def both_above(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        xp = self.backend.xp
        ndtr = self.backend.special.ndtr
        given = _Conditional(xp, semivariogram, first, second)
        chance = ndtr(-first) * ndtr(-second) + self._beyond_independence(given, first, second)
        marginal = xp.exp(LOG_NORMAL_PEAK - first**2 / 2)
        density = marginal * xp.exp(LOG_NORMAL_PEAK - given.w**2 / 2) / given.s

        def d_levels() -> tuple[Array, Array]:
            other_way = _Conditional(xp, semivariogram, second, first)
            other_marginal = xp.exp(LOG_NORMAL_PEAK - second**2 / 2)
            return -marginal * ndtr(-given.w) / chance, -other_marginal * ndtr(
                -other_way.w
            ) / chance

        return PairTerm(xp.log(chance), -given.rho * density / chance, d_levels)

    def _beyond_independence(self, given: _Conditional, z1: Array, z2: Array) -> Array:
        """Integrates the joint density over the correlation sin(t), from 0 to rho.

        That density is the chance's derivative in the correlation. The integrand is positive, so
        this keeps its relative accuracy, at a small part of the cost of a general rectangle.
        """
        xp = self.backend.xp
        half_range = xp.atan2(given.rho, given.s) / 2
        angles = half_range[:, None] * self.backend.asarray(_NODES + 1)
        exponent = ((z1 - z2)[:, None] / xp.cos(angles)) ** 2 / 2
        exponent += (z1 * z2)[:, None] / (1 + xp.sin(angles))
        return half_range * (xp.exp(-exponent) @ self.backend.asarray(_WEIGHTS)) / (2 * math.pi)


class _Integrals(CensoredIntegrals):
    """The density of the scores of the sites above, times the chance that the rest stay below."""

    def __init__(self, backend: Backend, layout: IntegralLayout) -> None:
        xp = backend.xp
        is_above = np.arange(layout.index.shape[1]) < layout.above_count[:, None]
        self.backend = backend
        self.table = layout.table(first=0)
        self.index = backend.asarray(np.ascontiguousarray(layout.index), np.int32)
        y = backend.asarray(np.ascontiguousarray(layout.log_levels))
        self.z = normal_scores(backend, y)
        self.d_z = _d_scores(backend, y, self.z)
        # This turns a density in z into one in x.
        self.log_jacobian = xp.sum((xp.log(self.d_z) - y) * backend.asarray(is_above), axis=1)

    def at(
        self, values: dict[str, float], matrices: Array, directions: Array | None = None
    ) -> CensoredBatch:
        return _Batch(self, matrices, directions)


class _Batch(CensoredBatch):
    def __init__(self, integrals: _Integrals, matrices: Array, directions: Array | None) -> None:
        correlation = integrals.backend.xp.exp(-matrices)
        self._d_z = integrals.d_z
        self.batch = Batch(integrals.table, correlation, integrals.index, integrals.z)
        self.log_factor = integrals.log_jacobian
        self.request = Request()
        if directions is not None:
            self.request = Request("gradient", -correlation * directions)

    def d_directions(self, result: Integrals) -> Array:
        return result.d_directions

    def d_log_ratios(self, result: Integrals) -> Array:
        return result.d_upper * self._d_z

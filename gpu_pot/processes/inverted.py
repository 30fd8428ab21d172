"""The inverted Brown-Resnick process, and the law of its pairs."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends import Backend
from ..hints import Array, Namespace, Seed
from ..probability.cdf import Probability
from .brown_resnick import BrownResnick
from .censored_terms import LOG_NORMAL_PEAK, CensoredIntegrals, IntegralLayout, PairLaw, PairTerm
from .fading import FadingProcess
from .rates import FEW_SITES, POINTS_FOR_FEW_SITES, joint_rate

_SLIGHT = 1e-9  # below which log(1 - q) is -q, to rounding


@dataclass(frozen=True)
class InvertedBrownResnick(FadingProcess):
    """The process whose high values are the low ones of a max-stable Brown-Resnick field.

    With Z that field on unit Frechet margins, the log Pareto values are y = 1 / Z. With L its
    exponent measure, and with a = sqrt(2 G) for two sites,

        P(all the sites are above y) = exp(-L(1 / y))
        P(one passes the level T, given that the other does) = T^(1 - 2 Phi(a / 2))

    Its dependence fades faster than that of `GaussianCopula`. It is fitted by pairs of sites.

    Parameters
    ----------
    variogram : Variogram, optional
        The semivariogram G. The default is `Power()`, whose values are left for a fit to find.

    References
    ----------
    Wadsworth, J. L. and Tawn, J. A. (2012). Dependence modelling for spatial extremes. Biometrika
    99, 253-272.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.InvertedBrownResnick(gp.Power(scale=100, shape=1))
    >>> [round(float(model.conditional_exceedance(20, level)), 2) for level in (20, 400)]
    [0.48, 0.23]
    """

    @property
    def title(self) -> str:
        return "Inverted Brown-Resnick process"

    @property
    def max_stable(self) -> BrownResnick:
        """The model of the field Z."""
        return BrownResnick(self.variogram)

    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        return self.max_stable.field_cov(xp, matrix)

    def joint_chance(
        self, backend: Backend, matrix: Array, levels: np.ndarray, every: bool, seed: Seed
    ) -> Probability | None:
        if not every and len(levels) > 2:
            return None
        frechet = 1 / np.maximum(np.log(levels), 1e-300)
        points = POINTS_FOR_FEW_SITES if len(levels) <= FEW_SITES else None
        measure = joint_rate(backend, self.max_stable, matrix, frechet, False, seed, points)
        log = -measure.value
        if not every and len(levels) == 2:
            log = math.log(np.sum(1 / levels) - math.exp(log))
        # An error in the exponent is a relative one in the chance. Two sites have none.
        error = measure.rel_error * measure.value
        return Probability(math.exp(log), log, error, measure.converged, backend.name)

    def check_group_size(self, size: int) -> None:
        if size > 2:
            raise _pairs_only()

    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        raise _pairs_only()

    def pair_law(self, backend: Backend) -> PairLaw:
        return _PairLaw(backend)


def _pairs_only() -> ValueError:
    return ValueError(
        "the inverted Brown-Resnick likelihood is practical only for pairs of sites: use the "
        "composite method with no group_size, or the GaussianCopula"
    )


class _Scores:
    """With a = sqrt(2 G), the scores w1 = a / 2 + log(y1 / y2) / a and w2 = a - w1.

    The chance that both sites are above is exp(-V), with V = y1 Phi(w1) + y2 Phi(w2). A change of a
    changes w1 by w2 / a, and V by y1 phi(w1).
    """

    def __init__(self, backend: Backend, semivariogram: Array, y1: Array, y2: Array) -> None:
        xp = backend.xp
        self.a = xp.sqrt(2 * semivariogram)
        self.w1 = self.a / 2 + xp.log(y1 / y2) / self.a
        self.w2 = self.a - self.w1
        self.log_density1 = LOG_NORMAL_PEAK - self.w1**2 / 2
        self.log_cdf1 = backend.special.log_ndtr(self.w1)
        self.log_cdf2 = backend.special.log_ndtr(self.w2)


class _PairLaw(PairLaw):
    """Its scale is y itself, on which each site is a standard exponential."""

    kernel = "inverted"

    def both_above(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        xp = self.backend.xp
        scores = _Scores(self.backend, semivariogram, first, second)
        cdf1 = xp.exp(scores.log_cdf1)
        cdf2 = xp.exp(scores.log_cdf2)
        d_a = -first * xp.exp(scores.log_density1)
        return PairTerm(-first * cdf1 - second * cdf2, d_a / scores.a, lambda: (-cdf1, -cdf2))

    def both_at(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        # The density is exp(-V) B, where B = Phi(w1) Phi(w2) + phi(w1) / (a y2).
        xp = self.backend.xp
        scores = _Scores(self.backend, semivariogram, first, second)
        a, w1, w2 = scores.a, scores.w1, scores.w2
        log_second_part = scores.log_density1 - xp.log(a * second)
        log_b = xp.logaddexp(scores.log_cdf1 + scores.log_cdf2, log_second_part)
        share = xp.exp(log_second_part - log_b)
        above1 = -xp.expm1(scores.log_cdf1)
        above2 = -xp.expm1(scores.log_cdf2)

        # These are the derivatives of log B in w1 and in w2.
        d_w1 = xp.exp(scores.log_density1 + scores.log_cdf2 - log_b) - share * w1
        d_w2 = xp.exp(LOG_NORMAL_PEAK - w2**2 / 2 + scores.log_cdf1 - log_b)
        d_a = (d_w1 * w2 + d_w2 * w1 - share) / a - first * xp.exp(scores.log_density1)

        def d_levels() -> tuple[Array, Array]:
            d_log_ratio = (d_w1 - d_w2) / a
            return above1 + d_log_ratio / first, above2 - (d_log_ratio + share) / second

        return PairTerm(first * above1 + second * above2 + log_b, d_a / a, d_levels)

    def second_below(self, semivariogram: Array, first: Array, second: Array) -> PairTerm:
        # The chance is 1 - exp(-D), where D = y2 Phi(w2) - y1 Phi(-w1) - log Phi(w1). Between close
        # sites all three parts underflow, so each is taken as a multiple of Phi(w2).
        xp = self.backend.xp
        scores = _Scores(self.backend, semivariogram, first, second)
        a = scores.a
        log_above1 = self.backend.special.log_ndtr(-scores.w1)
        above1 = xp.exp(log_above1)
        tail_ratio = xp.exp(log_above1 - scores.log_cdf2)
        log_over_tail = xp.where(above1 < _SLIGHT, 1.0, -scores.log_cdf1 / above1)
        multiple = second + (log_over_tail - first) * tail_ratio
        log_d = scores.log_cdf2 + xp.log(multiple)
        d = xp.exp(log_d)
        log_chance = xp.where(d < _SLIGHT, log_d, xp.log(-xp.expm1(-d)))

        # A change of D, as a multiple of Phi(w2), changes the log by this factor.
        factor = xp.exp(scores.log_cdf2 - d - log_chance)
        density = xp.exp(scores.log_density1 - scores.log_cdf2)
        hazard = density * xp.exp(-scores.log_cdf1)
        d_a = factor * (first * density - hazard * scores.w2 / a)

        def d_levels() -> tuple[Array, Array]:
            return -factor * (tail_ratio + hazard / (a * first)), factor * (
                1 + hazard / (a * second)
            )

        return PairTerm(log_chance, d_a / a, d_levels)

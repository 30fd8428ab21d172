"""The extremal-t process, and the terms of its censored likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from ..backends import Backend
from ..backends.batch import Batch, Integrals, Request, Table
from ..backends.max_stable import ResidualForm
from ..dependence.parameters import Parameter
from ..hints import Array, Namespace
from ..probability.radius import radius_tables
from .censored_terms import CensoredBatch, CensoredIntegrals, IntegralLayout, integrate
from .pareto import ParetoProcess
from .risk import Risk


@dataclass(frozen=True)
class ExtremalT(ParetoProcess):
    """The r-Pareto process of a Gaussian field's positive part, to the power `df`.

    The field has the correlation C = exp(-G). With v = df and t = x^(1 / v), the intensity of a
    positive sites on the unit Pareto scale is

        intensity(x) = c det(C)^(-1/2) (t' inv(C) t)^(-(v + a) / 2) product of (t_i / x_i)
        c = (v sqrt(pi))^(1 - a) Gamma((v + a) / 2) / Gamma((v + 1) / 2)

    Its events can be exactly zero at some sites, so only censored likelihoods can fit it.

    Parameters
    ----------
    variogram : Variogram, optional
        The semivariogram G. The default is `Power()`, whose values are left for a fit to find.
    df : float, optional
        The positive degrees of freedom v. More of them weaken the dependence.

    References
    ----------
    Thibaud, E. and Opitz, T. (2015). Efficient inference and simulation for elliptical Pareto
    processes. Biometrika 102, 855-870.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.ExtremalT(gp.Power(scale=10, shape=1), df=1)
    >>> model.conditional_exceedance([0, 1000]).round(3)
    array([1.   , 0.293])
    """

    df: float | None = None

    own_parameters: ClassVar = {"df": Parameter(typical=4.0)}
    has_zeros: ClassVar = True

    @property
    def title(self) -> str:
        return "Extremal-t r-Pareto process"

    def _correlation_less_one(self, xp: Namespace, matrix: Array) -> Array:
        """Gives C - 1, which keeps its digits where C is near 1."""
        return xp.expm1(-matrix)

    def _correlation(self, xp: Namespace, matrix: Array) -> Array:
        """Gives the correlation C at these values of the semivariogram."""
        return 1 + self._correlation_less_one(xp, matrix)

    def exceedance_at(self, semivariogram: np.ndarray, level: float) -> np.ndarray:
        df = self.radius_df
        return 2 * special.stdtr(df, -np.sqrt(df * np.tanh(semivariogram / 2)))

    @property
    def radius_df(self) -> float:
        return self.params["df"] + 1

    def residual_cov(
        self, xp: Namespace, between: Array, row_to_k: Array, column_to_k: Array
    ) -> Array:
        row = self._correlation_less_one(xp, row_to_k)[..., :, None]
        column = self._correlation_less_one(xp, column_to_k)[..., None, :]
        return self._correlation_less_one(xp, between) - (row + column + row * column)

    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        return self._correlation(xp, matrix)

    def residual(self, xp: Namespace, field: Array, at_k: Array, to_k: Array) -> Array:
        return field - self._correlation(xp, to_k) * at_k

    def to_log(self, xp: Namespace, residual: Array, to_k: Array) -> Array:
        root = self._correlation(xp, to_k) + residual / math.sqrt(self.radius_df)
        return self.df * xp.log(xp.maximum(root, 0.0))

    def from_log(self, xp: Namespace, log: Array, to_k: Array) -> Array:
        root = xp.exp(log / self.params["df"])
        return (root - self._correlation(xp, to_k)) * math.sqrt(self.radius_df)

    def residual_form(self, matrix: np.ndarray) -> ResidualForm:
        correlation = self._correlation(np, matrix)
        return ResidualForm(correlation, correlation, self.radius_df**-0.5, self.params["df"])

    def check_estimator(self, method: str, censors: bool, risk: Risk) -> None:
        if not censors:
            raise ValueError(
                f"the {method} method cannot fit the extremal-t model, whose events can be zero "
                "at some sites: use the censored or the composite method"
            )
        if not risk.any_site:
            raise ValueError(
                f"the extremal-t model is fitted with the max risk only, not the {risk}"
            )

    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        return _Integrals(backend, layout, self._correlation)


class _Integrals(CensoredIntegrals):
    """The intensity of the a sites above, times a t probability for the others.

    With q = t' inv(C) t over the sites above, the others follow a t law on v + a degrees of
    freedom. Scaling every limit by sqrt((v + a) / q) hands that to the engine.
    """

    def __init__(
        self,
        backend: Backend,
        layout: IntegralLayout,
        correlation: Callable[[Namespace, Array], Array],
    ) -> None:
        # Integrals with the same number of sites above share a table of the radius.
        self.distinct_counts, which_count = np.unique(layout.above_count, return_inverse=True)
        is_above = np.arange(layout.index.shape[1]) < layout.above_count[:, None]
        self.backend = backend
        self.correlation = correlation
        self.table = layout.table(first=0).replace(radius_table=which_count)
        self.above_table = Table(layout.above_count, given=layout.above_count, matrix=layout.group)
        self.which_count = backend.asarray(which_count, np.int64)
        self.is_above = backend.asarray(is_above, bool)
        self.index = backend.asarray(np.ascontiguousarray(layout.index), np.int32)
        self.log_ratio = backend.asarray(np.ascontiguousarray(layout.log_ratio))
        self.log_constant = backend.asarray(layout.log_constant)

    def for_each_integral(self, by_count: np.ndarray) -> Array:
        """Spreads values that depend only on the number of sites above."""
        return self.backend.asarray(by_count)[self.which_count]

    def density_above(self, correlation: Array, t: Array, request: Request) -> Integrals:
        """Gives the normal density of these values at the sites above, with no integration."""
        no_lattice = self.backend.xp.zeros(1, dtype=self.backend.xp.uint32)
        batch = Batch(self.above_table, correlation, self.index, t, steps=no_lattice)
        return integrate(self.backend, batch, request)

    def at(
        self, values: dict[str, float], matrices: Array, directions: Array | None = None
    ) -> CensoredBatch:
        return _Batch(self, values["df"], matrices, directions)


def _log_intensity_constant(v: float, a: np.ndarray) -> np.ndarray:
    """Gives log c, less the log of the constant in the normal density that the engine adds."""
    log_c = (1 - a) * math.log(v * math.sqrt(math.pi)) + special.gammaln((v + a) / 2)
    log_c -= special.gammaln((v + 1) / 2)
    return log_c + (v + a + a * math.log(2 * math.pi)) / 2


class _Batch(CensoredBatch):
    def __init__(
        self, integrals: _Integrals, v: float, matrices: Array, directions: Array | None
    ) -> None:
        backend = integrals.backend
        xp = backend.xp
        self.integrals = integrals
        self.xp = xp
        self.v = v
        correlation = integrals.correlation(xp, matrices)
        self.request = Request()
        if directions is not None:
            # The correlation exp(-G) has the derivative -C in G.
            self.request = Request("gradient", -correlation * directions)

        # The quadratic form is the fall of the normal log density from 0 to t.
        self.t = xp.exp(integrals.log_ratio / v)
        self.at_t = integrals.density_above(correlation, self.t, self.request)
        self.at_zero = integrals.density_above(correlation, 0 * self.t, self.request)
        self.q = 2 * (self.at_zero.log_density - self.at_t.log_density)

        a = integrals.distinct_counts
        self.df = integrals.for_each_integral(v + a)
        log_constant = integrals.for_each_integral(_log_intensity_constant(v, a))
        self.log_factor = integrals.log_constant + log_constant - self.df / 2 * xp.log(self.q)
        self.log_factor += xp.sum(integrals.log_ratio * integrals.is_above, axis=1) / v
        self.batch = Batch(
            integrals.table,
            correlation,
            integrals.index,
            self.t * xp.sqrt(self.df / self.q)[:, None],
            radii=backend.asarray(radius_tables(v + a)[0]),
            mixing=xp.stack([self.df, xp.ones_like(self.df)], axis=1),
        )

    def _d_log_q(self, result: Integrals) -> Array:
        """Gives the derivative of each log in log q, which scales the limits and the factor."""
        through_limits = self.xp.sum(result.d_upper * self.batch.upper, axis=1)
        return -(through_limits + self.df)[:, None] / 2

    def d_directions(self, result: Integrals) -> Array:
        change_of_log_q = 2 * (self.at_zero.d_directions - self.at_t.d_directions) / self.q[:, None]
        return result.d_directions + self._d_log_q(result) * change_of_log_q

    def d_log_ratios(self, result: Integrals) -> Array:
        direct = (result.d_upper * self.batch.upper + self.integrals.is_above) / self.v
        change_of_log_q = -2 * self.at_t.d_upper * self.t / (self.v * self.q[:, None])
        return direct + self._d_log_q(result) * change_of_log_q

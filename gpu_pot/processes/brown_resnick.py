"""The Brown-Resnick process, and the terms of its censored likelihood."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..backends import Backend
from ..backends.batch import Batch, Integrals, Request
from ..backends.max_stable import ResidualForm
from ..hints import Array, Namespace
from .censored_terms import (
    LOG_NORMAL_PEAK,
    CensoredBatch,
    CensoredIntegrals,
    IntegralLayout,
    PairArrays,
    PairEvents,
    PairLikelihood,
)
from .pareto import ParetoProcess


@dataclass(frozen=True)
class BrownResnick(ParetoProcess):
    """The r-Pareto process of a log-Gaussian field with semivariogram G.

    With y = log x and any site k, its intensity on the unit Pareto scale is

        log intensity(x) = log normal_pdf(z; S) - y_k - sum of y_i
        z_i  = y_i - y_k + G_ik
        S_ij = G_ik + G_jk - G_ij,  for i and j other than k

    Parameters
    ----------
    variogram : Variogram, optional
        The semivariogram G. The default is `Power()`, whose values are left for a fit to find.

    References
    ----------
    Engelke, S., Malinowski, A., Kabluchko, Z. and Schlather, M. (2015). Estimation of
    Huesler-Reiss distributions and Brown-Resnick processes. Journal of the Royal Statistical
    Society, Series B 77, 239-265.

    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika 105, 575-592.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> model.conditional_exceedance([0, 20, 80]).round(3)
    array([1.   , 0.317, 0.046])
    """

    log_gaussian: ClassVar = True

    @property
    def title(self) -> str:
        return "Brown-Resnick r-Pareto process"

    def exceedance_at(self, semivariogram: np.ndarray, level: float) -> np.ndarray:
        return 2 * special.ndtr(-np.sqrt(semivariogram / 2))

    @property
    def radius_df(self) -> float:
        return math.inf

    def residual_cov(
        self, xp: Namespace, between: Array, row_to_k: Array, column_to_k: Array
    ) -> Array:
        return row_to_k[..., :, None] + column_to_k[..., None, :] - between

    def field_cov(self, xp: Namespace, matrix: Array) -> Array:
        # The field is pinned at site 0, plus a common term that no difference sees.
        pinned = self.residual_cov(xp, matrix, matrix[0], matrix[0])
        return pinned + xp.mean(matrix[0]) + 1e-300

    def residual(self, xp: Namespace, field: Array, at_k: Array, to_k: Array) -> Array:
        return field - at_k

    def to_log(self, xp: Namespace, residual: Array, to_k: Array) -> Array:
        return residual - to_k

    def from_log(self, xp: Namespace, log: Array, to_k: Array) -> Array:
        return log + to_k

    def residual_form(self, matrix: np.ndarray) -> ResidualForm:
        return ResidualForm(-matrix, np.ones(matrix.shape))

    def censored_integrals(self, backend: Backend, layout: IntegralLayout) -> CensoredIntegrals:
        return _Integrals(backend, layout)

    def pair_likelihood(self, backend: Backend, events: PairEvents) -> PairLikelihood:
        return _PairLikelihood(backend, events)


class _Integrals(CensoredIntegrals):
    """The density of z at the sites above, times the chance that the rest of z is under its limits.

    The engine forms S itself, from G and the reference site k, which it calls the anchor.
    """

    def __init__(self, backend: Backend, layout: IntegralLayout) -> None:
        reference = layout.index[:, 0]
        others = layout.index[:, 1:]
        size = layout.index.shape[1]
        self.backend = backend
        self.table = layout.table(first=1).replace(anchor=reference)
        self.index = backend.asarray(np.ascontiguousarray(others), np.int32)
        self.log_ratio = backend.asarray(np.ascontiguousarray(layout.log_ratio[:, 1:]))
        self.log_constant = backend.asarray(layout.log_constant)
        # Where each G_ik lies in the flattened matrices.
        row_start = (layout.group * size + reference) * size
        self.entries_to_k = backend.asarray(row_start[:, None] + others, np.int64)

    def to_k(self, matrices: Array) -> Array:
        """Gives the entries between each integral's reference site and its other sites."""
        return self.backend.xp.reshape(matrices, (-1,))[self.entries_to_k]

    def at(
        self, values: dict[str, float], matrices: Array, directions: Array | None = None
    ) -> CensoredBatch:
        return _Batch(self, matrices, directions)


class _Batch(CensoredBatch):
    def __init__(self, integrals: _Integrals, matrices: Array, directions: Array | None) -> None:
        self.integrals = integrals
        self.xp = integrals.backend.xp
        z = integrals.log_ratio + integrals.to_k(matrices)
        self.batch = Batch(integrals.table, matrices, integrals.index, z)
        self.log_factor = integrals.log_constant
        self.request = Request() if directions is None else Request("gradient", directions)

    def d_directions(self, result: Integrals) -> Array:
        # G acts through the covariance, which the engine has seen to, and through z.
        assert self.request.directions is not None
        through_z = [
            self.xp.sum(result.d_upper * self.integrals.to_k(direction), axis=1)
            for direction in self.request.directions
        ]
        return result.d_directions + self.xp.stack(through_z, axis=1)

    def d_log_ratios(self, result: Integrals) -> Array:
        at_reference = self.xp.zeros_like(result.d_upper[:, :1])
        return self.xp.concat([at_reference, result.d_upper], axis=1)

    def standardised_limits(self) -> Array:
        return self.batch.upper / self.xp.sqrt(2 * self.integrals.to_k(self.batch.matrices))

    def d_matrix(self, result: Integrals, part: slice, weight: Array) -> Array:
        xp = self.xp
        size = self.batch.matrices.shape[1]
        index = xp.astype(self.batch.index[part], xp.int64)
        # G_ij enters S_ij alone. G_ik enters z_i, and row and column i of S.
        entries_between = index[:, :, None] * size + index[:, None, :]
        d_between = -result.d_cov * weight[:, None, None]
        entries_to_k = self.integrals.entries_to_k[part]
        d_to_k = (result.d_upper + 2 * xp.sum(result.d_cov, axis=2)) * weight[:, None]
        entries = xp.concat([xp.reshape(entries_between, (-1,)), xp.reshape(entries_to_k, (-1,))])
        changes = xp.concat([xp.reshape(d_between, (-1,)), xp.reshape(d_to_k, (-1,))])
        return xp.reshape(self.integrals.backend.scatter_sum(entries, changes, size**2), (size, -1))


class _Measure(NamedTuple):
    """The exponent measure of each pair at its thresholds."""

    total: Array
    by_site: Array  # (pairs, 2): the two terms of the total
    d_log: Array  # the derivative of its log in s


class _PairLikelihood(PairLikelihood):
    """The censored likelihood of pairs.

    With s = sqrt(2 G), a site k at the log value y_k sees the other site's log value, or its log
    threshold, c at the standard score w = (c - y_k) / s + s / 2. The event contributes
    phi(w) / (s x_k^2 x) if the other site is above at x, and Phi(w) / x_k^2 if it is censored.
    """

    def __init__(self, backend: Backend, events: PairEvents) -> None:
        log_threshold = np.take(events.log_threshold, events.pair, axis=0)
        self.first_is_k, second_is_above = (events.y > log_threshold).T
        first, second = np.fmax(events.y, log_threshold).T
        at_k = np.where(self.first_is_k, first, second)
        at_other = np.where(self.first_is_k, second, first)
        both_above = self.first_is_k & second_is_above

        self.backend = backend
        self.event_counts = np.bincount(events.pair, minlength=len(events.log_threshold))
        self.pair = backend.asarray(events.pair, np.int64)
        self.log_threshold = backend.asarray(events.log_threshold)
        self.log_ratio = backend.asarray(at_other - at_k)
        self.both_above = backend.asarray(both_above, bool)
        self.constant = backend.asarray(2 * at_k + both_above * at_other)

    def for_kernel(self) -> PairArrays:
        # The terms depend on the two levels only through their difference.
        xp = self.backend.xp
        levels = xp.stack([xp.zeros_like(self.log_ratio), self.log_ratio], axis=1)
        return PairArrays(
            "Brown-Resnick", self.log_threshold, levels, self.both_above, self.constant
        )

    def _measure(self, s: Array) -> _Measure:
        xp = self.backend.xp
        log_u = self.log_threshold
        w = (xp.flip(log_u, axis=1) - log_u) / s[:, None] + s[:, None] / 2
        by_site = self.backend.special.ndtr(w) * xp.exp(-log_u)
        total = xp.sum(by_site, axis=1)
        # Its derivative in s is phi(w) / u, at either site.
        derivative = xp.exp(LOG_NORMAL_PEAK - w[:, 0] ** 2 / 2 - log_u[:, 0])
        return _Measure(total, by_site, derivative / total)

    def _contributions(self, s: Array) -> tuple[Array, Array, Array]:
        """Gives each event's w, the log of its contribution, and that log's derivative in w."""
        xp = self.backend.xp
        w = self.log_ratio / s + s / 2
        log_density = LOG_NORMAL_PEAK - w * w / 2
        log_below = self.backend.special.log_ndtr(w)
        log_contribution = xp.where(self.both_above, log_density - xp.log(s), log_below)
        d_w = xp.where(self.both_above, -w, xp.exp(log_density - log_below))
        return w, log_contribution, d_w

    def losses(self, semivariogram: Array) -> tuple[Array, Array]:
        xp = self.backend.xp
        s_of_pairs = xp.sqrt(2 * semivariogram)
        measure = self._measure(s_of_pairs)
        s = s_of_pairs[self.pair]
        w, log_contribution, d_w = self._contributions(s)
        losses = xp.log(measure.total)[self.pair] + self.constant - log_contribution
        d_contribution = d_w * (1 - w / s) - self.both_above / s
        return losses, (measure.d_log[self.pair] - d_contribution) / s

    def d_log_levels(self, semivariogram: Array) -> tuple[np.ndarray, np.ndarray]:
        to_host = self.backend.to_host
        s_of_pairs = self.backend.xp.sqrt(2 * semivariogram)
        s = s_of_pairs[self.pair]
        d_log_ratio = -to_host(self._contributions(s)[2] / s)
        d_second = np.where(self.first_is_k, d_log_ratio, -d_log_ratio)
        measure = self._measure(s_of_pairs)
        shares = to_host(measure.by_site / measure.total[:, None])
        return np.column_stack([-d_second, d_second]), -self.event_counts[:, None] * shares

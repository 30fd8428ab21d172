"""Exact draws of r-Pareto processes, in log space.

An event is an angle x / r(x), times an independent unit Pareto size. For a weighted sum, the angle
is the process seen from a site that is drawn by its weight. Other risks follow by rejection.
"""

import numpy as np

from ..backends import Backend
from ..backends.hashing import Draws
from ..hints import Array
from ..probability.bivariate import log_sum
from ..processes.pareto import ParetoProcess
from ..processes.risk import Risk
from ..processes.risks import WeightedSum
from .censored import NO_SITES, SiteValues, complete_censored
from .fields import Field, draw_radius, make_field
from .rejection import by_rejection
from .sampler import Extents, Sampler, given_remedy

_ROUNDING = 1e-6  # by which a log risk may pass its envelope


def draw_angles(field: Field, risk: Risk, draws: Draws, n: int) -> Array:
    """Draws log(x / r(x)) as (n, I). The proposals are those of a sum that bounds the risk."""
    backend = field.backend
    xp = backend.xp
    model = field.model
    log_weights = risk.log_envelope(field.size)
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    site_cdf = backend.asarray(cumulative / cumulative[-1])
    log_envelope = backend.asarray(log_weights)

    def propose(count: int) -> Array:
        k = xp.searchsorted(site_cdf, draws.uniform(count))
        residual, to_k = field.draw_residuals(draws, k)
        y = model.to_log(xp, residual / draw_radius(draws, model.radius_df, count), to_k)
        log_risk = risk.log(backend, y)
        angles = y - log_risk[:, None]
        if risk.linear:
            return angles
        log_chance = log_risk - log_sum(backend, y + log_envelope)
        if bool(xp.any(log_chance > _ROUNDING)):
            raise ValueError("simulation needs a risk that does not fall when a site's value rises")
        return angles[xp.log(draws.uniform(count)) < log_chance]

    return by_rejection(field, n, propose, f"the {risk}")


def _draw_given(
    field: Field, risk: Risk, draws: Draws, n: int, given: SiteValues, censored: SiteValues
) -> Array:
    """Draws the logs of events that have the given values, and lie under the censored ones.

    Seen from the first given site k, the others fix part of the residual. Kriging corrects a free
    draw to agree with them.
    """
    backend = field.backend
    xp = backend.xp
    model = field.model
    lead = float(given.logs[0])
    k = backend.asarray(given.sites[:1], np.int64)
    others = backend.asarray(np.r_[given.sites[1:], censored.sites], np.int64)
    to_k = field.semivariogram_from(k)[0]
    relative = backend.asarray(np.r_[given.logs[1:], censored.logs] - lead)
    ends = model.from_log(xp, relative, to_k[others])
    known, limits = ends[: len(given.sites) - 1], ends[len(given.sites) - 1 :]

    cov = xp.zeros((0, field.size))
    precision = xp.zeros((0, 0))
    if len(others):
        cov = model.residual_cov(xp, field.semivariogram_from(others), to_k[others], to_k)
        precision = backend.invert(cov[:, others])[0]
    kriging_weights = precision @ cov
    df = model.radius_df + len(others)

    def propose(count: int) -> Array:
        fixed = known[None]
        if len(limits):
            fixed = complete_censored(draws, count, cov[:, others], known, limits, model.radius_df)
        # Each fixed value adds a degree of freedom to a t law, and changes its scale.
        squared_length = xp.sum(fixed * (fixed @ precision), axis=1, keepdims=True)
        scale = xp.sqrt(1 + (squared_length - len(others)) / df)
        free, _ = field.draw_residuals(draws, xp.broadcast_to(k, (count,)))
        free = free * (scale / draw_radius(draws, df, count))
        residual = free + (fixed - free[:, others]) @ kriging_weights
        y = model.to_log(xp, residual, to_k) + lead
        y[:, backend.asarray(given.sites, np.int64)] = backend.asarray(given.logs)
        return y[risk.log(backend, y) > 0]

    return by_rejection(field, n, propose, "the given values", given_remedy(risk))


class ParetoSampler(Sampler):
    """The sampler of any r-Pareto process."""

    def __init__(
        self, model: ParetoProcess, backend: Backend, sites: np.ndarray, neighbors: int | None
    ) -> None:
        self._field = make_field(backend, model, sites, neighbors)
        self._neighbors = neighbors
        self.backend = backend
        self.size = self._field.size
        self.work = self._field.work

    def events(self, risk: Risk, draws: Draws, n: int) -> Array:
        return draw_angles(self._field, risk, draws, n) - self.backend.xp.log(draws.uniform(n, 1))

    def events_of_size(self, risk: Risk, draws: Draws, log_risks: np.ndarray) -> Array:
        angles = draw_angles(self._field, risk, draws, len(log_risks))
        return angles + self.backend.asarray(log_risks[:, None])

    def events_given(
        self, risk: Risk, draws: Draws, n: int, sites: np.ndarray, logs: np.ndarray
    ) -> Array:
        return _draw_given(self._field, risk, draws, n, SiteValues(sites, logs), NO_SITES)

    def events_censored(
        self, risk: Risk, draws: Draws, n: int, given: SiteValues, censored: SiteValues
    ) -> Array:
        if not len(given.sites):  # so there is no site from which to see the process
            return super().events_censored(risk, draws, n, given, censored)
        return _draw_given(self._field, risk, draws, n, given, censored)

    def steps_through(self, draws: Draws, k: Array, logs: Array) -> Array:
        model = self._field.model
        residual, to_k = self._field.draw_residuals(draws, k)
        radius = draw_radius(draws, model.radius_df, k.shape[0])
        return logs[:, None] + model.to_log(self.backend.xp, residual / radius, to_k)

    def extents(self, risk: Risk, draws: Draws, count: int, log_levels: list[Array]) -> Extents:
        # The angles a come from the weighted sum that bounds the risk, so none is rejected. Along
        # one, events have a rate in proportion to r(a). Those in which site i also passes the level
        # L have one in proportion to min(r(a), a_i / L).
        backend = self.backend
        xp = backend.xp
        weights = np.exp(risk.log_envelope(self.size))
        angles = draw_angles(self._field, WeightedSum(tuple(weights)), draws, count)
        log_risk = risk.log(backend, angles)
        rates = backend.to_host(xp.exp(log_risk))
        joint = [xp.exp(xp.minimum(log_risk[:, None], angles - level)) for level in log_levels]
        passing = [backend.to_host(xp.mean(each, axis=1)) for each in joint]
        return Extents(rates, passing, float(weights.sum() * rates.mean()))

    def about_approximation(self) -> list[str]:
        if self._neighbors is None:
            return []
        return [f"the draws are approximate: each site depends on {self._neighbors} neighbours"]

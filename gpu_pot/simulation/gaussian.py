"""Time steps of the Gaussian copula: exact ones, and Vecchia's approximation."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.hashing import Draws
from ..dependence.kriging import krige_correlated
from ..hints import Array
from ..probability.neighbours import conditioning_sets, max_min_order
from ..processes.gaussian_copula import GaussianCopula, normal_scores
from ..processes.process import invalid_variogram
from ..processes.risk import Risk
from .censored import SiteValues, complete_censored
from .fields import factorise_for_draws, semivariogram_rows
from .recursion import Recursion
from .rejection import by_rejection
from .sampler import given_remedy, is_first_above
from .steps import StepSampler, check_above_one

# The approximation is measured among a few sites, and their neighbours at these ranks of distance.
_PROBED_SITES = 8
_PROBED_RANKS = (1, 2, 5, 20, 100, 500)


class _GaussianSampler(StepSampler):
    """Kriging corrects a free draw of the normal scores, so that it has any given values."""

    def __init__(self, model: GaussianCopula, backend: Backend, sites: np.ndarray) -> None:
        self.backend = backend
        self.size = len(sites)
        self._model = model
        self._sites = backend.asarray(np.ascontiguousarray(sites.T))

    @abstractmethod
    def _scores(self, draws: Draws, count: int) -> Array:
        """Draws the field (count, I)."""

    def _correlation_from(self, k: Array) -> Array:
        rows = semivariogram_rows(self.backend, self._model.variogram, self._sites, k)
        return self.backend.xp.exp(-rows)

    def _logs(self, scores: Array) -> Array:
        return -self.backend.special.log_ndtr(-scores)

    def steps(self, draws: Draws, count: int) -> Array:
        return self._logs(self._scores(draws, count))

    def _scores_through(self, draws: Draws, k: Array, logs: Array) -> Array:
        free = self._scores(draws, k.shape[0])
        at_k = self.backend.xp.take_along_axis(free, k[:, None], axis=1)
        shortfall = normal_scores(self.backend, logs)[:, None] - at_k
        return free + shortfall * self._correlation_from(k)

    def steps_through(self, draws: Draws, k: Array, logs: Array) -> Array:
        return self._logs(self._scores_through(draws, k, logs))

    def _first_to_pass(
        self, draws: Draws, k: Array, logs: Array, log_level: float
    ) -> tuple[Array, Array]:
        # The logs cost more than the draws, so only those that are kept get them.
        scores = self._scores_through(draws, k, logs)
        score_level = float(normal_scores(self.backend, self.backend.asarray([log_level]))[0])
        kept = is_first_above(self.backend, scores, k, score_level)
        return kept, self._logs(scores[kept])

    def _steps_with_scores(self, draws: Draws, count: int, k: Array, scores: Array) -> Array:
        correlation = self._correlation_from(k)
        kriging_weights = self.backend.invert(correlation[:, k])[0] @ correlation
        free = self._scores(draws, count)
        return self._logs(free + (scores - free[:, k]) @ kriging_weights)

    def steps_given(self, draws: Draws, count: int, sites: np.ndarray, logs: np.ndarray) -> Array:
        backend = self.backend
        scores = normal_scores(backend, backend.asarray(logs))
        return self._steps_with_scores(draws, count, backend.asarray(sites, np.int64), scores)

    def events_censored(
        self, risk: Risk, draws: Draws, n: int, given: SiteValues, censored: SiteValues
    ) -> Array:
        backend = self.backend
        logs = np.r_[given.logs, censored.logs]
        check_above_one(logs)
        k = backend.asarray(np.r_[given.sites, censored.sites], np.int64)
        correlation = self._correlation_from(k)[:, k]
        ends = normal_scores(backend, backend.asarray(logs))
        known, limits = ends[: len(given.sites)], ends[len(given.sites) :]

        def propose(count: int) -> Array:
            scores = complete_censored(draws, count, correlation, known, limits, math.inf)
            y = self._steps_with_scores(draws, count, k, scores)
            y[:, k] = self._logs(scores)
            return y[risk.log(backend, y) > 0]

        return by_rejection(self, n, propose, "the censored values", given_remedy(risk))


class _Exact(_GaussianSampler):
    def __init__(self, model: GaussianCopula, backend: Backend, sites: np.ndarray) -> None:
        super().__init__(model, backend, sites)
        self.work = self.size * (self.size + 1000)
        matrix, factor = factorise_for_draws(backend, model, sites)
        self._upper_factor = backend.xp.matrix_transpose(factor)
        self._correlation = backend.xp.exp(-matrix)

    def _correlation_from(self, k: Array) -> Array:
        return self._correlation[k]

    def _scores(self, draws: Draws, count: int) -> Array:
        return draws.normal(count, self.size) @ self._upper_factor


class _Vecchia(_GaussianSampler):
    def __init__(
        self, model: GaussianCopula, backend: Backend, sites: np.ndarray, neighbors: int
    ) -> None:
        super().__init__(model, backend, sites)
        self.work = self.size * (30 * neighbors + 2000)
        self._neighbors = neighbors
        self._places = sites
        order = max_min_order(sites)
        sets = conditioning_sets(sites, order, neighbors)
        try:
            law = krige_correlated(
                backend, self._sites, backend.asarray(sets, np.int64), model.variogram
            )
        except NotPositiveDefiniteError:
            raise invalid_variogram(model) from None
        self._recursion = Recursion(order, sets, *map(backend.to_host, law))

    def _scores(self, draws: Draws, count: int) -> Array:
        return self._recursion.draw(draws, count, draws.normal(count, 1))

    @cached_property
    def _largest_error(self) -> float:
        """The largest error in a variance or a covariance of the scores, among some sites."""
        sites = self._places
        centres = sites[np.linspace(0, self.size - 1, _PROBED_SITES).astype(int)]
        ranks = [rank for rank in _PROBED_RANKS if rank <= self.size]
        probed = np.unique(KDTree(sites).query(centres, k=ranks)[1])
        true = np.exp(-self._model.variogram.between(sites[probed, None], sites[None, probed]))
        return float(np.abs(self._recursion.covariance(probed) - true).max())

    def about_approximation(self) -> list[str]:
        return [
            f"the draws are approximate: each site depends on {self._neighbors} neighbours. In a "
            f"sample of near and far sites, that changes a correlation by up to "
            f"{self._largest_error:.2g}"
        ]


def gaussian_sampler(
    model: GaussianCopula, backend: Backend, sites: np.ndarray, neighbors: int | None
) -> StepSampler:
    """Gives the model's sampler at these sites. It is exact unless `neighbors` is given."""
    if neighbors is None or len(sites) == 1:
        return _Exact(model, backend, sites)
    return _Vecchia(model, backend, sites, min(neighbors, len(sites) - 1))

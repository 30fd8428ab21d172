"""Evaluates the censored likelihood, of all the sites or summed over groups of them.

A row's loss is its normaliser, less the log of its contribution if it is extreme. With L the
exponent measure of its observed sites, the normaliser is:

    conditional   log L for an extreme row
    poisson       L for every row
    binomial      -log(1 - L) for a quiet row

A contribution is the intensity of the sites above, times the chance that the rest stay below. The
engine gives both as one integral. layout.py lists the integrals, and sampled.py runs them. The
process turns them into one batch, as `_Integrals` in processes/brown_resnick.py does.
"""

import math
from collections.abc import Callable

import numpy as np

from ...backends import Backend
from ...backends.batch import Request
from ...data.events import Events
from ...hints import Array, Namespace
from ...probability.bivariate import log_sum
from ...processes.censored_terms import integrate
from ...processes.process import Process
from . import plan as planning
from .layout import make_layout
from .sampled import SampledLikelihood


def _conditional(xp: Namespace, log_measure: Array, quiet: Array) -> tuple[Array, Array]:
    return log_measure, xp.ones_like(log_measure)


def _poisson(xp: Namespace, log_measure: Array, quiet: Array) -> tuple[Array, Array]:
    return xp.exp(log_measure), xp.exp(log_measure)


def _binomial(xp: Namespace, log_measure: Array, quiet: Array) -> tuple[Array, Array]:
    chance = xp.exp(log_measure) * quiet
    return -xp.log1p(-chance), chance / (1 - chance)


# Each gives every row's normaliser, as a new array, and its derivative in log L.
NORMALISERS: dict[str, Callable[[Namespace, Array, Array], tuple[Array, Array]]] = {
    "conditional": _conditional,
    "poisson": _poisson,
    "binomial": _binomial,
}


class CensoredLikelihood(SampledLikelihood):
    """The negative censored log-likelihood of an r-Pareto process."""

    def __init__(
        self,
        backend: Backend,
        events: Events,
        model: Process,
        form: str = "conditional",
        *,
        mirror: bool = True,
    ) -> None:
        # The opposite sites of a symmetric layout can share their terms of the measure.
        self._layout = make_layout(events, mirror and model.variogram.stationary)
        super().__init__(backend, events, model, self._layout.integrals, len(self._layout.extreme))
        self._normaliser = NORMALISERS[form]
        self._of_events = slice(len(self._layout.extreme))  # their place among the integrals
        self._extreme = backend.asarray(self._layout.extreme, np.int64)
        self._pattern = backend.asarray(self._layout.pattern, np.int64)
        self._measure_terms = backend.asarray(self._layout.measure_terms, np.int64)
        self._quiet = backend.asarray(~events.is_extreme)

    def _log_measures(self, logs: Array) -> tuple[Array, Array]:
        """Gives the log of each pattern's exponent measure, and the logs of its terms."""
        xp = self.backend.xp
        terms = self._measure_terms
        log_terms = xp.where(terms >= 0, logs[xp.maximum(terms, 0)], -math.inf)
        return log_sum(self.backend, log_terms), log_terms

    def _combine(self, logs: Array, weight: Array) -> tuple[Array, Array]:
        backend = self.backend
        xp = backend.xp
        log_measure, log_terms = self._log_measures(logs)
        losses, d_normaliser = self._normaliser(xp, log_measure[self._pattern], self._quiet)
        losses[self._extreme] -= logs[self._of_events]

        d_log_measure = backend.scatter_sum(self._pattern, d_normaliser * weight, len(log_measure))
        d_log_terms = d_log_measure[:, None] * xp.exp(log_terms - log_measure[:, None])
        integral_of_term = xp.reshape(xp.maximum(self._measure_terms, 0), (-1,))
        d_logs = backend.scatter_sum(integral_of_term, xp.reshape(d_log_terms, (-1,)), len(logs))
        d_logs[self._of_events] = -weight[self._extreme]
        return losses * weight, d_logs

    def factors(self, model: Process) -> tuple[np.ndarray, np.ndarray]:
        with self.backend.quiet():
            logs = self._logs(model, self.semivariograms.at(model.variogram), self.plan)
            log_measures = self._log_measures(logs)[0][self._pattern]
        return self.backend.to_host(logs[self._of_events]), self.backend.to_host(log_measures)

    def on_matrix(self, matrix: Array, gradient: bool) -> tuple[Array, Array | None]:
        backend = self.backend
        integrals = self._integrals.at({}, matrix[None])
        logs, batch, _ = self._run(integrals, self.plan)
        losses, d_logs = self._combine(logs, self._weight)
        if not gradient:
            return losses, None

        def gradient_of(part: slice) -> Array:
            some = planning.take_problems(backend, batch, np.arange(part.start, part.stop))
            result = integrate(backend, some, Request("gradient"))
            return integrals.d_matrix(result, part, d_logs[part])

        parts = backend.pieces(len(batch.table), 48 * matrix.shape[0] ** 2, gradient_of)
        return losses, sum(parts, start=next(parts))

    def _d_levels(self, d_log_ratios: np.ndarray) -> np.ndarray:
        # The reference site's value divides every ratio, and the integral itself.
        d_log_ratios[:, 0] -= d_log_ratios.sum(axis=1) + 1
        return d_log_ratios

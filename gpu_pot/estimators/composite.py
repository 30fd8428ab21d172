"""The censored Brown-Resnick likelihood of pairs of sites, in closed form.

With s = sqrt(2 G), a site k at log value y_k sees the other site's log value or threshold c
at the standard score w = (c - y_k) / s + s / 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends import Backend
from ..backends.batch import Array
from ..data.events import Events
from ..processes.process import Process
from .objective import Evaluation, Objective
from .sensitivity import Pull, Response

_LOG_PEAK = -math.log(2 * math.pi) / 2


@dataclass
class _Posed:
    terms: Array
    s: Array  # for each pair
    w: Array  # for each event
    d_w: Array  # of the log of its contribution
    d_measure: Array  # of the log of each pair's exponent measure, in s
    shares: Array  # of each site in that measure


class Pairwise(Objective):
    def __init__(self, backend: Backend, events: Events) -> None:
        super().__init__(backend, events)
        log_u = events.log_threshold[events.groups]
        above = events.y > log_u[events.group]
        values = np.where(above, events.y, log_u[events.group])
        self.in_order = above[:, 0]  # a site above comes first
        values = np.where(self.in_order[:, None], values, values[:, ::-1])
        both = above.all(axis=1)
        self.gap, self.both = (
            backend.asarray(values[:, 1] - values[:, 0]),
            backend.asarray(both, bool),
        )
        self.constant = backend.asarray(2 * values[:, 0] + both * values[:, 1])
        self.log_u, self.group = backend.asarray(log_u), backend.asarray(events.group, np.int64)
        self.weight = backend.asarray(events.weight)

    def _pose(self, matrices: Array) -> _Posed:
        xp, special = self.backend.xp, self.backend.special
        s = xp.sqrt(2 * matrices[:, 0, 1])
        sides = (xp.flip(self.log_u, axis=1) - self.log_u) / s[:, None] + s[:, None] / 2
        rates = special.ndtr(sides) * xp.exp(-self.log_u)
        measure, own = xp.sum(rates, axis=1), s[self.group]
        w = self.gap / own + own / 2
        log_density, log_below = _LOG_PEAK - w * w / 2, special.log_ndtr(w)
        contribution = xp.where(self.both, log_density - xp.log(own), log_below)
        terms = (xp.log(measure)[self.group] + self.constant - contribution) * self.weight
        # The measure's derivative in s is phi(w) / u at either site.
        d_measure = xp.exp(_LOG_PEAK - sides[:, 0] ** 2 / 2 - self.log_u[:, 0]) / measure
        d_w = xp.where(self.both, -w, xp.exp(log_density - log_below))
        return _Posed(terms, s, w, d_w, d_measure, rates / measure[:, None])

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        backend, xp, matrices = (
            self.backend,
            self.backend.xp,
            self.matrices_for(model).at(model.variogram),
        )
        with backend.quiet():
            found = self._pose(matrices)
            if not names:
                return self._finish(found.terms)
            own = found.s[self.group]
            d_own = found.d_w * (1 - found.w / own) - self.both / own
            d_terms = (found.d_measure[self.group] - d_own) * self.weight
            slope = xp.zeros_like(matrices)
            slope[:, 0, 1] = backend.scatter_sum(self.group, d_terms, found.s.shape[0]) / found.s
            return self._finish(
                found.terms, self.matrices_for(model).chain_rule(model.variogram, names, slope)
            )

    def respond(self, model: Process) -> Response:
        events, host = self.events, self.backend.to_host
        with self.backend.quiet():
            found = self._pose(self.matrices_for(model).at(model.variogram))
            d_gap = -host(found.d_w / found.s[self.group])
        sites, log_u = events.groups[events.group], events.log_threshold[events.groups]
        values = np.maximum(events.y, log_u[events.group])
        signs = np.where(self.in_order[:, None], [-1, 1], [1, -1])
        counts = np.bincount(events.group, minlength=len(log_u))[:, None]
        return host(found.terms), [
            Pull(sites, values, d_gap[:, None] * signs),
            Pull(events.groups, log_u, -counts * host(found.shares)),
        ]

"""The censored Brown-Resnick likelihood of pairs of sites, in closed form.

With s = sqrt(2 G), a site k at log value y_k sees the other site's log value or threshold c
at the standard score w = (c - y_k) / s + s / 2.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..models.processes import Model
from .objective import Evaluation, Objective

_LOG_PEAK = -math.log(2 * math.pi) / 2


class Pairwise(Objective):
    def __init__(self, backend: Backend, events: Events) -> None:
        super().__init__(backend, events)
        log_u = events.log_threshold[events.groups]
        above = events.y > log_u[events.group]
        values = np.where(above, events.y, log_u[events.group])
        values = np.where(above[:, :1], values, values[:, ::-1])  # a site above comes first
        both = above.all(axis=1)
        self.gap, self.both = (
            backend.asarray(values[:, 1] - values[:, 0]),
            backend.asarray(both, bool),
        )
        self.constant = backend.asarray(2 * values[:, 0] + both * values[:, 1])
        self.log_u, self.group = backend.asarray(log_u), backend.asarray(events.group, np.int64)
        self.weight = backend.asarray(events.weight)

    def evaluate(self, model: Model, names: Sequence[str] = ()) -> Evaluation:
        backend, xp, special = self.backend, self.backend.xp, self.backend.special
        matrices = self.lags.matrices(model.variogram)
        with backend.quiet():
            s = xp.sqrt(2 * matrices[:, 0, 1])
            sides = (xp.flip(self.log_u, axis=1) - self.log_u) / s[:, None] + s[:, None] / 2
            measure = xp.sum(special.ndtr(sides) * xp.exp(-self.log_u), axis=1)
            own = s[self.group]
            w = self.gap / own + own / 2
            log_density, log_below = _LOG_PEAK - w * w / 2, special.log_ndtr(w)
            contribution = xp.where(self.both, log_density - xp.log(own), log_below)
            terms = (xp.log(measure)[self.group] + self.constant - contribution) * self.weight
            if not names:
                return self._finish(terms)
            # Derivatives in s. That of the measure is phi(w) / u at either site.
            d_measure = xp.exp(_LOG_PEAK - sides[:, 0] ** 2 / 2 - self.log_u[:, 0]) / measure
            d_w = 1 - w / own
            d_own = xp.where(self.both, -w * d_w - 1 / own, xp.exp(log_density - log_below) * d_w)
            d_s = backend.scatter_sum(
                self.group, (d_measure[self.group] - d_own) * self.weight, s.shape[0]
            )
            slope = xp.zeros_like(matrices)
            slope[:, 0, 1] = d_s / s
            return self._finish(terms, self.lags.chain(model.variogram, names, slope))

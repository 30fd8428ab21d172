"""The censored likelihood of a model that describes every row, by the engine.

An extreme row contributes the density of its values above the threshold, times the chance that its
other sites stay below. A quiet row contributes the chance that all its sites stay below. Quiet
rows that lack the same sites have the same chance, so they share integrals.
"""

from dataclasses import replace

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...hints import Array
from ...processes.process import Process
from .layout import lay_out_integrals
from .sampled import SampledLikelihood

# One integral for thousands of rows would hold all the Monte Carlo error, which then could not be
# estimated. So they are shared among this many.
_QUIET_INTEGRALS = 64


def _share_quiet_rows(events: Events, quiet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives a quiet event that stands for each shared integral, and each quiet event's integral."""
    pattern = events.gap_patterns.pattern[quiet]
    order = np.argsort(pattern, kind="stable")
    place_in_pattern = np.arange(len(quiet)) - np.searchsorted(pattern[order], pattern[order])
    starts_integral = place_in_pattern % (len(quiet) // _QUIET_INTEGRALS + 1) == 0
    integral = np.empty(len(quiet), dtype=int)
    integral[order] = np.cumsum(starts_integral) - 1
    return quiet[order[starts_integral]], integral


class EveryRowLikelihood(SampledLikelihood):
    """The negative censored log-likelihood of events that include the quiet rows."""

    def __init__(self, backend: Backend, events: Events, model: Process) -> None:
        extreme = np.flatnonzero(events.is_extreme)
        quiet = np.flatnonzero(~events.is_extreme)
        stand_ins, integral_of_quiet = _share_quiet_rows(events, quiet)
        first_observed = np.argmax(~np.isnan(events.y[stand_ins]), axis=1)
        layout = lay_out_integrals(events, extreme, stand_ins, first_observed)
        is_of_event = np.arange(len(layout.group)) < len(extreme)
        layout = replace(layout, above_count=layout.above_count * is_of_event)
        super().__init__(backend, events, model, layout, len(extreme))
        self._tilted = slice(None)  # among many sites, a quiet row may be rare too

        integral = np.empty(len(events), dtype=int)
        integral[extreme] = np.arange(len(extreme))
        integral[quiet] = len(extreme) + integral_of_quiet
        self._integral = backend.asarray(integral, np.int64)

    def _combine(self, logs: Array, weight: Array) -> tuple[Array, Array]:
        d_logs = self.backend.scatter_sum(self._integral, -weight, logs.shape[0])
        return -logs[self._integral] * weight, d_logs

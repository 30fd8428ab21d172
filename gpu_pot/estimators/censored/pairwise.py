"""The composite censored likelihood of pairs, where the process gives it in closed form."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...hints import Array
from ...processes.censored_terms import PairLikelihood
from ...processes.process import Process
from ..objective import Evaluation, Objective
from ..sensitivity import MarginSensitivity, Sensitivities
from .compiled_pairs import CompiledPairs


class PairwiseLikelihood(Objective):
    """The sum of the pairs' negative censored log-likelihoods, with no Monte Carlo error."""

    def __init__(
        self, backend: Backend, events: Events, model: Process, closed_form: PairLikelihood
    ) -> None:
        super().__init__(backend, events, model)
        self._closed_form = closed_form
        self._pair = backend.asarray(events.group, np.int64)
        self._weight = backend.asarray(events.weight)

    @cached_property
    def _compiled(self) -> CompiledPairs | None:
        arrays = self._closed_form.for_kernel() if self.backend.has_jobs else None
        if arrays is None:
            return None
        events = self.events
        count = self.backend.asarray(np.bincount(events.group, events.weight, len(events.groups)))
        return CompiledPairs(self.semivariograms, events, arrays, count)

    def _semivariogram_of_pairs(self, model: Process) -> Array:
        return self.semivariograms.at(model.variogram)[:, 0, 1]

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        backend = self.backend
        pair_count = len(self.events.groups)
        with backend.quiet():
            if self._compiled is not None:
                return self._finish(*self._compiled.evaluate(model.variogram, names)[1:])
            losses, d_losses = self._closed_form.losses(self._semivariogram_of_pairs(model))
            losses = losses * self._weight
            if not names:
                return self._finish(losses)
            d_pairs = backend.scatter_sum(self._pair, d_losses * self._weight, pair_count)
            d_matrices = backend.xp.zeros((pair_count, 2, 2))
            d_matrices[:, 0, 1] = d_pairs
            gradient = self.semivariograms.chain_rule(model.variogram, names, d_matrices)
            return self._finish(losses, gradient)

    @cached_property
    def _sites_and_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's two sites, and its values there or else the thresholds."""
        sites = np.take(self.events.groups, self.events.group, axis=0)
        return sites, np.maximum(self.events.y, self.events.log_threshold[sites])

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        events = self.events
        with self.backend.quiet():
            semivariogram = self._semivariogram_of_pairs(model)
            losses = self.evaluate(model).losses
            d_values, d_thresholds = self._closed_form.d_log_levels(semivariogram)
        log_thresholds = events.log_threshold[events.groups]
        through_values = MarginSensitivity(*self._sites_and_levels, d_values)
        through_measure = MarginSensitivity(events.groups, log_thresholds, d_thresholds)
        return Sensitivities(self.backend.to_host(losses), [through_values, through_measure])

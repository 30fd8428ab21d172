"""The composite censored likelihood of pairs, for a model that describes every row.

A pair contributes in every row that observes both its sites:

    both above    the joint density of the two values
    one above     its density, times the chance that the other stays below
    neither       the chance 1 - p1 - p2 + P(both above), where p is each site's own chance

Most rows are of the last kind. So each row first takes that term for all its observed pairs, which
depends only on its gaps, and each event then replaces its pair's term by its own.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...hints import Array
from ...processes.censored_terms import PairArrays, PairLaw, PairTerm
from ...processes.process import Process
from ..objective import Evaluation, Objective
from ..sensitivity import MarginSensitivity, Sensitivities
from .compiled_pairs import CompiledPairs

_BYTES_PER_FLAG = 24  # for one pattern of gaps and one pair


class _Case:
    """The events in which both sites are above, or those in which only the first one is."""

    def __init__(
        self,
        law: PairLaw,
        term: Callable[[Array, Array, Array], PairTerm],
        events: Events,
        which: np.ndarray,
    ) -> None:
        backend = law.backend
        sites = events.groups[events.group[which]]
        excess = events.y[which] - events.log_threshold[sites]
        swapped = (excess[:, 0] <= 0)[:, None]
        levels = np.maximum(events.y[which], events.log_threshold[sites])
        self.sites = np.where(swapped, sites[:, ::-1], sites)
        self.levels = np.where(swapped, levels[:, ::-1], levels)
        self.pair = backend.asarray(events.group[which], np.int64)
        self.row = backend.asarray(events.row[which], np.int64)
        self.weight = backend.asarray(events.weight[which])
        # A unit Pareto value has the density 1 / x^2.
        self.constant = backend.asarray(2 * np.sum(levels * (excess > 0), axis=1))
        self.which = which
        self.scaled = [law.to_scale(backend.asarray(column.copy())) for column in self.levels.T]
        self._term = term

    def at(self, semivariogram: Array) -> PairTerm:
        """Gives the events' terms, from the semivariogram of every pair."""
        return self._term(semivariogram[self.pair], *self.scaled)


class _Terms(NamedTuple):
    """All the terms at one model."""

    both_above: PairTerm  # of each pair, at its thresholds
    quiet_chance: Array
    of_cases: list[PairTerm]


class EveryRowPairs(Objective):
    """The sum of the pairs' negative log-likelihoods. It has one loss for each row of the data."""

    def __init__(self, backend: Backend, events: Events, model: Process, law: PairLaw) -> None:
        super().__init__(backend, events, model)
        coverage = events.coverage
        assert coverage is not None
        self._law = law
        self._row_count = len(coverage.pattern)
        self._observed = backend.asarray(coverage.observed, bool)
        self._pattern = backend.asarray(coverage.pattern, np.int64)
        self._row_weight = backend.asarray(coverage.weight)
        self._ends = [backend.asarray(sites.copy(), np.int64) for sites in events.groups.T]

        self._log_thresholds = events.log_threshold[events.groups]
        columns = [backend.asarray(column.copy()) for column in self._log_thresholds.T]
        self._scaled_thresholds = [law.to_scale(column) for column in columns]
        self._own_chances = [backend.xp.exp(-column) for column in columns]

        both = np.all(events.y > self._log_thresholds[events.group], axis=1)
        self._cases = [
            _Case(law, law.both_at, events, np.flatnonzero(both)),
            _Case(law, law.second_below, events, np.flatnonzero(~both)),
        ]
        rows_of_pattern = backend.asarray(np.bincount(coverage.pattern, coverage.weight))
        shared_rows = sum(self._over_patterns(lambda part, flags: rows_of_pattern[part] @ flags))
        event_counts = np.bincount(events.group, events.weight, len(events.groups))
        self._quiet_count = shared_rows - backend.asarray(event_counts)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self._row_count)

    def _over_patterns(self, work: Callable[[slice, Array], Array]) -> list[Array]:
        """Gives work(part, flags) for parts of the patterns. A flag is 1 at an observed pair."""
        if self._all_flags is not None:
            return [work(slice(None), self._all_flags)]
        count = self._observed.shape[0]
        bytes_each = _BYTES_PER_FLAG * len(self.events.groups)
        return list(
            self.backend.pieces(count, bytes_each, lambda part: work(part, self._flags(part)))
        )

    def _flags(self, part: slice) -> Array:
        xp = self.backend.xp
        first, second = self._ends
        observed = self._observed[part]
        return xp.astype(observed[:, first] & observed[:, second], xp.float64)

    @cached_property
    def _all_flags(self) -> Array | None:
        """The flags of every pattern, if they are few enough to keep."""
        needed = _BYTES_PER_FLAG * len(self.events.groups) * self._observed.shape[0]
        return self._flags(slice(None)) if needed <= self.backend.working_memory() else None

    def _terms(self, model: Process) -> _Terms:
        semivariogram = self.semivariograms.at(model.variogram)[:, 0, 1]
        both_above = self._law.both_above(semivariogram, *self._scaled_thresholds)
        quiet_chance = 1 - sum(self._own_chances) + self.backend.xp.exp(both_above.log)
        return _Terms(both_above, quiet_chance, [case.at(semivariogram) for case in self._cases])

    def _as_if_quiet(self, quiet_loss: Array) -> Array:
        """Gives each row's loss if no site were above, from that of each pair."""
        of_patterns = self._over_patterns(lambda _, flags: flags @ quiet_loss)
        return self.backend.xp.concat(of_patterns)[self._pattern]

    @cached_property
    def _compiled(self) -> tuple[CompiledPairs, Array] | None:
        """The kernels, and the row of each event in the order that they take."""
        if not self.backend.has_jobs or self._law.kernel is None:
            return None
        xp = self.backend.xp
        cases = self._cases
        events = self.events.take(np.concatenate([case.which for case in cases]))
        arrays = PairArrays(
            self._law.kernel,
            thresholds=xp.stack(self._scaled_thresholds, axis=1),
            levels=xp.concat([xp.stack(case.scaled, axis=1) for case in cases]),
            both_above=xp.arange(len(events)) < len(cases[0].which),
            constant=xp.concat([case.constant for case in cases]),
        )
        rows = xp.concat([case.row for case in cases])
        return CompiledPairs(self.semivariograms, events, arrays, self._quiet_count), rows

    def _losses(self, terms: _Terms) -> Array:
        backend = self.backend
        quiet_loss = -backend.xp.log(terms.quiet_chance)
        losses = self._as_if_quiet(quiet_loss)
        for case, term in zip(self._cases, terms.of_cases, strict=True):
            change = case.constant - term.log - quiet_loss[case.pair]
            losses = losses + backend.scatter_sum(case.row, change, self._row_count)
        return losses * self._row_weight

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        backend = self.backend
        xp = backend.xp
        pair_count = len(self.events.groups)
        with backend.quiet():
            if self._compiled is not None:
                kernels, rows = self._compiled
                quiet_loss, changes, gradient = kernels.evaluate(model.variogram, names)
                losses = self._as_if_quiet(quiet_loss) * self._row_weight
                losses += backend.scatter_sum(rows, changes, self._row_count)
                return self._finish(losses, gradient)
            terms = self._terms(model)
            losses = self._losses(terms)
            if not names:
                return self._finish(losses)
            d_quiet_chance = xp.exp(terms.both_above.log) * terms.both_above.d_semivariogram
            d_pairs = -self._quiet_count * d_quiet_chance / terms.quiet_chance
            for case, term in zip(self._cases, terms.of_cases, strict=True):
                d_events = term.d_semivariogram * case.weight
                d_pairs = d_pairs - backend.scatter_sum(case.pair, d_events, pair_count)
            d_matrices = xp.zeros((pair_count, 2, 2))
            d_matrices[:, 0, 1] = d_pairs
            gradient = self.semivariograms.chain_rule(model.variogram, names, d_matrices)
            return self._finish(losses, gradient)

    def _d_log_levels(self, term: PairTerm, levels: np.ndarray) -> Array:
        """Gives the derivatives (n, 2) of a term's logs in these log Pareto levels."""
        on_own_scale = self.backend.xp.stack(term.d_levels(), axis=1)
        return on_own_scale * self._law.d_scale(self.backend.asarray(levels))

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        # The thresholds count as values: a site's is as wrong as a value at that level.
        xp = self.backend.xp
        to_host = self.backend.to_host
        with self.backend.quiet():
            terms = self._terms(model)
            d_log_both = self._d_log_levels(terms.both_above, self._log_thresholds)
            d_both = xp.exp(terms.both_above.log)[:, None] * d_log_both
            d_quiet_chance = xp.stack(self._own_chances, axis=1) + d_both
            d_quiet = -(self._quiet_count / terms.quiet_chance)[:, None] * d_quiet_chance
            parts = [MarginSensitivity(self.events.groups, self._log_thresholds, to_host(d_quiet))]
            for case, term in zip(self._cases, terms.of_cases, strict=True):
                d_losses = -self._d_log_levels(term, case.levels) * case.weight[:, None]
                parts.append(MarginSensitivity(case.sites, case.levels, to_host(d_losses)))
            return Sensitivities(to_host(self._losses(terms)), parts)

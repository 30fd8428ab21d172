"""The terms of a composite likelihood of pairs and its gradient, from kernels/pairs.cuh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.jobs import Fields, Job
from ...data.events import Events
from ...dependence.lags import SemivariogramMatrices, values_and_derivatives
from ...dependence.variogram import Variogram
from ...hints import Array
from ...processes.censored_terms import PAIR_KERNELS, PairArrays

_ITEM_LENGTH = 512  # pairs or events that one team takes
_TERM_WORK = 500  # multiply-adds for one of them
_RULE = np.concatenate(np.polynomial.legendre.leggauss(32))


class PairLosses(NamedTuple):
    """One evaluation."""

    of_pairs: Array  # the log of each exponent measure, or else minus that of the quiet chance
    of_events: Array  # times their weights
    gradient: Array | None


class CompiledPairs:
    """Takes two launches, however many pairs and events there are.

    `count` says how many times each pair's own term enters the objective.
    """

    def __init__(
        self,
        semivariograms: SemivariogramMatrices,
        events: Events,
        arrays: PairArrays,
        count: Array,
    ) -> None:
        backend = semivariograms.backend
        xp = backend.xp
        self._semivariograms = semivariograms
        self._lengths = (len(events.groups), len(events))
        fields = {
            "lag": semivariograms.places_of(0, 1),
            "thresholds": arrays.thresholds,
            "own_chances": backend.asarray(np.exp(-events.log_threshold[events.groups])),
            "rule": backend.asarray(_RULE),
            "count": count,
            "pair": backend.asarray(events.group, np.int64),
            "levels": arrays.levels,
            "both": xp.astype(arrays.both_above, xp.uint8),
            "constant": arrays.constant,
            "weight": backend.asarray(events.weight),
        }
        self._fields: Fields = {name: xp.ascontiguousarray(array) for name, array in fields.items()}
        self._fields |= {"law": PAIR_KERNELS.index(arrays.kernel), "item_length": _ITEM_LENGTH}

    def evaluate(self, variogram: Variogram, names: Sequence[str]) -> PairLosses:
        """Gives the losses, and the gradient of the objective in these parameters."""
        backend = self._semivariograms.backend
        xp = backend.xp
        values = values_and_derivatives(variogram, self._semivariograms.pairs, names)
        pair_count, event_count = self._lengths
        pair_items, event_items = (-(-length // _ITEM_LENGTH) for length in self._lengths)
        gradients = xp.empty((pair_items + event_items, len(names)))
        fields: Fields = self._fields | {
            "values": values,
            "pair_losses": xp.empty(pair_count),
            "event_losses": xp.empty(event_count),
            "lags": values.shape[1],
            "parameters": len(names),
        }
        for name, length, rows in (
            ("pair_terms", pair_count, gradients[:pair_items]),
            ("event_terms", event_count, gradients[pair_items:]),
        ):
            own = fields | {"length": length, "gradients": rows}
            backend.run_job(Job(name, own, len(rows), _ITEM_LENGTH * _TERM_WORK, _ITEM_LENGTH))
        gradient = xp.sum(gradients, axis=0) if names else None
        return PairLosses(fields["pair_losses"], fields["event_losses"], gradient)

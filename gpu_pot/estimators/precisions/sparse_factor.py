"""The rows of Vecchia's sparse factor B, for events that may have gaps.

Each site is conditioned on its nearest earlier sites that were observed. Rows of B that no gap
touches serve all the events. The others are replaced, event by event.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...dependence.kriging import Kriging
from ...hints import Array
from ...memory import check_memory
from ...probability.neighbours import conditioning_sets, max_min_order

_BYTES_PER_WEIGHT = 150  # of a row of B, over all the arrays that hold it
_BYTES_PER_GATHERED_VALUE = 64


@dataclass(frozen=True)
class RowBlock:
    """Some rows of B: the shared ones, or the replacements.

    Shared rows index the sites, and have a column for each event. A replacement indexes the
    flattened (sites, events) array, and has the one column of its `event`.
    """

    law: Array | slice  # where each row's kriging weights are
    sets: Array
    used: Array | float = 1.0  # 0 where an event replaces a shared row
    event: Array | None = None


class Conditioning(NamedTuple):
    """Every conditioning set that some events need, on the host. The shared sets come first."""

    sets: np.ndarray  # (sets, 1 + neighbours)
    used: np.ndarray  # (shared sets, events): False where an event replaces a shared row
    replacements: np.ndarray  # (2, uses): each one's set, and its event
    k: np.ndarray  # each event's first observed site, which is conditioned on nothing


def condition(backend: Backend, events: Events, neighbors: int) -> Conditioning:
    """Orders the sites, and finds the sets."""
    is_missing = np.isnan(events.y)
    order = max_min_order(events.sites)
    k = np.full(len(events), order[0])
    later = is_missing[:, order[0]]
    k[later] = order[np.argmin(is_missing[later][:, order], axis=1)]
    neighbors = min(neighbors, len(order) - 1)
    order = order[~is_missing.all(axis=0)[order]]
    shared = conditioning_sets(events.sites, order, neighbors)
    used = np.ones((len(shared), len(events)), dtype=bool)
    all_sets = [shared]
    set_count = len(shared)
    uses = [np.zeros((2, 0), dtype=np.int64)]  # columns of a replacement's set and its event
    for members in events.gap_patterns.events_by_pattern():
        missing = np.isnan(events.y[members[0]])
        if not missing.any():
            continue
        touched = missing[shared].any(axis=1)
        used[np.ix_(touched, members)] = False
        observed = ~missing[order]
        # These count in the order of the observed sites, whose first has no row.
        places = np.flatnonzero(np.r_[False, touched][observed][1:]) + 1
        if not len(places):
            continue
        all_sets.append(conditioning_sets(events.sites, order[observed], neighbors, places))
        numbers = set_count + np.arange(len(places))
        uses.append(np.reshape(np.meshgrid(numbers, members), (2, -1)))
        set_count += len(places)
        needed = _BYTES_PER_WEIGHT * neighbors * set_count
        what = "Vecchia's method with these gaps"
        check_memory(backend, needed, what, "use fewer neighbors or events")
    return Conditioning(np.concatenate(all_sets), used, np.concatenate(uses, axis=1), k)


def plan_rows(backend: Backend, conditioning: Conditioning) -> tuple[Array, list[RowBlock]]:
    """Gives the sets on the device, and the blocks of rows that use them."""
    sets, used, (law, event), _ = conditioning

    def upload(array: np.ndarray) -> Array:
        return backend.asarray(array, array.dtype)

    device_sets = upload(sets)
    first = slice(len(used))
    blocks = [RowBlock(first, device_sets[first], 1.0 if used.all() else upload(used))]
    if len(law):
        flattened = sets[law] * used.shape[1] + event[:, None]
        blocks.append(RowBlock(upload(law), upload(flattened), event=upload(event)))
    return device_sets, blocks


class FactorRows:
    """A block of rows of B at one model, with the errors of its predictions of y.

    Arrays of values are (sites, events). Arrays by row are (rows, events) for the shared rows, and
    (rows, 1) for the replacements.
    """

    def __init__(self, backend: Backend, block: RowBlock, laws: Kriging, y: Array) -> None:
        self._backend = backend
        self._block = block
        self._law = laws.take(block.law)
        self.used = block.used
        self.weights = backend.xp.ascontiguousarray(self._law.weights[:, :, 0])
        self.variance = self._law.variance[:, :1]
        self.precision = block.used / self.variance
        self.error = self.times(y) + self._law.offset[:, :1]

    def _indexable(self, values: Array) -> Array:
        return values if self._block.event is None else self._backend.xp.reshape(values, (-1, 1))

    def _over_sets(self, values: Array, work: Callable[[slice, Array], Array]) -> Array:
        """Joins work(part, the values at those rows' sets), over parts that memory can hold."""
        values = self._indexable(values)
        sets = self._block.sets
        bytes_each = _BYTES_PER_GATHERED_VALUE * sets.shape[1] * values.shape[1]
        return self._backend.in_pieces(
            sets.shape[0], bytes_each, lambda part: work(part, values[sets[part]])
        )

    def times(self, values: Array) -> Array:
        """Gives B values."""
        return self._over_sets(values, lambda part, near: (self.weights[part, None] @ near)[:, 0])

    def d_weights(self, values: Array, by_row: Array) -> Array:
        """Gives the gradient of sum(by_row * (B values)) in the weights."""
        return self._over_sets(values, lambda part, near: (near @ by_row[part, :, None])[:, :, 0])

    def add_transposed(self, total: Array, by_row: Array, power: int = 1) -> None:
        """Adds B' by_row to `total`, with each entry of B raised to this power."""
        view = self._indexable(total)
        view += self._backend.spread(self._block.sets, self.weights**power, by_row, view.shape[0])

    def by_row(self, by_event: Array) -> Array:
        """Spreads one number for each event over the rows."""
        return by_event if self._block.event is None else by_event[self._block.event][:, None]

    def sum_by_event(self, by_row: Array, event_count: int) -> Array:
        """Sums over the rows of each event."""
        if self._block.event is None:
            return self._backend.xp.sum(by_row, axis=0)
        return self._backend.scatter_sum(self._block.event, by_row[:, 0], event_count)

    def chain_rule(self, d_weights: Array, d_error: Array, d_variance: Array) -> Array:
        """Turns gradients in the weights, errors and variances into one in the parameters."""
        xp = self._backend.xp
        through_weights = xp.sum(d_weights[:, None] @ self._law.weights[:, :, 1:], axis=0)[0]
        through_offsets = xp.sum(d_error, axis=1) @ self._law.offset[:, 1:]
        return through_weights + through_offsets + d_variance @ self._law.variance[:, 1:]

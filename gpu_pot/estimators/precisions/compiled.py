"""An objective under Vecchia's approximation, from kernels/vecchia.cuh.

Events go through the kernels in bundles of 8, and the sites are numbered so that neighbours lie
together in memory. Arrays of values are (bundles, sites, 8). A row is one conditioning set's law,
for those events of one bundle that use it: so gaps need no second path.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ...backends import Backend
from ...backends.host import in_threads
from ...backends.jobs import Fields, Job
from ...data.events import Events
from ...dependence.compiled_kriging import MOST_NEIGHBOURS, CompiledKriging
from ...hints import Array
from ...probability.neighbours import levels_of
from ...processes.process import Process
from ..objective import Evaluation, Objective
from .sparse_factor import Conditioning, condition

BUNDLE = 8
_DEVICE_SPAN = 256  # rows or sites that one block of a GPU takes


def is_compiled(backend: Backend, neighbors: int) -> bool:
    """Says whether the kernels serve this backend, with so many neighbours."""
    return backend.has_jobs and neighbors <= MOST_NEIGHBOURS


def _rows_by_bundle(
    conditioning: Conditioning, by_place: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Gives the set of each row of each bundle, and a byte with a bit for each event it serves.

    The sets are numbered by their positions in `by_place`.
    """
    shared = np.packbits(conditioning.used, axis=1, bitorder="little")
    law, event = conditioning.replacements
    rows = []
    for bundle, of_shared in enumerate(shared.T):
        own = event // BUNDLE == bundle
        served = np.bincount(law[own], 1 << event[own] % BUNDLE, len(by_place)).astype(np.uint8)
        served[: len(of_shared)] = of_shared
        served = served[by_place]
        rows.append((np.flatnonzero(served).astype(np.int32), served[served > 0]))
    return rows


class CompiledVecchia(Objective):
    """It holds the rows and the events for an objective's own jobs."""

    def __init__(self, backend: Backend, events: Events, model: Process, neighbors: int) -> None:
        super().__init__(backend, events, model)
        conditioning = condition(backend, events, neighbors)
        self._by_tree = KDTree(events.sites).indices
        self._number = np.argsort(self._by_tree).astype(np.int32)  # of each site, in the kernels
        self._k = conditioning.k
        self._y_at_k = events.y[np.arange(len(events)), self._k]

        # Sets of one level reach about as far, so those that lie together share the most pairs.
        sets = self._number[conditioning.sets]
        shared_count = len(conditioning.used)
        level = np.zeros(len(sets), dtype=int)
        level[:shared_count] = levels_of(np.arange(1, shared_count + 1))
        by_place = np.lexsort((sets[:, 0], level))
        sites = events.sites[self._by_tree]
        self._kriging = CompiledKriging(backend, sites, sets[by_place], model.variogram)

        laws, served = zip(*_rows_by_bundle(conditioning, by_place), strict=True)
        row_edges = np.cumsum([0, *map(len, laws)])
        self._row_spans = self._spans(row_edges[:-1], row_edges[1:])
        self._site_spans = self._spans(np.zeros(len(laws), int), np.full(len(laws), len(sites)))
        every_byte = np.arange(256, dtype=np.uint8)[:, None]
        self._fields: Fields = dict.fromkeys(("event_numbers", "square", "cross", "product")) | {
            "sets": self._kriging.sets,
            "law_of_row": backend.asarray(np.concatenate(laws), np.int32),
            "served": backend.asarray(np.concatenate(served), np.uint8),
            "flags": backend.asarray(np.unpackbits(every_byte, axis=1, bitorder="little")),
            "y": self._bundled(events.y, less=self._y_at_k),
            "size": sets.shape[1],
            "all_sets": len(sets),
            "sites": len(sites),
            "square_sites": len(sites),
            "offset_share": 1.0,
        }

    def _spans(self, starts: np.ndarray, stops: np.ndarray) -> tuple[Array, int]:
        """Cuts a range for each bundle into items, and gives the length of the longest."""
        # A CPU adds with no atomics, so one thread must have the whole of a bundle.
        length = int((stops - starts).max()) if self.backend.is_on_host else _DEVICE_SPAN
        length = max(length, 1)
        spans = [
            (bundle, first, min(first + length, stop))
            for bundle, (start, stop) in enumerate(zip(starts, stops, strict=True))
            for first in range(start, stop, length)
        ]
        return self.backend.asarray(np.reshape(spans, (-1, 3)), np.int64), length

    def _by_event(self, numbers: np.ndarray) -> Array:
        """Pads one number for each event to whole bundles, on the device."""
        return self.backend.asarray(np.pad(numbers, (0, -len(numbers) % BUNDLE)))

    def _bundled(self, values: np.ndarray, less: np.ndarray | None = None) -> Array:
        """Lays out an array (events, sites) on the device, with zeros for gaps and for padding."""
        bundled = np.zeros((-(-len(values) // BUNDLE), values.shape[1], BUNDLE))

        def fill(bundle: int) -> None:
            own = slice(bundle * BUNDLE, (bundle + 1) * BUNDLE)
            some = np.take(values[own], self._by_tree, axis=1)
            if less is not None:
                some -= less[own, None]
            some[np.isnan(some)] = 0
            bundled[bundle, :, : len(some)] = some.T

        for _ in in_threads(fill, range(len(bundled))):
            pass  # each bundle writes its own part
        return self.backend.asarray(bundled)

    def _unbundled(self, bundled: Array) -> np.ndarray:
        """Undoes that, on the host."""
        by_event = self.backend.to_host(bundled).swapaxes(1, 2).reshape(-1, len(self._number))
        return np.take(by_event[: len(self.events)], self._number, axis=1)

    def _start(self, model: Process, names: Sequence[str] = ()) -> Fields:
        """Gives the fields of the jobs at this model, with losses of zero."""
        xp = self.backend.xp
        with self.backend.quiet():
            laws = self._kriging.laws(model.variogram, names)
        return self._fields | {
            "laws": laws,
            "parameters": len(names),
            "losses": xp.zeros(-(-len(self.events) // BUNDLE) * BUNDLE),
            "gradients": xp.empty((len(self._row_spans[0]), len(names))),
        }

    def _run(self, name: str, fields: Fields, over_sites: bool = False) -> None:
        spans, length = self._site_spans if over_sites else self._row_spans
        work = BUNDLE * length * (10 if over_sites else 8 * self._kriging.sets.shape[1])
        self.backend.run_job(Job(name, fields | {"spans": spans}, len(spans), work))

    def _project(self, fields: Fields) -> Array:
        """Gives B' inv(V) times the rows' errors at the values `y` of these fields."""
        product = self.backend.xp.zeros(self._fields["y"].shape)
        self._run("project_rows", fields | {"product": product})
        return product

    def _evaluation(self, fields: Fields, constant: Array | None = None) -> Evaluation:
        """Gathers what the jobs have left in these fields, and adds a constant to the losses."""
        losses = fields["losses"][: len(self.events)]
        gradient = None
        if fields["parameters"]:
            gradient = self.backend.xp.sum(fields["gradients"], axis=0)
        with self.backend.quiet():
            return self._finish(losses if constant is None else losses + constant, gradient)

"""The laws of kriging.py for sets that stay the same, from kernels/kriging.cuh.

Neighbouring sets share most of their pairs, so the variogram is evaluated only at distinct ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Backend, compiled_host
from ..backends.host import in_threads
from ..backends.jobs import Job
from ..hints import Array
from .lags import values_and_derivatives
from .pairs import SitePairs
from .variogram import Variogram

MOST_NEIGHBOURS = 200  # beyond which one set's system is worth a matrix library
_ITEM_SETS = 128  # that one team takes, as the kernel has it
_BYTES_PER_PAIR = 64  # of a set, over the variogram's temporary arrays
_NUMBERING_SCRATCH = 1 << 18


class _Piece(NamedTuple):
    """Some consecutive sets, and their distinct pairs."""

    sets: slice
    pairs: SitePairs


def _number_pairs(sets: np.ndarray, first_pair: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Fills in where each set finds its pairs, and gives the two sites of each, (pairs, 2)."""
    count, size = sets.shape
    host = compiled_host()
    if host is None:  # then no pair is shared
        first_pair[:] = np.arange(count) * offsets.shape[1]
        offsets[:] = np.arange(offsets.shape[1])
        one, other = (sets[:, positions] for positions in np.triu_indices(size, 1))
        return np.stack([one, np.where(one == other, sets[:, 1:2], other)], axis=2).reshape(-1, 2)
    ends = np.empty((offsets.size, 2), dtype=np.int32)
    found = np.zeros(1, dtype=np.int64)
    arrays = {"sets": sets, "first_pair": first_pair, "offsets": offsets, "ends": ends}
    fields = arrays | {"pair_count": found, "count": count, "size": size}
    host.run_job(Job("number_pairs", fields, 1, offsets.size, _NUMBERING_SCRATCH))
    return ends[: found[0]]


class CompiledKriging:
    """Serves variograms of the same kind as the one that it was made for.

    `sites` is (I, k) and `sets` is (sets, size) as int32, both on the host. Sets that lie close
    together should follow each other.
    """

    def __init__(
        self, backend: Backend, sites: np.ndarray, sets: np.ndarray, variogram: Variogram
    ) -> None:
        count, size = sets.shape
        self._backend = backend
        self._pairs_each = size * (size - 1) // 2
        first_pair = np.empty(count, dtype=np.int64)
        offsets = np.empty((count, self._pairs_each), dtype=np.uint16)
        coordinates = backend.asarray(np.ascontiguousarray(sites.T))

        def make_piece(part: slice) -> _Piece:
            ends = _number_pairs(sets[part], first_pair[part], offsets[part])
            places = (backend.asarray(column, np.int64) for column in ends.T)
            first, second = (backend.xp.take(coordinates, each, axis=1) for each in places)
            return _Piece(part, variogram.restrict(SitePairs.between(backend, first, second)))

        at_once = backend.working_memory() // (_BYTES_PER_PAIR * self._pairs_each)
        at_once = max(at_once // _ITEM_SETS, 1) * _ITEM_SETS
        parts = (slice(start, min(start + at_once, count)) for start in range(0, count, at_once))
        self._each = in_threads if backend.is_on_host else map
        self._pieces = list(self._each(make_piece, parts))
        self.sets = backend.asarray(sets, np.int32)
        self._fields = {
            "sets": self.sets,
            "first_pair": backend.asarray(first_pair, np.int64),
            "offsets": backend.asarray(offsets, np.uint16),
            "size": size,
            "all_sets": count,
        }

    def laws(self, variogram: Variogram, names: Sequence[str] = ()) -> Array:
        """Gives (1 + parameters, sets, size + 2): the weights, the offset and the variance.

        Their derivatives follow along the first axis. A set with no valid law has a variance of 0.
        """
        xp = self._backend.xp
        count, size = self.sets.shape
        laws = xp.empty((1 + len(names), count, size + 2))
        scratch = _ITEM_SETS * (2 * self._pairs_each + 5 * size + 5)
        work = _ITEM_SETS * size**2 * (size / 6 + 3 * len(laws))

        def solve(piece: _Piece) -> None:
            fields = self._fields | {
                "values": values_and_derivatives(variogram, piece.pairs, names),
                "laws": laws,
                "pairs": piece.pairs.shape[0],
                "parameters": len(names),
                "first_set": piece.sets.start,
                "last_set": piece.sets.stop,
            }
            items = -(-(piece.sets.stop - piece.sets.start) // _ITEM_SETS)
            self._backend.run_job(Job("krige", fields, items, work, scratch))

        for _ in self._each(solve, self._pieces):
            pass  # each piece writes its own laws
        return laws

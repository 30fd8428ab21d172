"""A (time, sites) matrix that is read by rows and by columns, from memory or a temporary file.

Margins need whole columns and events need whole rows. A large matrix goes to disk in tiles of
rows, each stored column by column, so that both kinds of pass read every number once.
"""

import copy
import itertools
import tempfile
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from ..memory import host_memory

BLOCK = 1 << 22  # numbers handled at a time
IN_MEMORY = 1 << 25  # the most numbers that a new store holds in memory

_NUMBER_BYTES = 8  # of a float64
_HEADROOM = 4  # the free memory must be this many times what a store takes of it


def tile_edges(start: int, stop: int, width: int) -> list[int]:
    """Gives the first row of each tile between two rows, for a matrix of this width."""
    tile_rows = max(BLOCK // max(width, 1), 1)
    return list(range(start, stop, tile_rows))


def _belongs_in_memory(size: int) -> bool:
    """Says whether a new store of this many numbers is held in memory."""
    if size > IN_MEMORY:
        return False
    # Under a tight limit, memory is better spent on the fit.
    return size <= BLOCK or _HEADROOM * _NUMBER_BYTES * size < host_memory()


class Store:
    """A matrix (rows, width) in tiles of whole rows. A new one is empty until it is written.

    `edges` holds the first row of each tile, and then the number of rows. `kept` holds the columns
    that the store shows. The numbers are in `array`, or in `file` where that is None.
    """

    def __init__(self, rows: int, width: int, edges: list[int] | None = None) -> None:
        if edges is None:
            edges = tile_edges(0, rows, width)
        self.edges = [*edges, rows]
        self.width = width
        self.kept = np.arange(width)
        self.array: np.ndarray | None = None
        if _belongs_in_memory(rows * width):
            self.array = np.empty((rows, width))
        else:
            self.file = _TemporaryFile()

    @classmethod
    def around(cls, array: np.ndarray) -> "Store":
        """Gives a store that reads this array (time, sites), with no copy."""
        store = cls(0, array.shape[1])
        store.array = array
        store.edges = [*tile_edges(0, len(array), store.width), len(array)]
        return store

    @property
    def shape(self) -> tuple[int, int]:
        return self.edges[-1], len(self.kept)

    def keep(self, columns: np.ndarray) -> "Store":
        """Gives a view of these columns, which are in increasing order."""
        view = copy.copy(self)
        view.kept = self.kept[columns]
        return view

    def _offset(self, top: int, bottom: int, column: int) -> int:
        """Gives where in the file a column starts, for the tile between these rows."""
        return top * self.width + column * (bottom - top)

    def write(self, row: int, column: int, values: np.ndarray) -> None:
        """Writes values (time, sites) from this row and column on. They must span whole tiles."""
        if self.array is not None:
            self.array[row : row + len(values), column : column + values.shape[1]] = values
            return
        for top, bottom in itertools.pairwise(self.edges):
            if row <= top < row + len(values):
                tile = np.ascontiguousarray(values[top - row : bottom - row].T, dtype=float)
                self.file.write(self._offset(top, bottom, column), tile)

    def _read(self, top: int, bottom: int, columns: np.ndarray) -> np.ndarray:
        """Gives these columns of the tile between two rows, as (time, sites)."""
        start = int(columns[0])
        stop = int(columns[-1]) + 1
        if self.array is not None:
            block = np.asarray(self.array[top:bottom, start:stop], dtype=float)
        else:
            block = self.file.read(self._offset(top, bottom, start), stop - start, bottom - top).T
        if stop - start == len(columns):
            return block
        return block[:, columns - start]

    def rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yields blocks of whole rows as (time, sites), each after the number of its first row."""
        for top, bottom in itertools.pairwise(self.edges):
            yield top, self._read(top, bottom, self.kept)

    def columns(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yields blocks of whole columns as (sites, time), each after the number of its first."""
        n_rows, n_columns = self.shape
        block_columns = max(BLOCK // 2 // max(n_rows, 1), 1)
        for first in range(0, n_columns, block_columns):
            kept = self.kept[first : first + block_columns]
            block = np.empty((len(kept), n_rows))
            for top, bottom in itertools.pairwise(self.edges):
                block[:, top:bottom] = self._read(top, bottom, kept).T
            yield first, block

    def map_columns(self, rows: int, change: Callable[[int, np.ndarray], np.ndarray]) -> "Store":
        """Gives a new store with that many rows, by changing each block of `columns`.

        `change` takes the number of the first column and the block, and gives (sites, rows).
        """
        changed = Store(rows, self.shape[1])
        for first, block in self.columns():
            changed.write(0, first, change(first, block).T)
        return changed

    def load(self) -> np.ndarray:
        """Gives the whole matrix (time, sites) as a new array."""
        return np.concatenate([block for _, block in self.rows()])


class _TemporaryFile:
    """A file of float64 numbers, in which offsets count numbers.

    It is not a memory map, since that would count against the process's memory.
    """

    def __init__(self) -> None:
        self.handle = tempfile.TemporaryFile(prefix="gpu-pot-")  # noqa: SIM115
        weakref.finalize(self, self.handle.close)

    def write(self, offset: int, values: np.ndarray) -> None:
        try:
            self.handle.seek(_NUMBER_BYTES * offset)
            self.handle.write(values.data)
            self.handle.flush()
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror}: the data is staged in {tempfile.gettempdir()}, at 16 bytes a "
                "value. Set TMPDIR to a folder with more room",
            ) from None

    def read(self, offset: int, *shape: int) -> np.ndarray:
        values = np.empty(shape)
        self.handle.seek(_NUMBER_BYTES * offset)
        self.handle.readinto(values.data)
        return values

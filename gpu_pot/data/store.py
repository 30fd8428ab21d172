"""A (time, sites) matrix that is read by rows and by columns, from memory or a temporary file.

Margins need whole columns and events need whole rows. A large matrix goes to disk in tiles of
rows, each stored column by column, so that both kinds of pass read every number once.
"""

import copy
import itertools
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..backends.host import in_threads
from ..memory import host_memory

BLOCK = 1 << 22  # numbers handled at a time
IN_MEMORY = 1 << 25  # the most numbers that a new store holds in memory

_NUMBER_BYTES = 8  # of a float64
_HEADROOM = 4  # the free memory must be this many times what a store takes of it
_SPARSE = 64  # columns that are this far apart, on average, are read from a file one by one

Result = TypeVar("Result")


def tile_edges(start: int, stop: int, width: int) -> list[int]:
    """Gives the first row of each tile between two rows, for a matrix of this width."""
    tile_rows = max(BLOCK // max(width, 1), 1)
    return list(range(start, stop, tile_rows))


def runs_of(labels: np.ndarray) -> list[tuple[int, slice | np.ndarray]]:
    """Gives each distinct label with its rows: as a slice, which copies nothing, if it can be."""
    found: list[tuple[int, slice | np.ndarray]] = []
    for label in np.unique(labels).tolist():
        rows = np.flatnonzero(labels == label)
        is_unbroken = rows[-1] - rows[0] == len(rows) - 1
        found.append((label, slice(rows[0], rows[-1] + 1) if is_unbroken else rows))
    return found


def _belongs_in_memory(size: int) -> bool:
    """Says whether a new store of this many numbers is held in memory."""
    if size > IN_MEMORY:
        return False
    # Under a tight limit, memory is better spent on the fit.
    return size <= BLOCK or _HEADROOM * _NUMBER_BYTES * size < host_memory()


class Store:
    """A matrix (rows, width) in tiles of whole rows. A new one is empty until it is written.

    `edges` holds the first row of each tile, and then the number of rows. `kept` holds the columns
    that the store shows. The numbers are in `array`, or in `file` where that is None. A file holds
    them as `dtype`, which must lose nothing. They are always read as float64.
    """

    def __init__(
        self, rows: int, width: int, edges: list[int] | None = None, dtype: DTypeLike = float
    ) -> None:
        if edges is None:
            edges = tile_edges(0, rows, width)
        self.edges = [*edges, rows]
        self.width = width
        self.kept = np.arange(width)
        self.array: np.ndarray | None = None
        if _belongs_in_memory(rows * width):
            self.array = np.empty((rows, width))
        else:
            self.file = _TemporaryFile(np.dtype(dtype))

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
                tile = values[top - row : bottom - row].T
                self.file.write(self._offset(top, bottom, column), tile)

    def _read(self, top: int, bottom: int, columns: np.ndarray) -> np.ndarray:
        """Gives these columns of the tile between two rows, as (time, sites) in its own type."""
        start = int(columns[0])
        stop = int(columns[-1]) + 1
        if self.array is not None:
            block = self.array[top:bottom, start:stop]
            return block if stop - start == len(columns) else block[:, columns - start]
        if stop - start > _SPARSE * len(columns):
            offsets = (self._offset(top, bottom, column) for column in columns.tolist())
            return np.array([self.file.read(offset, bottom - top) for offset in offsets]).T
        block = self.file.read(self._offset(top, bottom, start), stop - start, bottom - top)
        return (block if stop - start == len(columns) else block[columns - start]).T

    def _tile(self, top: int, bottom: int) -> np.ndarray:
        return np.asarray(self._read(top, bottom, self.kept), dtype=float)

    def rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yields blocks of whole rows as (time, sites), each after the number of its first row."""
        for top, bottom in itertools.pairwise(self.edges):
            yield top, self._tile(top, bottom)

    def over_rows(self, work: Callable[[int, np.ndarray], Result]) -> Iterator[Result]:
        """Yields work(first row, block) for each block of `rows` in turn. Threads share them."""
        tiles = list(itertools.pairwise(self.edges))
        return in_threads(lambda tile: work(tile[0], self._tile(*tile)), tiles)

    def over_some_rows(
        self, rows: np.ndarray, work: Callable[[np.ndarray, np.ndarray], Result]
    ) -> Iterator[Result]:
        """Yields work(row numbers, their values) for parts of these rows, which are in order."""
        parts = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        tiles = zip(parts, itertools.pairwise(self.edges), strict=True)

        def in_tile(tile: tuple[np.ndarray, tuple[int, int]]) -> Result:
            some, (top, bottom) = tile
            values = self._read(top, bottom, self.kept)
            if len(some) < len(values):
                values = values[some - top]
            return work(some, np.asarray(values, dtype=float))

        return in_threads(in_tile, [tile for tile in tiles if len(tile[0])])

    def _column_blocks(self) -> list[slice]:
        n_rows, n_columns = self.shape
        count = max(BLOCK // 4 // max(n_rows, 1), 1)
        return [slice(first, first + count) for first in range(0, n_columns, count)]

    def _whole_columns(self, which: slice) -> np.ndarray:
        kept = self.kept[which]
        block = np.empty((len(kept), self.shape[0]))
        for top, bottom in itertools.pairwise(self.edges):
            block[:, top:bottom] = self._read(top, bottom, kept).T
        return block

    def columns(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yields blocks of whole columns as (sites, time), each after the number of its first."""
        for which in self._column_blocks():
            yield which.start, self._whole_columns(which)

    def map_columns(
        self, rows: int, change: Callable[[int, np.ndarray], np.ndarray], threads: bool = False
    ) -> "Store":
        """Gives a new store with that many rows, by changing each block of `columns`.

        `change` takes the number of the first column and the block, and gives (sites, rows). With
        `threads`, it is given several blocks at once.
        """
        changed = Store(rows, self.shape[1])

        def change_block(which: slice) -> None:
            changed.write(0, which.start, change(which.start, self._whole_columns(which)).T)

        for _ in (in_threads if threads else map)(change_block, self._column_blocks()):
            pass  # each block writes its own columns
        return changed

    def load(self) -> np.ndarray:
        """Gives the whole matrix (time, sites) as a new array."""
        return np.concatenate([block for _, block in self.rows()])


class _TemporaryFile:
    """A file of numbers of one type, in which offsets count numbers. Threads may share it.

    It is not a memory map, since that would count against the process's memory.
    """

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.handle = tempfile.TemporaryFile(prefix="gpu-pot-")  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self.handle.close)

    def write(self, offset: int, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values, dtype=self.dtype)
        try:
            with self._lock:
                self.handle.seek(self.dtype.itemsize * offset)
                self.handle.write(values.data)
                self.handle.flush()
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror}: the data is staged in {tempfile.gettempdir()}, at up to 16 "
                "bytes a value. Set TMPDIR to a folder with more room",
            ) from None

    def read(self, offset: int, *shape: int) -> np.ndarray:
        values = np.empty(shape, dtype=self.dtype)
        with self._lock:
            self.handle.seek(self.dtype.itemsize * offset)
            self.handle.readinto(values.data)
        return values

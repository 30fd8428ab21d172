"""Cuts one batch into launches that fit the device's memory and stay short of its watchdog."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...hints import Array
from ..base import Backend
from ..batch import Batch, Integrals, Request, kernel_fields
from .layout import CHOLESKY_BLOCK, POINT_THREADS, ROW_THREADS, Layout
from .source import Variant

# Float32 multiply-adds that one launch asks of each multiprocessor. That is 0.1 s at a tenth of
# the peak rate of a slow one, against a display's limit of 2 s.
LAUNCH_WORK = 1e9
_STEP_WORK = 100  # Phi and its inverse, in multiply-adds
_MOST_BLOCKS = 1 << 20  # in one launch


class CompiledKernels(Protocol):
    """The part of cupy.RawModule that is used."""

    def get_function(self, name: str) -> Callable[..., None]:
        """Gives a kernel, to be called with its grid, its block and its arguments."""


@dataclass(frozen=True)
class Card:
    """What the launcher needs to know of a GPU."""

    id: int
    multiprocessors: int
    double_cost: float  # of a float64 operation, on the scale of LAUNCH_WORK


class Launcher:
    """Runs one batch on the device.

    A tile is the lattice points that a block of threads takes together, and a run is the tiles of
    one problem that a block takes in turn.
    """

    def __init__(
        self,
        backend: Backend,
        card: Card,
        module: CompiledKernels,
        variant: Variant,
        batch: Batch,
        request: Request,
    ) -> None:
        self.backend = backend
        self.card = card
        self.module = module
        self.request = request
        self.layout = Layout(variant, max(int(batch.table["size"].max()), 1))
        self.out = Integrals.allocate(backend.xp, batch, request)
        key = (card.id, variant, batch.shifts)
        if key not in batch.table.cache:
            batch.table.cache[key] = self._upload_plan(batch)
        self.run_tiles, self.starts, self.device_starts, table = batch.table.cache[key]
        arrays, numbers = kernel_fields(backend.xp, batch, table, request, self.out)
        self.fields = (*arrays, *map(np.int64, numbers))

    def _upload_plan(self, batch: Batch) -> tuple[int, np.ndarray, Array, Array]:
        """Divides the problems into runs.

        It gives the tiles in a run; each problem's first run and first tile, (n + 1, 2), on the
        host and again on the device; and the batch's table on the device.
        """
        table = batch.table
        layout = self.layout
        tiles_per_shift = -(-table["points"] // layout.points)
        tiles = np.where(table["size"] > table["given"], batch.shifts * tiles_per_shift, 0)
        if layout.variant.gradient:
            # This decides the order of float32 sums, so it must not depend on the device.
            run_tiles = 4 if layout.largest <= 512 else 1
        else:
            longest_run = 16 if layout.largest <= 256 else 1
            run_tiles = int(np.clip(tiles.sum() >> 13, 1, longest_run))
        runs = -(-tiles // run_tiles)
        starts = np.zeros((len(table) + 1, 2), dtype=np.int64)
        np.cumsum(np.column_stack([runs, tiles]), axis=0, out=starts[1:])
        upload = self.backend.asarray
        return run_tiles, starts, upload(starts, np.int64), upload(table.rows, np.int64)

    def _blocks(self, work_each: float) -> int:
        """Gives the most blocks that one launch may have, if each does this much work."""
        return min(self.card.multiprocessors * max(1, int(LAUNCH_WORK / work_each)), _MOST_BLOCKS)

    def run(self) -> Integrals:
        """Solves the batch, as many problems at a time as memory and the watchdog allow."""
        layout = self.layout
        count = len(self.starts) - 1
        matrices = 2 if layout.variant.gradient else 1
        most_tiles = int(np.diff(self.starts[:, 1]).max())
        bytes_each = 8 * layout.matrix * matrices + layout.item * layout.packed + 16 * most_tiles
        most_problems = self._blocks(2 * CHOLESKY_BLOCK * self._column_work())
        share_each = max(bytes_each, self.backend.working_memory() / most_problems)
        for _ in self.backend.pieces(count, share_each, self._run_piece):
            pass
        return self.out

    def _column_work(self) -> float:
        """Gives the work of factorising one column of the largest problem."""
        size = self.layout.largest
        return size * (size / 2 + _STEP_WORK) * self.card.double_cost

    def _run_work(self) -> float:
        """Gives the work of integrating one run of the largest problem."""
        layout = self.layout
        size = layout.largest
        sweeps = 3 if layout.variant.gradient else 1
        work = self.run_tiles * layout.points * size * (size / 2 + _STEP_WORK) * sweeps
        return work if layout.variant.single else work * self.card.double_cost

    def _columns_per_launch(self, count: int) -> int:
        """Gives the columns that one launch may factorise, in each of `count` problems."""
        waves = -(-count // self.card.multiprocessors)
        column_blocks = int(LAUNCH_WORK / (2 * waves * self._column_work() * CHOLESKY_BLOCK))
        return min(max(column_blocks, 1), self.layout.largest) * CHOLESKY_BLOCK

    def _run_piece(self, part: slice) -> None:
        """Factorises and integrates these problems, and then finds any gradient."""
        xp = self.backend.xp
        layout = self.layout
        gradient = layout.variant.gradient
        real = xp.float32 if layout.variant.single else xp.float64
        count = part.stop - part.start
        size = layout.largest
        first_run, first_tile = self.starts[part.start].tolist()
        last_run, last_tile = self.starts[part.stop].tolist()
        if self.request.kind == "standard":
            last_run = first_run

        factors = xp.empty(count * layout.matrix)
        slopes = xp.empty(count * layout.matrix) if gradient else None
        tile_logs = xp.empty(2 * max(last_tile - first_tile, 1))
        packed = xp.empty(count * layout.packed, dtype=real)
        room = self.backend.working_memory() // (layout.item * (layout.tile + layout.sums))
        blocks = min(self._blocks(self._run_work()), last_run - first_run, room)
        blocks, units, tiles, sums = self._allocate_runs(blocks, real)
        scratch = (self.device_starts, factors, slopes, tile_logs, units, packed, tiles, sums)
        numbers = (part.start, count, size, self.run_tiles)

        def launch(
            name: str, blocks: int, start: int = 0, stop: int = 0, wait: bool = False
        ) -> None:
            if wait:  # a short queue lets Ctrl-C take effect, and a display be drawn
                xp.cuda.get_current_stream().synchronize()
            threads = POINT_THREADS if name == "integrate_runs" else ROW_THREADS
            arguments = (*self.fields, *scratch, *map(np.int64, (*numbers, start, stop)))
            self.module.get_function(name)((blocks,), (threads,), arguments)

        step = self._columns_per_launch(count)
        for start in range(0, size, step):
            launch("factorise_columns", count, start, start + step, wait=start > 0)
        launch("pack_factors", count)
        if self.request.kind == "standard":
            return
        for start in range(first_run, last_run, blocks):
            stop = min(start + blocks, last_run)
            launch("integrate_runs", stop - start, start, stop, wait=start > 0)
            if gradient:
                launch("fold_runs", count, start, stop)
        launch("sum_tiles", count)
        if gradient:
            for start in reversed(range(0, size, step)):
                launch("solve_columns", count, start, start + step, wait=step < size)

    def _allocate_runs(self, blocks: int, real: DTypeLike) -> tuple[int, Array, Array, Array]:
        """Gives the number of blocks that fit at once, up to `blocks`, and their scratch arrays."""
        xp = self.backend.xp
        layout = self.layout
        while True:
            blocks = max(blocks, 1)
            try:
                tiles = xp.empty(blocks * layout.tile, dtype=real)
                sums = xp.empty(max(blocks * layout.sums, 1), dtype=real)
                return blocks, xp.empty(blocks), tiles, sums
            except MemoryError:
                if blocks == 1:
                    raise
                tiles = None  # frees it before the next try
                blocks //= 2

"""Cuts one batch into launches that fill the card, fit its memory and stay short of its watchdog.

A tile is the lattice points that a block of threads takes together. A run is some consecutive tiles
of one problem. For a value, a block takes a run's tiles in turn. For a gradient, each tile has its
own block, and a second kernel sums over each run.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...hints import Array
from ..base import Backend
from ..batch import Batch, Integrals, Request, kernel_fields
from .card import Card, CompiledKernels, Queue
from .layout import CHOLESKY_BLOCK, FACTOR_PANEL, ROW_THREADS, TILE_POINTS, Layout
from .source import Variant

_STEP_WORK = 100  # Phi and its inverse, in multiply-adds
_LONGEST_RUN = 16  # tiles, which keeps the float32 sums of a gradient short
_MANY_TILES = 1 << 13  # which fill any card with a thread for each point
_LEAST_SHARED_SIZE = 65  # of a matrix that may have several blocks


class _Runs(NamedTuple):
    """How a batch is divided. It decides the order of sums, so it is the same on every card."""

    length: int  # tiles in a run
    threads: int  # in a block that takes a tile
    starts: np.ndarray  # (n + 1, 2): each problem's first run and first tile
    first_tiles: np.ndarray  # (runs + 1,): each run's first tile, for a gradient
    device_starts: Array
    device_table: Array


class _Scratch(NamedTuple):
    """The kernels' work space, in the order of kernels/launch.cu."""

    factors: Array
    slopes: Array | None
    tile_sums: Array
    units: Array
    packed: Array
    tiles: Array
    sums: Array


def _divide(backend: Backend, layout: Layout, batch: Batch) -> _Runs:
    table = batch.table
    tiles_per_shift = -(-table["points"] // TILE_POINTS)
    tiles = np.where(table["size"] > table["given"], batch.shifts * tiles_per_shift, 0)
    length = _LONGEST_RUN
    if not layout.variant.gradient:
        longest = _LONGEST_RUN if layout.largest <= 256 else 1
        length = int(np.clip(tiles.sum() // _MANY_TILES, 1, longest))
    runs = -(-tiles // length)
    starts = np.zeros((len(table) + 1, 2), dtype=np.int64)
    np.cumsum(np.column_stack([runs, tiles]), axis=0, out=starts[1:])

    first_tiles = starts[-1:, 1]
    if layout.variant.gradient:
        problem = np.repeat(np.arange(len(table)), runs)
        within = (np.arange(len(problem)) - starts[problem, 0]) * length
        first_tiles = np.append(starts[problem, 1] + within, first_tiles)
    # Few points make few threads, so as many again help with the products.
    has_helpers = tiles.sum() < _MANY_TILES and layout.largest > layout.panel
    threads = 2 * TILE_POINTS if has_helpers else TILE_POINTS
    on_device = backend.asarray(starts, np.int64), backend.asarray(table.rows, np.int64)
    return _Runs(length, threads, starts, first_tiles, *on_device)


class Launcher:
    """Runs one batch on the device."""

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
        self.queue = Queue(backend.xp)
        self.layout = Layout(variant, max(int(batch.table["size"].max()), 1))
        self.out = Integrals.allocate(backend.xp, batch, request)
        key = (card.id, variant, batch.shifts)
        if key not in batch.table.cache:
            batch.table.cache[key] = _divide(backend, self.layout, batch)
        self.runs: _Runs = batch.table.cache[key]
        table = self.runs.device_table
        arrays, numbers = kernel_fields(backend.xp, batch, table, request, self.out)
        self.fields = (*arrays, *map(np.int64, numbers))

    @property
    def column_work(self) -> float:
        """The most work in factorising one column of the largest problem, or in its adjoint."""
        size = self.layout.largest
        return size * (size + 2 * _STEP_WORK) * self.card.double_cost

    def run(self) -> Integrals:
        """Solves the batch, as many problems at a time as memory and the watchdog allow."""
        layout = self.layout
        count = len(self.runs.starts) - 1
        matrices = 2 if layout.variant.gradient else 1
        most_tiles = int(np.diff(self.runs.starts[:, 1]).max())
        bytes_each = 8 * layout.matrix * matrices + layout.item * layout.packed + 24 * most_tiles
        most_problems = self.card.blocks(CHOLESKY_BLOCK * self.column_work)
        share_each = max(bytes_each, self.backend.working_memory() / most_problems)
        for _ in self.backend.pieces(count, share_each, lambda part: _Piece(self, part).solve()):
            pass
        return self.out


class _Piece:
    """Some problems of a batch, whose matrices are on the device together."""

    def __init__(self, launcher: Launcher, part: slice) -> None:
        self.launcher = launcher
        self.card = launcher.card
        self.layout = layout = launcher.layout
        self.runs = runs = launcher.runs
        self.count = part.stop - part.start
        self.first_run, first_tile = runs.starts[part.start].tolist()
        self.last_run, last_tile = runs.starts[part.stop].tolist()
        if launcher.request.kind == "standard":
            self.last_run = self.first_run

        self.parts = 1  # blocks on each problem's matrix
        if layout.largest >= _LEAST_SHARED_SIZE and self.count < self.card.multiprocessors:
            wanted = 2 * self.card.multiprocessors // self.count
            self.parts = min(wanted, layout.largest // FACTOR_PANEL)
        self.numbers = (part.start, self.count, layout.largest, runs.length, self.parts)
        self._allocate(last_tile - first_tile)

    def _tile_work(self) -> float:
        """Gives the work of one tile of the largest problem."""
        variant = self.layout.variant
        size = self.layout.largest
        work = TILE_POINTS * size * (size / 2 + _STEP_WORK) * (3 if variant.gradient else 1)
        return work if variant.single else work * self.card.double_cost

    def _allocate(self, tile_count: int) -> None:
        """Makes the scratch space, with room for as many runs at once as are allowed and fit."""
        backend = self.launcher.backend
        xp = backend.xp
        layout = self.layout
        gradient = layout.variant.gradient
        real = xp.float32 if layout.variant.single else xp.float64
        factors = xp.empty(self.count * layout.matrix)
        slopes = xp.empty(self.count * layout.matrix) if gradient else None
        tile_sums = xp.empty(3 * max(tile_count, 1))
        packed = xp.empty(self.count * layout.packed, dtype=real)

        run_count = max(self.last_run - self.first_run, 1)
        first_tiles = self.runs.first_tiles[self.first_run : self.last_run + 1]
        blocks_each = int(np.diff(first_tiles).max(initial=1)) if gradient else 1
        block_work = self._tile_work() * (1 if gradient else self.runs.length)
        allowed = self.card.blocks(block_work) // blocks_each
        bytes_each = layout.item * (blocks_each * layout.tile + layout.sums)
        self.at_once = max(min(run_count, allowed, backend.working_memory() // bytes_each), 1)
        while True:
            try:
                tiles = xp.empty(self._most_blocks() * layout.tile, dtype=real)
                sums = xp.empty(max(self.at_once * layout.sums, 1), dtype=real)
                break
            except MemoryError:
                if self.at_once == 1:
                    raise
                tiles = None  # frees it before the next try
                self.at_once //= 2
        units = xp.empty(self.at_once)
        self.scratch = _Scratch(factors, slopes, tile_sums, units, packed, tiles, sums)

    def _run_edges(self) -> np.ndarray:
        """Gives the first run of each launch of the integrand, and then the end of the last."""
        return np.append(np.arange(self.first_run, self.last_run, self.at_once), self.last_run)

    def _most_blocks(self) -> int:
        """Gives the blocks in the largest launch of the integrand."""
        if not self.layout.variant.gradient:
            return self.at_once
        return int(np.diff(self.runs.first_tiles[self._run_edges()]).max(initial=1))

    def _launch(
        self,
        name: str,
        blocks: int,
        span: tuple[int, int] = (0, 0),
        work_each: float = 0,
        threads: int = ROW_THREADS,
    ) -> None:
        launcher = self.launcher
        launcher.queue.make_room(self.card.work(blocks, work_each))
        numbers = map(np.int64, (*self.numbers, *span))
        arguments = (*launcher.fields, self.runs.device_starts, *self.scratch, *numbers)
        launcher.module.get_function(name)((blocks,), (threads,), arguments)

    def _column_spans(self, shared_step: int) -> list[tuple[int, int]]:
        """Gives the columns of each launch: one step where blocks share a matrix, or else many."""
        size = self.layout.largest
        step = shared_step
        if self.parts == 1:
            block_work = self.card.work(self.count, CHOLESKY_BLOCK * self.launcher.column_work)
            step = min(self.card.steps(block_work), size) * CHOLESKY_BLOCK
        return [(start, min(start + step, size)) for start in range(0, size, step)]

    def _work_in(self, span: tuple[int, int]) -> float:
        """Gives each block's work on these columns."""
        return (span[1] - span[0]) * self.launcher.column_work / self.parts

    def _factorise(self) -> None:
        shared_blocks = self.count * self.parts
        self._launch("start_factors", self.count)
        self._launch("gather_columns", shared_blocks)
        for span in self._column_spans(CHOLESKY_BLOCK):
            self._launch("factorise_columns", self.count, span, self._work_in(span))
            if self.parts > 1 and span[1] < self.layout.largest:
                self._launch("update_columns", shared_blocks, span)
        self._launch("pack_limits", self.count)
        self._launch("pack_factors", shared_blocks)

    def _integrate(self) -> None:
        runs = self.runs
        edges = self._run_edges().tolist()
        for span in itertools.pairwise(edges):
            run_count = span[1] - span[0]
            if not self.layout.variant.gradient:
                run_work = runs.length * self._tile_work()
                self._launch("integrate_tiles", run_count, span, run_work, runs.threads)
                continue
            first, last = runs.first_tiles[list(span)].tolist()
            tile_work = self._tile_work()
            self._launch("integrate_tiles", last - first, (first, last), tile_work, runs.threads)
            self._launch("sum_runs", run_count * self.layout.blocks_of_sums, span, 0, TILE_POINTS)
            self._launch("fold_runs", self.count * self.parts, span)
        self._launch("sum_tiles", self.count)

    def _solve_adjoint(self) -> None:
        for span in reversed(self._column_spans(FACTOR_PANEL)):
            if self.parts > 1 and span[1] < self.layout.largest:
                self._launch("solve_rows", self.count * self.parts, span)
            self._launch("solve_columns", self.count, span, self._work_in(span))

    def solve(self) -> None:
        """Factorises and integrates these problems, and then finds any gradient."""
        self._factorise()
        if self.launcher.request.kind != "standard":
            self._integrate()
        if self.layout.variant.gradient:
            self._solve_adjoint()

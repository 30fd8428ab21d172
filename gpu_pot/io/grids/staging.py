"""Copies the values of one or several files into a store, a chunk at a time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.host import in_threads
from ...data import store as stores
from ...data.store import Store, tile_edges
from ..missing_codes import blank_codes
from ..options import Options
from ..read_errors import naming
from ..tables.numerals import missing_numbers
from .source import Source
from .space.cells import Box, count_cells

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written


# Some rows of one source, in increasing order.
Rows = tuple[Source, np.ndarray]


class _Band(NamedTuple):
    """Some rows and cells, and their place in the store."""

    parts: list[tuple[Source, np.ndarray]]  # the values (time, cells) from each source in turn
    top: int
    cells: slice


def _tiles(runs: list[Rows], width: int) -> list[list[Rows]]:
    """Gathers short runs, as from a file for each step, since a store of thin tiles is slow."""
    tiles: list[list[Rows]] = []
    room = 0
    for source, rows in runs:
        if len(rows) * width > room:
            tiles.append([])
            room = stores.BLOCK
        tiles[-1].append((source, rows))
        room -= len(rows) * width
    return tiles


def _bands_of_run(run: Rows, box: Box, wanted: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields the wanted cells of a box band by band, each after its place among those cells."""
    source, rows = run
    first_cell = 0
    for band in source.bands(rows, box):
        n_cells = count_cells(band)
        start, stop = np.searchsorted(wanted, [first_cell, first_cell + n_cells])
        if stop > start:
            with naming(source.label):
                values = source.read(rows, band)
            if stop - start < n_cells:
                values = values[:, wanted[start:stop] - first_cell]
            yield slice(start, stop), values
        first_cell += n_cells


def _bands(
    tiles: list[list[Rows]], tops: list[int], box: Box, wanted: np.ndarray
) -> Iterator[_Band]:
    """Reads each band in the caller's thread, since not every file library is safe in others."""
    for runs, top in zip(tiles, tops, strict=True):
        if len(runs) == 1:
            for cells, values in _bands_of_run(runs[0], box, wanted):
                yield _Band([(runs[0][0], values)], top, cells)
            continue
        parts = [
            (run[0], np.hstack([values for _, values in _bands_of_run(run, box, wanted)]))
            for run in runs
        ]
        yield _Band(parts, top, slice(0, len(wanted)))


def _valid_values(source: Source, values: np.ndarray, options: Options) -> np.ndarray:
    """Puts NaN in place of the values that are not valid."""
    least_valid, most_valid = map(np.float64, source.valid_range())
    invalid = values == _DEFAULT_FILL
    if np.isfinite([least_valid, most_valid]).any():
        invalid |= (values < least_valid) | (values > most_valid)
    values[invalid] = np.nan
    return blank_codes(values, missing_numbers(options.missing))


def stage(
    reads: list[Rows], box: Box, wanted: np.ndarray, options: Options
) -> tuple[Store, np.ndarray, np.ndarray]:
    """Gives the values (time, cells) at the wanted positions in a box, and their extremes.

    Those are each cell's lowest value and its highest. They are NaN for a cell with no values.
    """
    width = len(wanted)
    runs = [(source, run) for source, rows in reads for run in source.runs(rows, count_cells(box))]
    tiles = _tiles(runs, width)

    # A store is written in whole tiles, and a long run has several.
    lengths = (sum(len(rows) for _, rows in tile) for tile in tiles)
    edges = list(itertools.accumulate(lengths, initial=0))
    tile_tops = []
    for top, bottom in itertools.pairwise(edges):
        tile_tops += tile_edges(top, bottom, width)
    is_single = all(source.is_single for source, _ in reads)
    store = Store(edges[-1], width, tile_tops, np.float32 if is_single else float)

    def copy(band: _Band) -> tuple[slice, np.ndarray, np.ndarray]:
        parts = [_valid_values(source, values, options) for source, values in band.parts]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        store.write(band.top, band.cells.start, values)
        return band.cells, np.fmin.reduce(values), np.fmax.reduce(values)

    lowest = np.full(width, np.nan)
    highest = np.full(width, np.nan)
    for cells, low, high in in_threads(copy, _bands(tiles, edges[:-1], box, wanted)):
        lowest[cells] = np.fmin(lowest[cells], low)
        highest[cells] = np.fmax(highest[cells], high)
    return store, lowest, highest

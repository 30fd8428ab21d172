"""Copies the values of one or several files into a store, a chunk at a time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.host import in_threads
from ...data.store import Store, tile_edges
from ..missing_codes import blank_codes
from ..options import Options
from ..read_errors import naming
from ..tables.numerals import missing_numbers
from .source import Box, Source, count_cells

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written


class _Band(NamedTuple):
    """Some rows and cells of one file, and their place in the store."""

    source: Source
    values: np.ndarray  # (time, cells)
    top: int
    cells: slice


def _bands(runs: list[tuple[Source, np.ndarray]], tops: list[int], box: Box) -> Iterator[_Band]:
    """Reads each band in the caller's thread, since not every file library is safe in others."""
    for (source, rows), top in zip(runs, tops, strict=True):
        first_cell = 0
        for band in source.bands(rows, box):
            cells = slice(first_cell, first_cell + count_cells(band))
            with naming(source.label):
                values = source.read(rows, band)
            yield _Band(source, values, top, cells)
            first_cell = cells.stop


def _valid_values(band: _Band, options: Options) -> np.ndarray:
    """Puts NaN in place of the values that are not valid."""
    values = band.values
    least_valid, most_valid = map(np.float64, band.source.valid_range())
    invalid = values == _DEFAULT_FILL
    if np.isfinite([least_valid, most_valid]).any():
        invalid |= (values < least_valid) | (values > most_valid)
    values[invalid] = np.nan
    return blank_codes(values, missing_numbers(options.missing))


def stage(
    sources: list[Source], box: Box, options: Options
) -> tuple[Store, np.ndarray, np.ndarray]:
    """Gives the values (time, cells) of a box, one file after another, and their extremes.

    Those are each cell's lowest value and its highest. They are NaN for a cell with no values.
    """
    n_cells = count_cells(box)
    runs = [(source, rows) for source in sources for rows in source.runs(n_cells)]
    if not runs:
        if options.months:
            raise ValueError("no time step falls in the season")
        raise ValueError("the variable has no time steps")

    # A store is written in whole tiles, so each run starts a new one.
    run_edges = list(itertools.accumulate((len(rows) for _, rows in runs), initial=0))
    tile_tops = []
    for top, bottom in itertools.pairwise(run_edges):
        tile_tops += tile_edges(top, bottom, n_cells)
    is_single = all(source.is_single for source in sources)
    store = Store(run_edges[-1], n_cells, tile_tops, np.float32 if is_single else float)

    def copy(band: _Band) -> tuple[slice, np.ndarray, np.ndarray]:
        with naming(band.source.label):
            values = _valid_values(band, options)
            store.write(band.top, band.cells.start, values)
        return band.cells, np.fmin.reduce(values), np.fmax.reduce(values)

    lowest = np.full(n_cells, np.nan)
    highest = np.full(n_cells, np.nan)
    for cells, low, high in in_threads(copy, _bands(runs, run_edges[:-1], box)):
        lowest[cells] = np.fmin(lowest[cells], low)
        highest[cells] = np.fmax(highest[cells], high)
    return store, lowest, highest

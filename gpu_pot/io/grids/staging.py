"""Copies the values of one or several files into a store, a chunk at a time."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...data.store import Store, tile_edges
from ..missing_codes import blank_codes
from ..options import Options
from ..read_errors import naming
from ..tables.numerals import missing_numbers
from .source import Box, Source, count_cells

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written


def _valid_bands(
    source: Source, rows: np.ndarray, box: Box, options: Options
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields a range of the box's cells at a time, and its values with NaN for invalid ones."""
    least_valid, most_valid = source.valid_range()
    codes = missing_numbers(options.missing)
    first_cell = 0
    for values in source.read(rows, box):
        invalid = (values < least_valid) | (values > most_valid) | (values == _DEFAULT_FILL)
        values[invalid] = np.nan
        blank_codes(values, codes)
        cells = slice(first_cell, first_cell + values.shape[1])
        yield cells, values
        first_cell = cells.stop


def stage(sources: list[Source], box: Box, options: Options) -> tuple[Store, np.ndarray]:
    """Gives the values (time, cells) of a box, one file after another, and each cell's range.

    The range is a cell's highest value less its lowest. It is NaN for a cell with no values.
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
    store = Store(run_edges[-1], n_cells, tile_tops)

    lowest = np.full(n_cells, np.nan)
    highest = np.full(n_cells, np.nan)
    for (source, rows), top in zip(runs, run_edges[:-1], strict=True):
        with naming(source.label):
            for cells, values in _valid_bands(source, rows, box, options):
                lowest[cells] = np.fmin(lowest[cells], np.fmin.reduce(values))
                highest[cells] = np.fmax(highest[cells], np.fmax.reduce(values))
                store.write(top, cells.start, values)
    return store, highest - lowest

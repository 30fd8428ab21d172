"""Copies the values of one or several files into a store, a chunk at a time."""

import itertools

import numpy as np

from ...data.store import Store, tile_edges
from ..missing_codes import blank_codes
from ..options import Options
from ..read_errors import naming
from ..tables.numerals import missing_numbers
from .source import Source

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written


def stage(sources: list[Source], box: list[slice], options: Options) -> tuple[Store, np.ndarray]:
    """The values of a box of cells, and whether each cell varies."""
    width = int(np.prod([s.stop - s.start for s in box]))
    runs = [(source, rows) for source in sources for rows in source.runs(width)]
    tops = np.cumsum([0, *(len(rows) for _, rows in runs)]).tolist()
    if not tops[-1]:
        raise ValueError(
            "no time step falls in the season"
            if options.months
            else "the variable has no time steps"
        )
    store = Store(
        tops[-1],
        width,
        [edge for pair in itertools.pairwise(tops) for edge in tile_edges(*pair, width)],
    )
    low, high = np.full((2, width), np.nan)
    for (source, rows), top in zip(runs, tops, strict=False):
        first, (least, most) = 0, source.valid_range()
        with naming(source.label):
            for values in source.read(rows, box):
                values[(values < least) | (values > most) | (values == _DEFAULT_FILL)] = np.nan
                part = slice(
                    first, first + blank_codes(values, missing_numbers(options.missing)).shape[1]
                )
                low[part] = np.fmin(low[part], np.fmin.reduce(values))
                high[part] = np.fmax(high[part], np.fmax.reduce(values))
                store.write(top, first, values)
                first = part.stop
    return store, np.where(np.isnan(low), np.nan, high - low)

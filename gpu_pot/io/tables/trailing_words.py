"""Reads a list of stations in aligned columns, whose names have spaces in them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from .cells import SAMPLE_LINES, Cell, Row
from .numerals import looks_numeric

_LEAST_NUMBERS = 2  # after a station's identifier, since it has two coordinates


def _leading_cells(cells: Sequence[Cell]) -> int:
    """Counts the first cell and the numbers that follow it."""
    return 1 + len(list(itertools.takewhile(looks_numeric, cells[1:])))


class TrailingWords:
    """Rows that were cut at their spaces, with all that follows their numbers as one cell again.

    Rows that all have the same length are left as they are.
    """

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = rows
        sample = [cells for _, cells in itertools.islice(rows, SAMPLE_LINES)]
        stations = [cells for cells in sample if _leading_cells(cells) > _LEAST_NUMBERS]
        self._kept = min(map(_leading_cells, stations), default=0)
        full_lengths = {len(cells) for cells in sample if len(cells) >= self._kept}
        has_words = any(len(cells) > _leading_cells(cells) for cells in stations)
        self._is_ragged = has_words and len(full_lengths) > 1

    def __iter__(self) -> Iterator[Row]:
        for line, cells in self._rows:
            if self._is_ragged and len(cells) >= self._kept:
                cells = [*cells[: self._kept], " ".join(map(str, cells[self._kept :]))]
            yield line, cells

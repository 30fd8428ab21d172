"""What the readers of wide and of long tables share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...backends import get_backend
from ...data.times import Times
from ...memory import check_memory
from ..missing_codes import Place
from ..tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

SAMPLE_ROWS = 1000  # what each column holds is judged by this many rows


@dataclass(frozen=True)
class TableValues:
    """The observations in a table of either layout."""

    values: np.ndarray  # with shape (time, sites), in order of time
    names: tuple[str, ...] | None  # of the sites, if the table has them
    times: Times | None
    place: Place  # names the line and the column that a value came from
    own_sites: pd.DataFrame | None = None  # from a long table's coordinates, if none were given


def check_table_memory(n_bytes: int, remedy: str) -> None:
    """Refuses a table that needs more memory than is free, and tells the way round."""
    check_memory(get_backend("numpy"), n_bytes, "this table", remedy)


def read_columns(
    table: Table, as_cells: list[int], as_numbers: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives each row's line number, its cells in some columns, and its numbers in others."""
    line_blocks = []
    cell_blocks = []
    number_blocks = []
    for lines, cells in table.blocks():
        line_blocks.append(lines)
        cell_blocks.append(cells[:, as_cells])
        number_blocks.append(table.numbers(lines, cells[:, as_numbers], as_numbers))
        # Joining the blocks will take as much memory again as they hold.
        held_bytes = len(number_blocks) * number_blocks[0].nbytes
        check_table_memory(held_bytes, "convert it to NetCDF, which is read in chunks")
    return np.concatenate(line_blocks), np.concatenate(cell_blocks), np.concatenate(number_blocks)


def refuse_repeats(keys: np.ndarray, lines: np.ndarray, describe: Callable[[int], str]) -> None:
    """Fails if two rows have the same key. `describe` gives the words for a row's key."""
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(repeats):
        row = order[repeats[0]]
        later_row = order[repeats[0] + 1]
        raise ValueError(
            f"lines {lines[row]} and {lines[later_row]} both give {describe(row)}: keep one"
        )

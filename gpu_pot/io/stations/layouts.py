"""What the readers of wide and of long tables share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...backends import get_backend
from ...data.times import Times
from ...memory import check_memory
from ..choices import FILE, MEMBER_NAMES, entry_text
from ..missing_codes import Place
from ..options import Options
from ..tables.numerals import tidy, tidy_whole
from ..tables.table import Table
from ..tables.time_columns import read_times
from .archives import Meaning

if TYPE_CHECKING:
    import pandas as pd

SAMPLE_ROWS = 1000  # what each column holds is judged by this many rows
_MOST_HEADINGS = 20  # in a message
_BYTES_A_VALUE = 16  # in a matrix (time, sites), and in one working copy of it


@dataclass(frozen=True)
class TableValues:
    """The observations in a table of either layout."""

    values: np.ndarray  # with shape (time, sites), in order of time
    names: tuple[str, ...] | None  # of the sites, if the table has them
    times: Times | None
    place: Place  # names the line and the column that a value came from
    own_sites: pd.DataFrame | None = None  # from a long table's coordinates, if none were given
    variable: str | None = None  # the column or the element that the values come from
    meaning: Meaning = field(default_factory=Meaning)
    n_flagged: int = 0  # the values that failed their archive's checks
    outer_hours: set[int] | None = None  # which of 0 and 24 occur, in any column of hours


# The tables of several files, each after its path.
Tables = list[tuple[Path, TableValues]]


def empty_matrix(n_steps: int, n_sites: int, remedy: str) -> np.ndarray:
    """Gives a matrix of NaN, if memory can hold it."""
    check_table_memory(_BYTES_A_VALUE * n_steps * n_sites, remedy)
    return np.full((n_steps, n_sites), np.nan)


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


def named_column(table: Table, name: str, option: str) -> int:
    """Gives the column that an option names."""
    columns = map(table.column_named, MEMBER_NAMES if name == "member" else [name])
    column = next((each for each in columns if each is not None), None)
    if column is None:
        listed = ", ".join(filter(None, table.headings[:_MOST_HEADINGS]))
        raise ValueError(f"{option} names {name!r}, which is not among the columns: {listed}")
    return column


def member_columns(table: Table, options: Options) -> list[int]:
    """Gives the columns whose entries are the members of an ensemble."""
    names = [name for name in options.pool if name != FILE or table.column_named(name) is not None]
    return [named_column(table, name, "--pool") for name in names]


def read_steps(
    table: Table, lines: np.ndarray, cells: np.ndarray, time_columns: list[int], options: Options
) -> Times:
    """Gives each row's time and member, from its cells in the time and then the member columns."""
    time_cells, member_cells = np.split(cells, [len(time_columns)], axis=1)
    if time_columns:
        times = read_times(table, lines, time_cells, time_columns, options)
    else:
        times = Times.plain(np.arange(len(lines), dtype=float))
    headings = [table.headings[column] for column in member_columns(table, options)]
    if not headings:
        return times

    @functools.cache
    def member(*entries: object) -> str:
        pairs = zip(headings, entries, strict=True)
        return ", ".join(f"{heading} {tidy_whole(entry)}" for heading, entry in pairs)

    return replace(times, members=np.array([member(*row) for row in member_cells], dtype=object))


def about_series(table: Table, columns: list[int], lines: tuple[int, int]) -> str:
    """Gives advice on two lines that seem to repeat each other, but differ in one of `columns`."""
    cells = np.concatenate([block[np.isin(numbers, lines)] for numbers, block in table.blocks()])
    different = [column for column in columns if tidy(cells[0, column]) != tidy(cells[1, column])]
    if not different or not table.header:
        return ""
    sample = table.sample(SAMPLE_ROWS)
    column = min(different, key=lambda column: len(set(sample[:, column])))
    heading = table.headings[column]
    entry = entry_text(cells[0, column])
    return (
        f". If {heading} tells series apart, give --select {heading}={entry} for one, or --pool "
        f"{heading} for an ensemble"
    )


def refuse_repeats(
    keys: np.ndarray,
    lines: np.ndarray,
    describe: Callable[[int], str],
    advise: Callable[[tuple[int, int]], str],
) -> None:
    """Fails if two rows have the same key.

    `describe` gives the words for a row's key, and `advise` any more for the two lines.
    """
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(repeats):
        row = order[repeats[0]]
        line, later_line = lines[row], lines[order[repeats[0] + 1]]
        raise ValueError(
            f"lines {line} and {later_line} both give {describe(row)}: keep one"
            f"{advise((line, later_line))}"
        )

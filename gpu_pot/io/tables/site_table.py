"""Reads a table of sites."""

from __future__ import annotations

import contextlib
import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...data.geography import NUMBERS
from ...dependence.coordinates import axis_labels, find_axes
from ...dependence.names import ID_COLUMNS, plain_name
from ..options import Options
from .angles import angle_as_number
from .numerals import looks_numeric, tidy, tidy_whole
from .table import Table

if TYPE_CHECKING:
    import pandas as pd

# A heading that only numbers its column, such as V1, as `plain_name` gives it.
_NUMBERED_HEADING = r"\w?\d"


def _header_score(cells: list[str]) -> int:
    """Scores a row as the header: 2 for naming the coordinates, and 1 for naming the sites."""
    score = 0
    if find_axes(dict.fromkeys(cells)) is not None:
        score += 2
    if any(plain_name(cell) in ID_COLUMNS for cell in cells):
        score += 1
    return score


def coordinate_columns(header: list[str]) -> list[int]:
    """Gives the columns of lon and lat, or of x and y, or none if the header names neither."""
    labels = axis_labels(heading for heading in header if heading)
    return [header.index(label) for label in labels]


def read_coordinates(
    table: Table, lines: np.ndarray, cells: np.ndarray, columns: list[int]
) -> np.ndarray:
    """Gives as floats the cells (lines, 2) of the table's two columns of coordinates."""
    # A long table repeats each coordinate for every time.
    as_number = functools.cache(angle_as_number)
    return table.numbers(lines, np.vectorize(as_number, otypes=[object])(cells), columns)


def _unnamed_coordinates(table: Table, first_row: np.ndarray, used: list[int]) -> list[int]:
    """Gives the only two numeric columns among those `used`, if their headings say nothing else."""
    header = table.headings
    numeric = [
        column
        for column in used
        if plain_name(header[column]) not in ID_COLUMNS and looks_numeric(first_row[column])
    ]
    starts_with_row_names = len(numeric) == 3 and numeric[0] == 0 and not header[0]
    if starts_with_row_names:
        numeric = numeric[1:]
    headings = [plain_name(header[column]) for column in numeric if header[column]]
    only_numbered = all(re.fullmatch(_NUMBERED_HEADING, heading) for heading in headings)
    if len(numeric) == 2 and only_numbered:
        return numeric
    has = f"it has: {', '.join(filter(None, header))}" if table.header else "it has no header"
    raise ValueError(f"the sites need columns named lon and lat, or x and y, but {has}")


def _add_text_column(frame: pd.DataFrame, column: int, heading: str, cells: np.ndarray) -> None:
    """Adds a column of the table to the data frame, under a heading that the frame lacks so far."""
    texts = [tidy_whole(cell) if isinstance(cell, float) else tidy(cell) for cell in cells]
    # A first column with no heading names the sites, unless it only counts the rows.
    if column == 0 and not heading and not all(text.isdecimal() for text in texts):
        heading = "site"
    if not heading or heading in frame:
        heading = f"column {column + 1}"
    frame[heading] = texts


def read_sites(path: Path, options: Options, sheet: str | None) -> pd.DataFrame:
    """Gives a data frame in which the coordinates are numbers, and everything else is text."""
    import pandas as pd

    table = Table(path, options, sheet, _header_score, of_sites=True)
    blocks = list(table.blocks())
    lines = np.concatenate([block_lines for block_lines, _ in blocks])
    cells = np.concatenate([block_cells for _, block_cells in blocks])
    header = table.headings
    used = [column for column in range(table.width) if any(map(tidy, cells[:, column]))]

    axes = coordinate_columns(header)
    axis_names = [header[column] for column in axes]
    if not axes:
        axes = _unnamed_coordinates(table, cells[0], used)
        axis_names = ["x", "y"]
        options.notes.append(
            f"{path.name} does not name its coordinates, so they are taken as x and y, not degrees."
        )

    frame = pd.DataFrame(read_coordinates(table, lines, cells[:, axes], axes), columns=axis_names)
    numbers = {}
    for column in used:
        if column not in axes:
            _add_text_column(frame, column, header[column], cells[:, column])
            # It may name the sites, as 007 does, or be a covariate, so both readings are kept.
            with contextlib.suppress(ValueError):
                values = table.numbers_apart(cells[:, column])
                numbers[frame.columns[-1]] = tuple(values.tolist())
    frame.attrs[NUMBERS] = numbers
    return frame

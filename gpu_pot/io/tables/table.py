"""A table in a file of any format: its header, and its cells in blocks of rows."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..formats import kind_of
from ..options import Options
from .cells import Cell, Row
from .headers import HeaderScore, TableStart, filled_texts, find_start, is_comment, is_figure
from .numerals import Numerals, looks_missing, tidy
from .parquet_files import read_parquet
from .text_files import TextRows, find_encoding
from .workbooks import sheet_rows

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CELLS = 1 << 19  # the number of cells that are handled at a time


def _text_rows(path: Path, options: Options) -> TextRows:
    """Opens a text file in the user's encoding, or else in the one that it seems to have."""
    if options.encoding:
        return TextRows(path, options.encoding, lenient=False)
    encoding, is_guess = find_encoding(path)
    if is_guess:
        options.notes.append(
            f"{path.name} was read as Windows-1252 text: if names look wrong, give --encoding."
        )
    return TextRows(path, encoding, lenient=is_guess)


class Table:
    """A table in a text file, a sheet of a workbook, or a Parquet file.

    `header` holds the heading of each of the `width` columns, or is None if there are no headings.
    `score` tells the header from other rows, by the names that it is expected to have.
    """

    def __init__(self, path: Path, options: Options, sheet: str | None, score: HeaderScore) -> None:
        kind = kind_of(path)
        if kind == "grid":
            raise ValueError("this is a grid, where a table was expected")

        # Parquet comes as a data frame, and the other formats as rows that still need cleaning.
        self._frame: pd.DataFrame | None = None
        self._rows: Iterable[Row] = ()
        delimiter = None
        if kind == "parquet":
            self._frame = read_parquet(path)
            headings = [tidy(name) for name in self._frame.columns]
            start = TableStart(headings, width=len(headings), first_line=1)
        elif kind == "xlsx":
            self._rows = sheet_rows(path, sheet, options.notes)
            start = find_start(self._rows, score)
        else:
            self._rows = _text_rows(path, options)
            delimiter = self._rows.delimiter
            start = find_start(self._rows, score)

        self.header = start.header
        self.width = start.width
        self._first_line = start.first_line
        self._numerals = Numerals(options.decimal, delimiter, options.missing)
        if self.header is None:
            options.notes.append(
                f"{path.name} has no header, so line {start.first_line} was read as data."
            )

    @property
    def headings(self) -> list[str]:
        """The heading of each column, which is empty text where there is none."""
        return self.header or [""] * self.width

    def _repeats_header(self, cells: Sequence[Cell]) -> bool:
        """Says whether a row is the header again, as where files were joined end to end."""
        if not self.header:
            return False
        # The last cell alone rules out nearly every row, and quickly.
        if tidy(cells[-1]) != self.header[-1]:
            return False
        return filled_texts(cells) == filled_texts(self.header)

    def _rows_below_header(self) -> Iterator[Row]:
        """Yields the rows below the header, without blank ones, comments and repeats of it."""
        for line, cells in self._rows:
            if line < self._first_line or not any(map(tidy, cells)):
                continue
            if not is_comment(cells) and not self._repeats_header(cells):
                yield line, cells

    def _could_be_footnote(self, cells: Sequence[Cell]) -> bool:
        """Says whether a row with no figures starts with words, and is at least half empty."""
        return not looks_missing(cells[0]) and 2 * len(filled_texts(cells)) <= self.width

    def _data_rows(self) -> Iterator[Row]:
        """Yields the rows of data, without units under the header or a footnote at the end."""
        data_has_started = False
        possible_footnote: list[Row] = []
        for line, cells in self._rows_below_header():
            if not any(map(is_figure, reversed(cells))):  # a number is sooner told than a date
                if not data_has_started:
                    continue
                if self._could_be_footnote(cells):
                    possible_footnote.append((line, cells))
                    continue
            # Words that have data below them are no footnote, and must be read or refused.
            yield from possible_footnote
            possible_footnote = []
            yield line, cells
            data_has_started = True

    def _even_rows(self) -> Iterator[Row]:
        """Yields the rows of data with `width` cells each. Only empty cells are added or cut."""
        named = [column for column, heading in enumerate(self.headings) if heading]
        fewest_cells = named[-1] + 1 if named else self.width
        for line, cells in self._data_rows():
            if len(cells) < fewest_cells or any(map(tidy, cells[self.width :])):
                raise ValueError(
                    f"line {line} has {len(cells)} fields, where {self.width} were expected"
                )
            padding = [""] * (self.width - len(cells))
            yield line, [*cells[: self.width], *padding]

    def _blocks_of(self, n_rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Does the work of `blocks`, with that many rows in each."""
        if self._frame is not None:
            for top in range(0, len(self._frame), n_rows):
                cells = self._frame.iloc[top : top + n_rows].to_numpy(object, na_value="")
                yield top + 1 + np.arange(len(cells)), cells
            return
        rows = self._even_rows()
        while block := list(itertools.islice(rows, n_rows)):
            lines = np.array([line for line, _ in block])
            yield lines, np.array([cells for _, cells in block], dtype=object)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields the data in blocks, each as line numbers (rows,) and cells (rows, width)."""
        is_empty = True
        for block in self._blocks_of(max(_BLOCK_CELLS // self.width, 1)):
            is_empty = False
            yield block
        if is_empty:
            raise ValueError("the file has a header, but no rows of data")

    def place(self, line: int, column: int) -> str:
        """Gives the words for a cell in a message, such as "line 3, column 'Bern'"."""
        line_word = "line" if self._frame is None else "row"
        label = self.headings[column] or column + 1
        return f"{line_word} {line}, column {label!r}"

    def numbers(self, lines: np.ndarray, cells: np.ndarray, columns: list[int]) -> np.ndarray:
        """Gives as floats the cells (lines, columns) that come from these lines and columns."""

        def place(row: int, position: int) -> str:
            return self.place(lines[row], columns[position])

        return self._numerals.read(cells, place)

    def numbers_apart(self, cells: np.ndarray) -> np.ndarray:
        """Gives a column's cells as floats. It may be text, so it settles no decimal mark."""
        return copy.copy(self._numerals).read(cells[:, None], lambda row, _: f"row {row}")[:, 0]

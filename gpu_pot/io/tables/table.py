"""A table in a file of any format: its header, and its cells in blocks of rows."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...dependence.names import plain_name
from ..choices import NothingToReadError, matches, no_such_entry
from ..formats import kind_of
from ..options import Options
from .angles import looks_like_angle
from .cells import Cell, Row
from .dates import looks_dated
from .headers import HeaderScore, TableStart, filled_texts, find_start, is_comment
from .numerals import Numerals, looks_missing, looks_numeric, tidy
from .parquet_files import read_parquet
from .text_files import TextRows, open_text
from .trailing_words import TrailingWords
from .workbooks import sheet_rows

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CELLS = 1 << 19  # the number of cells that are handled at a time
_NO_ROWS = "the file has a header, but no rows of data"


class Table:
    """A table in a text file, a sheet of a workbook, or a Parquet file.

    `header` holds the heading of each of the `width` columns, or is None if there are no headings.
    `score` tells the header from other rows, by the names that it is expected to have. A
    table `of_sites` may hold angles, and in aligned columns may end in names of several words.
    `text` is the file's, if the caller has opened it, since finding its encoding reads it whole.
    """

    def __init__(
        self,
        path: Path,
        options: Options,
        sheet: str | None,
        score: HeaderScore,
        of_sites: bool = False,
        text: TextRows | None = None,
    ) -> None:
        kind = kind_of(path)
        if kind in ("grid", "grib"):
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
            text = text or open_text(path, options)
            delimiter = text.delimiter
            self._rows = TrailingWords(text) if of_sites and delimiter is None else text
            start = find_start(self._rows, score)

        self.header = start.header
        self.width = start.width
        self._first_line = start.first_line
        self._delimiter = delimiter
        self._holds_angles = of_sites
        self._wanted: dict[int, object] = {}  # the entries that rows must have, by column
        self._numerals = Numerals(options.decimal, delimiter, options.missing)
        if self.header is None:
            options.notes.append(
                f"{path.name} has no header, so line {start.first_line} was read as data."
            )

    @property
    def headings(self) -> list[str]:
        """The heading of each column, which is empty text where there is none."""
        return self.header or [""] * self.width

    def column_named(self, name: str) -> int | None:
        """Gives the column with this heading, or else with one like it, or else None."""
        for headings, wanted in (
            (self.headings, name),
            (list(map(plain_name, self.headings)), plain_name(name)),
        ):
            if wanted and wanted in headings:
                return headings.index(wanted)
        return None

    @functools.cached_property
    def preamble(self) -> list[str]:
        """The lines above the data, such as titles and a legend."""
        above = itertools.takewhile(lambda row: row[0] < self._first_line, self._rows)
        return [(self._delimiter or " ").join(map(str, cells)) for _, cells in above]

    @functools.cached_property
    def units(self) -> list[str]:
        """The text between each column's heading and its data, which is empty if there is none."""
        for _, cells in itertools.islice(self._rows_below_header(), 1):
            if not self._has_figures(cells):
                return [*map(tidy, cells), *[""] * self.width][: self.width]
        return [""] * self.width

    def keep_rows(self, column: int, wanted: object) -> None:
        """Passes over the rows that lack a wanted entry in this column, from now on."""
        self._wanted[column] = wanted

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

    def _has_figures(self, cells: Sequence[Cell]) -> bool:
        # A number is sooner told than a date.
        if any(map(looks_numeric, reversed(cells))) or any(map(looks_dated, cells)):
            return True
        return self._holds_angles and any(map(looks_like_angle, cells[1:]))

    def _could_be_footnote(self, cells: Sequence[Cell]) -> bool:
        """Says whether a row with no figures starts with words, and is short or half empty."""
        is_short = len(cells) < self.width or 2 * len(filled_texts(cells)) <= self.width
        return is_short and not looks_missing(cells[0])

    def _data_rows(self) -> Iterator[Row]:
        """Yields the rows of data, without units under the header or a footnote at the end."""
        data_has_started = False
        possible_footnote: list[Row] = []
        for line, cells in self._rows_below_header():
            if not self._has_figures(cells):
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
        seen: dict[int, dict[str, None]] = {column: {} for column in self._wanted}
        for lines, cells in self._blocks_of(max(_BLOCK_CELLS // self.width, 1)):
            for column, wanted in self._wanted.items():
                entries = np.char.strip(cells[:, column].astype(str))
                seen[column].update(dict.fromkeys(np.unique(entries).tolist()))
                kept = matches(entries, wanted)
                lines, cells = lines[kept], cells[kept]
            if len(lines):
                is_empty = False
                yield lines, cells
        if is_empty:
            # The choice that left nothing is the last that still had rows to choose from.
            if chosen := [column for column in seen if seen[column]]:
                column = chosen[-1]
                raise no_such_entry(self.headings[column], self._wanted[column], seen[column])
            raise NothingToReadError(_NO_ROWS)

    def sample(self, n_rows: int) -> np.ndarray:
        """Gives the cells of the first rows of data, whichever rows are to be kept."""
        for _, cells in self._blocks_of(max(min(n_rows, _BLOCK_CELLS // self.width), 1)):
            return cells
        raise NothingToReadError(_NO_ROWS)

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

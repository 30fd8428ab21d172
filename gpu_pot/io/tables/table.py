"""A table in a file: its header, found among titles and comments, and its cells in blocks."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import kind_of
from ..options import Options
from ..read_errors import naming
from .cells import SAMPLE_LINES, Row
from .dates import looks_dated
from .headers import _is_data, filled_texts, is_comment
from .numerals import MISSING, Numerals, looks_numeric, tidy
from .parquet_files import read_parquet
from .text_files import TextRows, find_encoding
from .workbooks import sheet_rows

__all__ = ["Options", "Table", "naming"]

_BLOCK = 1 << 19  # cells


class Table:
    """`score` counts the names in a row that a header would have. `header` may be None."""

    def __init__(
        self, path: Path, options: Options, sheet: str | None, score: Callable[[list[str]], int]
    ) -> None:
        self.path, self.notes, self.frame, self.unit = path, options.notes, None, "line"
        self.header: list[str] | None
        kind, delimiter = kind_of(path), None
        if kind == "grid":
            raise ValueError("this is a grid, where a table was expected")
        if kind == "parquet":
            self.frame, self.unit = read_parquet(path), "row"
            self.header, self.width = (
                [tidy(name) for name in self.frame.columns],
                self.frame.shape[1],
            )
        elif kind == "xlsx":
            self.rows: Iterable[Row] = sheet_rows(path, sheet, self.notes)
        else:
            encoding, guessed = (
                (options.encoding, False) if options.encoding else find_encoding(path)
            )
            self.rows = TextRows(path, encoding, guessed)
            delimiter = self.rows.delimiter
            if guessed:
                self.notes.append(
                    f"{path.name} was read as Windows-1252 text: if names look wrong, give "
                    "--encoding."
                )
        self.numerals = Numerals(options.decimal, delimiter, options.missing)
        if self.frame is None:
            self._find_header(score)

    def _find_header(self, score: Callable[[list[str]], int]) -> None:
        sample = [
            (line, cells)
            for line, cells in itertools.islice(self.rows, SAMPLE_LINES)
            if filled_texts(cells)
        ]
        body = [row for row in sample if not is_comment(row[1])]
        if not body:
            raise ValueError("the file has no rows of data")
        sizes = Counter(len(cells) for _, cells in body[len(body) // 2 :])
        usual = max(sizes, key=lambda size: (sizes[size], size))
        fullest = max(len(filled_texts(cells)) for _, cells in body if len(cells) == usual)
        wide = [
            row
            for row in sample
            if 2 * len(filled_texts(row[1])) > fullest - (fullest > 2) and len(row[1]) >= usual - 1
        ]
        named = [
            (
                line,
                [tidy(c).lstrip("#").strip() if i == 0 else tidy(c) for i, c in enumerate(cells)],
            )
            for line, cells in wide[:30]
        ]
        # Data can look like numeric names, so only the first row of figures may be the header.
        figures = [i for i, (_, cells) in enumerate(named) if _is_data(cells)]
        scores = [score(cells) * (i not in figures[1:]) for i, (_, cells) in enumerate(named)]
        at = int(np.argmax(scores)) if any(scores) else (figures[0] if figures else 1) - 1
        if at < 0 or (not any(scores) and is_comment(wide[at][1])):
            self.start, self.header, self.width = wide[max(at + 1, 0)][0], None, usual
            self.notes.append(
                f"{self.path.name} has no header, so line {self.start} was read as data."
            )
            return
        line, header = named[at]
        below = [cells for number, cells in body if number > line]
        longer = all(len(cells) != len(header) for cells in below) and len(header) == usual - 1
        if longer and any(len(cells) == usual and tidy(cells[-1]) for cells in below):
            header = ["", *header]  # R writes no heading over its row names
        self.start, self.header, self.width = line + 1, header, len(header)

    @property
    def headings(self) -> list[str]:
        """The heading of each column, which is empty text where there is none."""
        return self.header or [""] * self.width

    def _repeats_header(self, cells: list[Any]) -> bool:
        header = self.header or [""]
        return tidy(cells[-1]) == header[-1] and filled_texts(cells) == filled_texts(header)

    def _clean_rows(self) -> Iterator[Row]:
        """Without blank rows, comments, units under the header, repeats of it, and a footnote."""
        named = [i for i, name in enumerate(self.header or []) if name]
        needed, started = named[-1] + 1 if named else self.width, False
        held: list[Row] = []  # words that are a footnote if no data follows them
        for line, cells in self.rows:
            if line < self.start or not any(map(tidy, cells)) or is_comment(cells):
                continue
            if self._repeats_header(cells):
                continue
            if not any(looks_numeric(cell) or looks_dated(cell) for cell in cells):
                if not started:
                    continue
                if (
                    tidy(cells[0]).casefold() not in MISSING
                    and 2 * len(filled_texts(cells)) <= self.width
                ):
                    held.append((line, cells))
                    continue
            for number, found in (*held, (line, cells)):
                if len(found) < needed or any(map(tidy, found[self.width :])):
                    raise ValueError(
                        f"line {number} has {len(found)} fields, where {self.width} were expected"
                    )
                yield number, found[: self.width] + [""] * (self.width - len(found))
            started, held = True, []

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Line numbers, and cells (rows, width)."""
        step, count = max(_BLOCK // self.width, 1), 0
        if self.frame is not None:
            for count in range(0, len(self.frame), step):
                cells = self.frame.iloc[count : count + step].to_numpy(object, na_value="")
                yield count + 1 + np.arange(len(cells)), cells
            count = len(self.frame)
        else:
            rows = self._clean_rows()
            while some := list(itertools.islice(rows, step)):
                count += len(some)
                yield (
                    np.array([line for line, _ in some]),
                    np.array([cells for _, cells in some], dtype=object),
                )
        if not count:
            raise ValueError("the file has a header, but no rows of data")

    def place(self, line: Any, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"{self.unit} {line}, column {name or column + 1!r}"

    def numbers(self, lines: np.ndarray, cells: np.ndarray, columns: list[int]) -> np.ndarray:
        return self.numerals.read(cells, lambda i, j: self.place(lines[i], columns[j]))

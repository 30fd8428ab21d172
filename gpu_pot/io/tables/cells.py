"""The rows of cells in a text file or a spreadsheet, however it was saved."""

import codecs
import contextlib
import csv
import datetime
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..formats import open_bytes

Row = tuple[int, list[Any]]  # a line's number and its cells: text, or a spreadsheet's numbers
SAMPLE = 200  # lines that the delimiter and the header are judged by

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def find_encoding(path: Path) -> tuple[str, bool]:
    """The encoding, and whether that is a guess."""
    with open_bytes(path) as stream:
        head = stream.read(4096)
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding, False
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be", False
        if b"\0" in head.rstrip(b"\0"):
            raise ValueError("this is not a table or a grid in a known format")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while decoder.decode(head, not head) or head:
                head = stream.read(1 << 20)
        except UnicodeDecodeError:
            return "cp1252", True
    return "utf-8", False


def _find_delimiter(lines: list[str]) -> str | None:
    """None for runs of spaces. A comma comes late, since it may be a decimal mark."""
    if found := re.fullmatch(r'"?sep=(.)"?[;,\t]*\s*', lines[0], flags=re.I):
        return found[1]
    body = [
        re.sub(r'"[^"]*"', "_", line) for line in lines if line.strip() and not line.startswith("#")
    ]
    for least in (0.8, 0.3):
        for delimiter in "\t;|,":
            counts = [line.count(delimiter) for line in body]
            usual = Counter(counts[len(counts) // 2 :]).most_common(1)[0][0] if counts else 0
            first = next((i for i, n in enumerate(counts) if n and n >= usual - 1), 0)
            # Data lines may share a stray mark, but then the line above them, the header, lacks it.
            headed = (
                first == 0
                or re.search(r"[^\W\d_]", body[first])
                or not re.search(r"\w[\t;|, ]+\w", body[first - 1])
            )
            if (
                usual
                and headed
                and sum(n > 0 for n in counts[first:]) >= least * len(counts[first:])
            ):
                return delimiter
    return None


class TextRows:
    def __init__(self, path: Path, encoding: str, lenient: bool) -> None:
        self.path, self.encoding, self.errors = path, encoding, "replace" if lenient else "strict"
        with contextlib.closing(self._lines()) as lines:
            sample = list(itertools.islice(lines, SAMPLE))
        if not "".join(sample).strip():
            raise ValueError("the file is empty")
        self.delimiter = _find_delimiter(sample)

    def _lines(self) -> Any:
        with open_bytes(self.path) as stream:
            try:
                for line in io.TextIOWrapper(stream, self.encoding, self.errors):
                    yield line.lstrip("\ufeff").rstrip("\x1a\0")
            except UnicodeError as error:
                raise ValueError(
                    f"this is not {self.encoding} text ({error}): give --encoding"
                ) from None

    def __iter__(self) -> Iterator[Row]:
        lines = (
            self._lines()
            if self.delimiter
            else (line.replace("\t", " ").strip() + "\n" for line in self._lines())
        )
        reader, start = csv.reader(lines, delimiter=self.delimiter or " ", skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num - start > 20:
                    raise csv.Error("a quotation mark is not closed")
                yield start, cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"line {start}: {error}") from None


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else value if type(value) in (int, float) else str(value)


def sheet_rows(path: Path, sheet: str | None, notes: list[str]) -> list[Row]:
    """The named sheet, or the first that has anything in it."""
    import openpyxl

    with open_bytes(path) as stream:
        content = stream.read()

    def read(name: str, stored: bool) -> list[tuple[Any, ...]]:
        page = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)[name]
        page.reset_dimensions()  # some programs write a wrong size
        return list(page.iter_rows(values_only=True))

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except Exception as error:
        raise ValueError(f"this is not a readable xlsx workbook ({error})") from None
    names = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible" or page.title == sheet
    ]
    if sheet is not None and sheet not in names:
        raise ValueError(f"there is no sheet {sheet!r}: the workbook has {', '.join(names)}")
    for name in names if sheet is None else [sheet]:
        rows = read(name, stored=False)
        formulas = [
            (i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if str(x)[:1] == "="
        ]
        rows = read(name, stored=True) if formulas else rows
        if formulas and all(rows[i][j] is None for i, j in formulas):
            raise ValueError(
                f"line {formulas[0][0] + 1} has a formula with no stored value: open and save the "
                "file"
            )
        if any(x is not None for row in rows for x in row):
            if sheet is None and len(names) > 1:
                notes.append(
                    f"Sheet {name!r} of {path.name} was read: --sheet and --sites-sheet name "
                    "others."
                )
            width = max(map(len, rows))
            return [
                (i, [*map(_cell, row), *[""] * (width - len(row))]) for i, row in enumerate(rows, 1)
            ]
    raise ValueError("the workbook is empty")

"""The rows of cells in a text file, whatever its encoding and delimiter."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..formats import open_bytes
from .cells import SAMPLE_LINES, Row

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
            sample = list(itertools.islice(lines, SAMPLE_LINES))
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

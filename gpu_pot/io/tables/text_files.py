"""Reads the rows of cells in a text file, whatever its encoding and delimiter."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO

from ..formats import open_bytes
from ..options import Options
from .cells import Row, likely_data, sample_of

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_HEAD_BYTES = 4096  # of a file's start, by which UTF-16 and binary files are told
_CHUNK_BYTES = 1 << 20  # decoded at a time, in checking for UTF-8

_DELIMITERS = "\t;|,"  # in the order of trial: a comma comes last, since it may be a decimal mark
_LINE_SHARES = (0.8, 0.3)  # of the lines that must have the delimiter, at first and failing that
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\t]*\s*', re.IGNORECASE)  # a first line such as sep=;
_LAST_COMMENTS = 3  # among which a header that is written as a comment stands
_MOST_LINE_BREAKS = 20  # within the quoted cells of one row


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognises UTF-16 by its digits and Latin letters, in which every second byte is zero."""
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 > 10 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _is_utf8(head: bytes, rest: IO[bytes]) -> bool:
    """Says whether a whole file is valid UTF-8, since its only accent may be in the last line."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(head)
        while chunk := rest.read(_CHUNK_BYTES):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def find_encoding(path: Path) -> tuple[str, bool]:
    """Gives a text file's encoding, and whether that is only a guess."""
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding, False
        if utf16 := _unmarked_utf16(head):
            return utf16, False
        # Some programs pad text with zeros, but no text has them in its midst.
        if b"\0" in head.rstrip(b"\0"):
            raise ValueError("this is not a table or a grid in a known format")
        if _is_utf8(head, stream):
            return "utf-8", False
    return "cp1252", True


def _separates_cells(
    delimiter: str, lines: list[str], comments: list[str], least_share: float
) -> bool:
    """Says whether this delimiter occurs in the header, and in that share of the lines from it."""
    counts = [line.count(delimiter) for line in lines]
    usual, _ = Counter(counts[position] for position in likely_data(lines)).most_common(1)[0]
    if not usual:
        return False
    # R leaves the heading of its row names out, so a header may have one delimiter fewer.
    first = next(row for row, count in enumerate(counts) if count and count >= usual - 1)

    # Data lines may share a stray mark, but then the line above them, the header, lacks it.
    has_letters = re.search(r"[^\W\d_]", lines[first])
    follows_headings = first > 0 and re.search(r"\w[\t;|, ]+\w", lines[first - 1])
    header_is_comment = any(
        comment.count(delimiter) == usual for comment in comments[-_LAST_COMMENTS:]
    )
    if follows_headings and not has_letters and not header_is_comment:
        return False
    table_counts = counts[first:]
    return sum(count > 0 for count in table_counts) >= least_share * len(table_counts)


def _without_marks(quoted: re.Match[str]) -> str:
    """Gives a quoted cell with its letters and digits alone, since it may hold any mark."""
    return re.sub(r"\W", "_", quoted[0])


def _find_delimiter(lines: list[str]) -> str | None:
    """Gives the delimiter of a file that starts with these lines, or None for runs of spaces."""
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        return hint[1]
    content = [line for line in lines if line.strip() and not line.startswith("#")]
    if not content:
        return None
    comments = [line for line in lines if line.startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', _without_marks, line) for line in content]
    for least_share in _LINE_SHARES:
        for delimiter in _DELIMITERS:
            if _separates_cells(delimiter, unquoted, comments, least_share):
                return delimiter
    return None


class TextRows:
    """The rows of a text file, which each loop over them reads afresh.

    If the reading is `lenient`, bytes that the encoding lacks are replaced, and are no error.
    """

    def __init__(self, path: Path, encoding: str, lenient: bool) -> None:
        self._path = path
        self._encoding = encoding
        self._errors = "replace" if lenient else "strict"
        with contextlib.closing(self.lines()) as lines:
            sample = sample_of(lines, lambda line: line.startswith("#"))
        if not "".join(sample).strip():
            raise ValueError("the file is empty")
        self.delimiter = _find_delimiter(sample)

    def lines(self) -> Generator[str, None, None]:
        """Yields the lines as they stand."""
        with (
            open_bytes(self._path) as stream,
            io.TextIOWrapper(stream, self._encoding, self._errors) as text,
        ):
            try:
                for line in text:
                    # Joined files have byte-order marks inside, and DOS ends files with Ctrl-Z.
                    yield line.lstrip("\ufeff").rstrip("\x1a\0")
            except UnicodeError as error:
                raise ValueError(
                    f"this is not {self._encoding} text ({error}): give --encoding"
                ) from None

    def __iter__(self) -> Iterator[Row]:
        lines = self.lines()
        if self.delimiter is None:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter or " ", skipinitialspace=True)
        first_line = 1  # of the row in hand, since a quoted cell may span lines
        try:
            for cells in reader:
                if reader.line_num - first_line > _MOST_LINE_BREAKS:
                    raise csv.Error("a quotation mark is not closed")
                yield first_line, cells
                first_line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"line {first_line}: {error}") from None


def open_text(path: Path, options: Options) -> TextRows:
    """Opens a text file in the user's encoding, or else in the one that it seems to have."""
    if options.encoding:
        return TextRows(path, options.encoding, lenient=False)
    encoding, is_guess = find_encoding(path)
    if is_guess:
        options.notes.append(
            f"{path.name} was read as Windows-1252 text: if names look wrong, give --encoding."
        )
    return TextRows(path, encoding, lenient=is_guess)

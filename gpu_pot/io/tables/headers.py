"""Finds the header of a table, among any titles and comments above its data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .cells import Cell, Row, likely_data, sample_of
from .dates import looks_dated
from .numerals import MISSING, looks_numeric, tidy

# Counts the names in a row that the header of the expected kind of table would have.
HeaderScore = Callable[[list[str]], int]

_MOST_CANDIDATES = 30  # the header is among this many of the first full rows
_TELLING_CELLS = 4  # at the start of a row, by which an archive's table is known

GHCN_STATION = r"[A-Z]{2}[\w-]{5}[A-Z\d][\w-]{3}"  # the form of an identifier in GHCN-Daily

# The headings of the archives' tables that come with none, by how their rows start.
_ABSENT_HEADERS = {
    rf"{GHCN_STATION}\|\d{{4}}-?\d\d-?\d\d\|[A-Z][A-Z\d]{{3}}\|-?\d+\|": (
        *("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"),
    ),
    rf"{GHCN_STATION}(\|-?\d{{1,3}}[.,]\d{{4}}){{2}}\|-?\d+[.,]\d\|": (
        *("ID", "LATITUDE", "LONGITUDE", "ELEVATION"),
    ),
}


class TableStart(NamedTuple):
    """How a table starts."""

    header: list[str] | None  # None if the table has none
    width: int  # the number of columns
    first_line: int  # nothing above this line is data


def filled_texts(cells: Sequence[Cell]) -> list[str]:
    """Gives the text of those cells that are not empty."""
    return [text for text in map(tidy, cells) if text]


def is_figure(cell: Cell) -> bool:
    """Says whether a cell looks like a number or a date."""
    return looks_numeric(cell) or looks_dated(cell)


def is_comment(cells: Sequence[Cell]) -> bool:
    """Says whether a row is a comment, which starts with # or //."""
    first = str(cells[0]) if cells else ""
    if not first.startswith(("#", "//")):
        return False
    # The mark may also begin Excel's #N/A, or a name such as #12 that has other cells beside it.
    if first.casefold() in MISSING:
        return False
    begins_name = first[1:2].isalnum()
    return not begins_name or len(filled_texts(cells)) == 1


def _is_data(cells: Sequence[Cell]) -> bool:
    """Says whether most of a row's entries are figures. In a pair, one may be a site's name."""
    texts = [text for text in filled_texts(cells) if text.casefold() not in MISSING]
    n_figures = sum(map(is_figure, texts))
    if len(texts) == 2:
        return n_figures >= 1
    return 2 * n_figures > len(texts)


def _usual_width(body: list[Row]) -> int:
    """Gives the commonest number of cells in the later rows, which lie below any titles."""
    lines = ["|".join(map(str, cells)) for _, cells in body]
    counts = Counter(len(body[position][1]) for position in likely_data(lines))
    return max(counts, key=lambda width: (counts[width], width))


def _full_rows(sample: list[Row], body: list[Row], width: int) -> list[Row]:
    """Gives the rows that have enough entries to be the header or data, as a title has not."""
    most_filled = max(len(filled_texts(cells)) for _, cells in body if len(cells) == width)
    # Half will do, except that a single entry in a table of two columns is a title.
    least_filled = most_filled if most_filled <= 2 else most_filled / 2
    return [
        (line, cells)
        for line, cells in sample
        if len(filled_texts(cells)) >= least_filled and len(cells) >= width - 1
    ]


def _as_headings(cells: Sequence[Cell]) -> list[str]:
    """Gives a row's text, without the mark of a header that is written as a comment."""
    headings = [tidy(cell) for cell in cells]
    headings[0] = headings[0].lstrip("#").strip()
    return headings


def _choose_header(rows: list[Row], score: HeaderScore) -> tuple[list[str] | None, int]:
    """Gives the header among these full rows, if any, and the line from which the data starts."""
    candidates = [_as_headings(cells) for _, cells in rows[:_MOST_CANDIDATES]]
    data_rows = [row for row, headings in enumerate(candidates) if _is_data(headings)]
    scores = [score(headings) for headings in candidates]
    # Data can look like numeric names, so only the first row of figures may be the header.
    for row in data_rows[1:]:
        scores[row] = 0

    if any(scores):
        header_row = scores.index(max(scores))
    else:
        # No name is recognised, so the header is whatever stands just above the data.
        first_data_row = data_rows[0] if data_rows else 1
        header_row = first_data_row - 1
        if header_row < 0 or is_comment(rows[header_row][1]):
            first_line, _ = rows[first_data_row]
            return None, first_line
    header_line, _ = rows[header_row]
    return candidates[header_row], header_line + 1


def _omits_row_names(header: list[str], rows: list[Sequence[Cell]], width: int) -> bool:
    """Says whether the rows have a first column that the header leaves out, as R writes them."""
    if len(header) != width - 1 or any(len(cells) == len(header) for cells in rows):
        return False
    # Else the extra cell comes from a delimiter at the end of each line.
    return any(len(cells) == width and tidy(cells[-1]) for cells in rows)


def _supply_header(rows: list[Row], score: HeaderScore, width: int) -> TableStart | None:
    """Gives an archive's own headings for its table, if no header stands above the data."""
    for line, cells in rows[:_MOST_CANDIDATES]:
        text = "".join(f"{tidy(cell)}|" for cell in cells[:_TELLING_CELLS])
        for pattern, headings in _ABSENT_HEADERS.items():
            if re.match(pattern, text):
                return TableStart([*headings, *[""] * width][:width], width, line)
        if score(_as_headings(cells)):
            break
    return None


def find_start(rows: Iterable[Row], score: HeaderScore) -> TableStart:
    """Finds the header and the first line of data, from the first rows of a file."""
    first_rows = sample_of(rows, lambda row: is_comment(row[1]))
    sample = [(line, cells) for line, cells in first_rows if filled_texts(cells)]
    body = [(line, cells) for line, cells in sample if not is_comment(cells)]
    if not body:
        raise ValueError("the file has no rows of data")
    width = _usual_width(body)
    full_rows = _full_rows(sample, body, width)
    if supplied := _supply_header(full_rows, score, width):
        return supplied
    header, first_line = _choose_header(full_rows, score)
    if header is None:
        return TableStart(None, width, first_line)

    below = [cells for line, cells in body if line >= first_line]
    if _omits_row_names(header, below, width):
        header = ["", *header]
    return TableStart(header, len(header), first_line)

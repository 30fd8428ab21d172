"""The rows of cells that text files and spreadsheets give alike."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar

# Text, or a number that a spreadsheet stored as one.
Cell: TypeAlias = str | int | float

# The number of a line in its file, counted from 1, and its cells.
Row: TypeAlias = tuple[int, Sequence[Cell]]

SAMPLE_LINES = 200  # the delimiter and the header are judged by this many lines
_MOST_COMMENTS = 5000  # above them, as where a file lists its stations there
_JUDGED_LETTERS = 300  # of a line, which may have 100,000 cells

Line = TypeVar("Line")


def sample_of(lines: Iterable[Line], is_comment: Callable[[Line], bool]) -> list[Line]:
    """Gives the start of a file, with `SAMPLE_LINES` lines besides any comments."""
    sample = []
    n_others = 0
    for line in itertools.islice(lines, _MOST_COMMENTS + SAMPLE_LINES):
        sample.append(line)
        n_others += not is_comment(line)
        if n_others == SAMPLE_LINES:
            break
    return sample


def _is_prose(line: str) -> bool:
    line = line[:_JUDGED_LETTERS]
    n_letters = sum(map(str.isalpha, line))
    n_digits = sum(map(str.isdigit, line))
    return n_letters > 2 * n_digits and len(re.findall(r"\w\W? \W?\w", line)) >= 2


def likely_data(lines: list[str]) -> list[int]:
    """Gives the positions of lines that show a table's shape: the later ones, below any titles.

    In a short table, even those may include the end of a long legend.
    """
    later = list(range(len(lines) // 2, len(lines)))
    if any(map(_is_prose, lines[-2:])):
        return later
    return [position for position in later if not _is_prose(lines[position])]

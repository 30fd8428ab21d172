"""The rows of cells that text files and spreadsheets give alike."""

from collections.abc import Sequence
from typing import TypeAlias

# Text, or a number that a spreadsheet stored as one.
Cell: TypeAlias = str | int | float

# The number of a line in its file, counted from 1, and its cells.
Row: TypeAlias = tuple[int, Sequence[Cell]]

SAMPLE_LINES = 200  # the delimiter and the header are judged by this many lines

"""The rows of cells in a text file or a spreadsheet, however it was saved."""

from typing import Any, TypeAlias

# Text, or a number that a spreadsheet stored as one.
Cell: TypeAlias = str | int | float

Row = tuple[int, list[Any]]  # a line's number and its cells: text, or a spreadsheet's numbers
SAMPLE_LINES = 200  # lines that the delimiter and the header are judged by

"""What the readers of wide and of long tables share."""

from collections.abc import Callable

import numpy as np

from ...backends import get_backend
from ...dependence.lags import check_memory
from .table import Table

SAMPLE_ROWS = 1000  # rows that the columns are judged by


def read_columns(table: Table, text: list[int], numeric: list[int]) -> list[np.ndarray]:
    """Line numbers, the cells of some columns, and the numbers in others."""
    parts = []
    for lines, cells in table.blocks():
        parts.append((lines, cells[:, text], table.numbers(lines, cells[:, numeric], numeric)))
        check_memory(
            get_backend("numpy"),
            len(parts) * parts[0][2].nbytes,
            "this table",
            "convert it to NetCDF, which is read in chunks",
        )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def refuse_repeats(keys: np.ndarray, lines: np.ndarray, what: Callable[[int], str]) -> None:
    order = np.argsort(keys, kind="stable")
    for at in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
        raise ValueError(
            f"lines {lines[order[at]]} and {lines[order[at + 1]]} both give {what(order[at])}: "
            "keep one"
        )

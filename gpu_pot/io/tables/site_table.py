"""Reads a table of sites."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...dependence.coordinates import find_axes
from ...dependence.names import ID_COLUMNS, plain_name
from ..options import Options
from .numerals import looks_numeric, tidy
from .table import Table

_COMPASS = re.compile(r"([+-]?[\d.,]+)\s*[°º]?\s*([NSEW]?)")


def _header_score(cells: list[str]) -> int:
    return 2 * (find_axes(dict.fromkeys(cells)) is not None) + any(
        plain_name(c) in ID_COLUMNS for c in cells
    )


def _signed(cell: Any) -> Any:
    """105.9°W as -105.9."""
    found = _COMPASS.fullmatch(tidy(cell)) if isinstance(cell, str) else None
    return (
        cell if not found else "-" + found[1].lstrip("+-") if found[2] in ("S", "W") else found[1]
    )


def read_coordinates(
    table: Table, lines: np.ndarray, cells: np.ndarray, columns: list[int]
) -> np.ndarray:
    cells = cells.copy()
    cells[:, columns] = np.frompyfunc(_signed, 1, 1)(cells[:, columns])
    return table.numbers(lines, cells, columns)


def read_sites(path: Path, options: Options, sheet: str | None) -> Any:
    """A data frame in which the coordinates are numbers, and everything else is text."""
    import pandas as pd

    table = Table(path, options, sheet, _header_score)
    lines, cells = (np.concatenate(parts) for parts in zip(*table.blocks(), strict=True))
    header = table.header or [""] * table.width
    used = [i for i in range(table.width) if any(tidy(cell) for cell in cells[:, i])]
    if found := find_axes(name for name in header if name):
        axes = [header.index(name) for name in found[:2]]
    else:
        axes = [
            i
            for i in used
            if plain_name(header[i]) not in ID_COLUMNS and looks_numeric(cells[0, i])
        ]
        axes = axes[1:] if len(axes) == 3 and axes[0] == 0 and not header[0] else axes
        if len(axes) != 2 or any(
            header[i] and not re.fullmatch(r"\w?\d", plain_name(header[i])) for i in axes
        ):
            has = (
                f"it has: {', '.join(filter(None, header))}" if table.header else "it has no header"
            )
            raise ValueError(f"the sites need columns named lon and lat, or x and y, but {has}")
        options.notes.append(
            f"{path.name} does not name its coordinates, so they are taken as x and y, not degrees."
        )
        header = ["xy"[axes.index(i)] if i in axes else name for i, name in enumerate(header)]
    frame = pd.DataFrame(
        read_coordinates(table, lines, cells, axes), columns=[header[i] for i in axes]
    )
    for i in (i for i in used if i not in axes):
        texts = [
            re.sub(r"\.0$", "", tidy(c)) if isinstance(c, float) else tidy(c) for c in cells[:, i]
        ]
        # A first column with no heading names the sites, unless it only counts the rows.
        counts = all(text.isdecimal() for text in texts) and not header[i]
        name = header[i] or ("site" if i == 0 and not counts else "")
        frame[name if name and name not in frame else f"column {i + 1}"] = texts
    return frame

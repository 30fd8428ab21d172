"""Finds the header of a table, among any titles and comments above its data."""

from typing import Any

from .dates import looks_dated
from .numerals import MISSING, looks_numeric, tidy


def filled_texts(cells: list[Any]) -> list[str]:
    return [text for text in map(tidy, cells) if text]


def is_figure(cell: Any) -> bool:
    """Says whether a cell looks like a number or a date."""
    return looks_numeric(cell) or looks_dated(cell)


def _is_data(cells: list[Any]) -> bool:
    texts = [text for text in filled_texts(cells) if text.casefold() not in MISSING]
    return 2 * sum(looks_numeric(text) or looks_dated(text) for text in texts) >= len(texts) + (
        len(texts) != 2
    )


def is_comment(cells: list[Any]) -> bool:
    """A lone mark may also begin a name such as #12, or Excel's #N/A."""
    first = str(cells[0]) if cells else ""
    if not first.startswith(("#", "//")) or first.casefold() in MISSING:
        return False
    return not first[1:2].isalnum() or len(filled_texts(cells)) == 1

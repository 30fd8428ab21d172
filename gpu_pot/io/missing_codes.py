"""Finds numbers such as -9999 that stand for missing values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..data.store import Store

# Gives the words for where a value is in its source, from its row and its site.
Place = Callable[[int, int], str]

# The usual codes, without their signs. The nines run from 99 to 9999999.999.
_NINES = [
    float("9" * digits + decimals)
    for digits in range(2, 8)
    for decimals in ("", ".9", ".99", ".999")
]
_INTEGER_LIMITS = [32767, 32768, 65535, 2147483647, 2147483648]
_CODES = np.array([*_NINES, *_INTEGER_LIMITS, 8888, 7777], dtype=np.float32)

_SMALL_CODES = (-1, -9, -9.9)  # these are codes only where no other value is negative
_HUGE = 1e19  # anything larger is a fill value, such as 1e20
_FLOAT32_LIMIT = 1e38  # a size that can still be cast to float32
_FLOAT32_ERROR = 1e-7  # relative: a code stored as float32 is only this near its decimal form


class SuspectedCode(NamedTuple):
    """A value that looks like a code for a missing one, and where it first occurs."""

    text: str
    place: str


def blank_codes(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Replaces these codes by NaN in place, and gives the same array."""
    for code in codes:
        values[np.abs(values - np.float64(code)) <= _FLOAT32_ERROR * abs(code)] = np.nan
    return values


def _are_all_codes(sizes: np.ndarray | float) -> bool:
    """Says whether each of these absolute values is that of a usual code."""
    as_float32 = np.asarray(np.minimum(sizes, _FLOAT32_LIMIT), dtype=np.float32)
    return bool(np.all(np.isin(as_float32, _CODES) | (sizes > _HUGE)))


def _is_isolated_code(store: Store, value: float) -> bool:
    """Says whether an extreme value is a usual code, with nothing but other codes near it."""
    if value in _SMALL_CODES:
        return not any(np.any((block < 0) & (block != value)) for _, block in store.rows())
    size = abs(value)
    if not _are_all_codes(size):
        return False
    for _, block in store.rows():
        sizes = np.sign(value) * block
        if not _are_all_codes(sizes[sizes >= size / 2]):
            return False
    return True


def _extremes(values: np.ndarray) -> list[float]:
    """Gives the lowest and the highest among the values and 0, passing over NaN."""
    return [extreme.reduce(values, axis=None, initial=0) for extreme in (np.fmin, np.fmax)]


def _first_position(store: Store, value: float) -> tuple[int, int]:
    """Gives the row and the site at which one of the store's values first occurs."""
    top, block = next((top, block) for top, block in store.rows() if np.any(block == value))
    row, site = np.argwhere(block == value)[0]
    return top + row, site


def find_code(
    store: Store, place: Place, extremes: np.ndarray | None = None
) -> SuspectedCode | None:
    """Gives the lowest or the highest value, if it looks like a code for a missing one.

    Any `extremes` include those two, and spare a pass over the store.
    """
    if extremes is None:
        extremes = np.array(list(store.over_rows(lambda _, block: _extremes(block))))
    for value in _extremes(extremes):
        if 0 < abs(value) < np.inf and _is_isolated_code(store, value):
            row, site = _first_position(store, value)
            return SuspectedCode(f"{value:.8g}", place(row, site))
    return None


def refuse_codes(store: Store, place: Place, extremes: np.ndarray | None = None) -> None:
    """Fails if a value looks like a code for a missing one, since a fit would take it for real."""
    if code := find_code(store, place, extremes):
        raise ValueError(
            f"{code.place}: {code.text} looks like a code for a missing value. If it is, give "
            f"--missing={code.text}; if it is real, give --missing=none"
        )

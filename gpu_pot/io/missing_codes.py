"""Finds numbers such as -9999 that stand for missing values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..data.store import Store

_NINES = [float(f"{'9' * n}{part}") for n in range(2, 8) for part in ("", ".9", ".99", ".999")]
_CODES = np.array([*_NINES, 32767, 32768, 65535, 8888, 7777, 2147483647, 2147483648])


def blank_codes(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """In place. A code stored as float32 is only near its decimal form."""
    for code in codes:
        values[np.abs(values - code) <= 1e-7 * abs(code)] = np.nan
    return values


def _code_like(sizes: Any) -> Any:
    return np.isin(np.float32(np.minimum(sizes, 1e38)), np.float32(_CODES)) | (sizes > 1e19)


def _stands_apart(store: Store, value: float) -> bool:
    """Whether nothing but other codes comes near it."""
    size, sign = abs(value), np.sign(value)
    if value in (-1, -9, -9.9):
        return not any(np.any((y < 0) & (y != value)) for _, y in store.rows())
    near = (sign * y[sign * y >= size / 2] for _, y in store.rows())
    return bool(_code_like(size)) and all(_code_like(sizes).all() for sizes in near)


def find_code(store: Store, place: Callable[[int, int], str]) -> tuple[str, str] | None:
    """An extreme value that looks like a code for a missing one, and where it first is."""
    extremes = [
        f.reduce(y, axis=None) for _, y in store.rows() if y.size for f in (np.fmin, np.fmax)
    ]
    for value in (np.fmin.reduce([0, *extremes]), np.fmax.reduce([0, *extremes])):
        if 0 < abs(value) < np.inf and _stands_apart(store, value):
            top, block = next((top, y) for top, y in store.rows() if np.any(y == value))
            row, site = np.argwhere(block == value)[0]
            return f"{value:.8g}", place(top + row, site)
    return None


def refuse_codes(store: Store, place: Callable[[int, int], str]) -> None:
    if found := find_code(store, place):
        code, where = found
        raise ValueError(
            f"{where}: {code} looks like a code for a missing value. If it is, give "
            f"--missing={code}; if it is real, give --missing=none"
        )

"""The precision matrix T of the Brown-Resnick intensity, and its forms with sites left out.

T is the inverse of S off the row and column of any reference site, with rows that sum to zero.
Leaving out the sites M gives T - R' H, with R = T[M] and H = inv(T[M, M]) R. So one large
factorisation serves all events, and each pattern of gaps adds a small one.
"""

from dataclasses import dataclass

import numpy as np

from ...backends import Backend
from ...backends.batch import Array

_ELEMENTS = 1 << 20  # of the events that share a place in a stack


def distinct_rows(flags: np.ndarray, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct (keys, row of flags), and the number of each row's kind."""
    columns = [key.astype(">i8")[:, None].view(np.uint8) for key in keys]
    packed = np.ascontiguousarray(np.hstack([*columns, np.packbits(flags, axis=1)]))
    whole = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, kind = np.unique(whole, return_index=True, return_inverse=True)
    return first, kind


def members(kind: np.ndarray) -> list[np.ndarray]:
    """The positions that hold 0, those that hold 1, and so on."""
    return np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])


@dataclass
class Stack:
    """Patterns with similar numbers of gaps and of events. Both are padded with -1."""

    missing: np.ndarray  # (patterns, gaps)
    events: np.ndarray  # (patterns, events)


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    out = np.full((len(rows), max(map(len, rows))), -1)
    for i, row in enumerate(rows):
        out[i, : len(row)] = row
    return out


def make_stacks(gaps: np.ndarray) -> list[Stack]:
    first, kind = distinct_rows(gaps)
    most = max(_ELEMENTS // gaps.shape[1], 64)
    alike: dict[tuple[int, int], list[tuple[np.ndarray, np.ndarray]]] = {}
    for row, events in zip(first, members(kind), strict=True):
        missing = np.flatnonzero(gaps[row])
        for some in np.array_split(events, -(-len(events) // most)):
            alike.setdefault((len(missing).bit_length(), len(some).bit_length()), []).append(
                (missing, some)
            )
    return [
        Stack(*(_padded(list(x)) for x in zip(*found, strict=True))) for found in alike.values()
    ]


def precision_matrix(backend: Backend, matrix: Array, k: int) -> tuple[Array, Array]:
    """T and log det S from G, which is overwritten. The result is the same for every k."""
    xp, to_k = backend.xp, matrix[k].copy()
    matrix *= -1
    matrix += to_k
    matrix += to_k[:, None]
    matrix[k, k] = 1.0
    inverse, log_determinant = backend.invert(matrix)
    inverse[k, k] = 0.0
    sums = xp.sum(inverse, axis=1)
    inverse[k] = inverse[:, k] = -sums
    inverse[k, k] = xp.sum(sums)
    return inverse, log_determinant


def rows_times(xp: Array, rows: Array, matrix: Array) -> Array:
    """rows @ matrix, as one product however the rows are stacked."""
    return xp.reshape(xp.reshape(rows, (-1, rows.shape[-1])) @ matrix, rows.shape)


class Reduced:
    """The precision matrices of a stack of patterns, which are never formed."""

    def __init__(self, backend: Backend, full: Array, missing: Array) -> None:
        xp = self.xp = backend.xp
        self.full, self.missing = full, xp.maximum(missing, 0)
        self.has_gaps = missing.shape[1] > 0
        self.diagonal, self.log_determinant = xp.linalg.diagonal(full)[None], xp.zeros(1)
        if self.has_gaps:
            real = missing >= 0
            self.rows = full[self.missing] * real[:, :, None]
            block = full[self.missing[:, :, None], self.missing[:, None, :]]
            block = xp.where(real[:, :, None] & real[:, None, :], block, xp.eye(missing.shape[1]))
            inverse, self.log_determinant = backend.invert(block)
            self.gain = inverse @ self.rows
            self.diagonal = self.diagonal - xp.sum(self.rows * self.gain, axis=1)

    def times(self, z: Array) -> Array:
        """For z of shape (patterns, events, sites)."""
        xp, product = self.xp, rows_times(self.xp, z, self.full)
        if not self.has_gaps:
            return product
        at = xp.broadcast_to(self.missing[:, None], (*z.shape[:2], self.missing.shape[1]))
        return product - xp.take_along_axis(product, at, axis=2) @ self.gain

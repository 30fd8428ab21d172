"""The distinct patterns of missing sites, among events or among all the rows of a record."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .store import Store


class GapPatterns(NamedTuple):
    """Events share a pattern if they belong to one group of sites, and lack the same sites."""

    first_event: np.ndarray  # of each pattern
    pattern: np.ndarray  # of each event

    def events_by_pattern(self) -> list[np.ndarray]:
        """Gives, for each pattern, the events that have it."""
        ends = np.cumsum(np.bincount(self.pattern))
        return np.split(np.argsort(self.pattern, kind="stable"), ends[:-1])


def find_gap_patterns(observed: np.ndarray, group: np.ndarray) -> GapPatterns:
    """Finds the patterns, from which sites (events, size) each event of these groups has."""
    group_bytes = group.astype(">i8")[:, None].view(np.uint8)
    return _distinct_rows(np.hstack([group_bytes, np.packbits(observed, axis=1)]))


def _distinct_rows(packed: np.ndarray) -> GapPatterns:
    # Each row becomes one string of bytes, since NumPy sorts those far faster than rows.
    strings = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}")[:, 0]
    _, first, pattern = np.unique(strings, return_index=True, return_inverse=True)
    return GapPatterns(first, pattern)


@dataclass(frozen=True, eq=False)
class Coverage:
    """The gaps of a whole record, from which a likelihood counts its quiet time steps."""

    observed: np.ndarray  # (patterns, sites)
    pattern: np.ndarray  # of each row
    weight: np.ndarray  # of each row: 1, or 0 where a jackknife leaves it out

    @classmethod
    def of(cls, logs: Store) -> "Coverage":
        """Finds the patterns in one pass over the data."""
        packed = np.concatenate([np.packbits(~np.isnan(y), axis=1) for _, y in logs.rows()])
        first_row, pattern = _distinct_rows(packed)
        observed = np.unpackbits(packed[first_row], axis=1, count=logs.shape[1]).view(bool)
        return cls(observed, pattern, np.ones(len(pattern)))

"""The distinct patterns of missing sites among events, since each needs its own algebra."""

from typing import NamedTuple

import numpy as np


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
    # Each event becomes one string of bytes, since NumPy sorts those far faster than rows.
    group_bytes = group.astype(">i8")[:, None].view(np.uint8)
    packed = np.ascontiguousarray(np.hstack([group_bytes, np.packbits(observed, axis=1)]))
    strings = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first_event, pattern = np.unique(strings, return_index=True, return_inverse=True)
    return GapPatterns(first_event, pattern)

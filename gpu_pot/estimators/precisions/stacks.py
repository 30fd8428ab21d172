"""Events in rectangular stacks by their pattern of gaps, so that each stack is one array call."""

import math
from dataclasses import dataclass

import numpy as np

from ...data.events import Events

_VALUES_PER_PATTERN = 1 << 20  # a pattern with more than this takes several places in a stack
_LEAST_EVENTS_PER_PLACE = 64


@dataclass(frozen=True)
class Stack:
    """Patterns with similar numbers of gaps and of events. Both arrays are padded with -1."""

    missing: np.ndarray  # (patterns, gaps): the missing sites
    events: np.ndarray  # (patterns, events)

    def gather(self, by_event: np.ndarray) -> np.ndarray:
        """Rearranges an array (N, ...) as (patterns, events, ...), with zeros as padding."""
        stacked = by_event[self.events]
        stacked[self.events < 0] = 0
        return stacked


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows))), -1)
    for number, row in enumerate(rows):
        table[number, : len(row)] = row
    return table


def make_stacks(events: Events) -> list[Stack]:
    """Sorts the events into stacks, in which padding at most doubles either dimension."""
    most_events = max(_VALUES_PER_PATTERN // events.y.shape[1], _LEAST_EVENTS_PER_PLACE)
    by_size: dict[tuple[int, int], list[tuple[np.ndarray, np.ndarray]]] = {}
    for members in events.gap_patterns.events_by_pattern():
        missing = np.flatnonzero(np.isnan(events.y[members[0]]))
        for some in np.array_split(members, math.ceil(len(members) / most_events)):
            size = (len(missing).bit_length(), len(some).bit_length())
            by_size.setdefault(size, []).append((missing, some))
    return [
        Stack(_padded([missing for missing, _ in places]), _padded([some for _, some in places]))
        for places in by_size.values()
    ]

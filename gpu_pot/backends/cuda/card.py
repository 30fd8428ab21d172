"""What the launchers need to know of a GPU, and how much work they let wait in its queue."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ...hints import Namespace

# Float32 multiply-adds that one launch asks of each multiprocessor. That is 0.1 s at a tenth of
# the peak rate of a slow one, against a display's limit of 2 s.
LAUNCH_WORK = 1e9
_QUEUED_LAUNCHES = 10  # of that length, after which the host waits
_MOST_BLOCKS = 1 << 20  # in one launch


class CompiledKernels(Protocol):
    """The part of cupy.RawModule that is used."""

    def get_function(self, name: str) -> Callable[..., None]:
        """Gives a kernel, to be called with its grid, its block and its arguments."""


@dataclass(frozen=True)
class Card:
    """A GPU."""

    id: int
    multiprocessors: int
    double_cost: float  # of a float64 operation, on the scale of LAUNCH_WORK

    def blocks(self, work_each: float) -> int:
        """Gives the most blocks that one launch may have, if each does this much work."""
        return min(self.multiprocessors * self.steps(work_each), _MOST_BLOCKS)

    def steps(self, work_each: float) -> int:
        """Gives how many steps of this much work a multiprocessor may take in one launch."""
        return max(1, int(LAUNCH_WORK / max(work_each, 1)))

    def work(self, blocks: int, work_each: float) -> float:
        """Gives the work that these blocks ask of the busiest multiprocessor."""
        return -(-blocks // self.multiprocessors) * work_each


class Queue:
    """Waits for the device only after about a second's work, so that Ctrl-C still takes effect."""

    def __init__(self, xp: Namespace) -> None:
        self._xp = xp
        self._work = 0.0

    def make_room(self, work: float) -> None:
        """Prepares for a launch that asks this much of a multiprocessor."""
        if self._work > _QUEUED_LAUNCHES * LAUNCH_WORK:
            self._xp.cuda.get_current_stream().synchronize()
            self._work = 0.0
        self._work += work

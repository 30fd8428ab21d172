"""A call of a compiled kernel whose work falls into independent items. kernels/job.cuh has more."""

from typing import Any, NamedTuple, TypeAlias

ROW_UNIT = 16  # rows of a job's matrices are padded to a multiple of this

# By name: contiguous arrays on the device, None for an absent one, and numbers.
Fields: TypeAlias = dict[str, Any]


def round_up(n: int, unit: int) -> int:
    """Gives the least multiple of `unit` that is not below n."""
    return -(-n // unit) * unit


class Job(NamedTuple):
    """The kernel's header, under kernels/, says what an item is and what each field means."""

    name: str
    fields: Fields
    items: int
    work_each: float  # in float64 multiply-adds, roughly
    scratch_each: int = 0  # the float64 numbers that a team needs for itself

"""Lengths of the kernels' scratch arrays. These mirror kernels/layout.cuh and kernels/gpu.cuh."""

from dataclasses import dataclass

from .source import Variant

ROW_THREADS, POINT_THREADS = 128, 64
CHOLESKY_BLOCK = 32


def round_up(n: int, unit: int) -> int:
    return -(-n // unit) * unit


@dataclass(frozen=True)
class Layout:
    """Room for a problem of size `largest`, in numbers of the type that each array holds."""

    variant: Variant
    largest: int

    @property
    def item(self) -> int:
        return 4 if self.variant.single else 8

    @property
    def lanes(self) -> int:
        return 8 // self.item

    @property
    def points(self) -> int:
        """Of a tile."""
        return POINT_THREADS * self.lanes

    @property
    def rows(self) -> int:
        return round_up(self.largest, 8 * self.lanes)

    @property
    def matrix(self) -> int:
        return (round_up(self.largest + 1, 16) + 8) * (self.largest + 16)

    @property
    def packed(self) -> int:
        return self.rows * (5 + (1 + self.variant.gradient) * self.rows)

    @property
    def tile(self) -> int:
        stride = round_up(self.largest, self.lanes)
        return self.points * (2 + (6 * self.rows + stride if self.variant.gradient else self.rows))

    @property
    def sums(self) -> int:
        return self.variant.gradient * round_up(self.largest, self.lanes) * (self.rows + 2)

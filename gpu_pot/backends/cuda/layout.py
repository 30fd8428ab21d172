"""Lengths of the kernels' scratch arrays. These mirror kernels/layout.cuh and kernels/gpu.cuh."""

from dataclasses import dataclass

from .source import Variant

ROW_THREADS = 128  # in a block that works on the rows of a matrix
POINT_THREADS = 64  # in a block that works on lattice points
CHOLESKY_BLOCK = 32  # columns that are factorised together


def round_up(n: int, unit: int) -> int:
    """Gives the least multiple of `unit` that is not below n."""
    return -(-n // unit) * unit


@dataclass(frozen=True)
class Layout:
    """Room for a problem of size `largest`, in numbers of the type that each array holds."""

    variant: Variant
    largest: int

    @property
    def item(self) -> int:
        """The bytes in one of the integrand's numbers."""
        return 4 if self.variant.single else 8

    @property
    def lanes(self) -> int:
        """The number of lattice points that one thread takes together."""
        return 8 // self.item

    @property
    def points(self) -> int:
        """The number of lattice points in a tile, which one block takes together."""
        return POINT_THREADS * self.lanes

    @property
    def rows(self) -> int:
        """The number of rows, padded to whole panels."""
        return round_up(self.largest, 8 * self.lanes)

    @property
    def matrix(self) -> int:
        """The length of a float64 matrix, with its padding and the vectors that follow it."""
        return (round_up(self.largest + 1, 16) + 8) * (self.largest + 16)

    @property
    def packed(self) -> int:
        """The length of the integrand's input: five vectors and the factor, in panels."""
        copies = 2 if self.variant.gradient else 1  # the gradient reads the factor by columns too
        return self.rows * (5 + copies * self.rows)

    @property
    def tile(self) -> int:
        """The length of one block's work space for a tile of points."""
        stride = round_up(self.largest, self.lanes)
        rows = 6 * self.rows + stride if self.variant.gradient else self.rows
        return self.points * (2 + rows)

    @property
    def sums(self) -> int:
        """The length of one block's sums for the gradient."""
        if not self.variant.gradient:
            return 0
        return round_up(self.largest, self.lanes) * (self.rows + 2)

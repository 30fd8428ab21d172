"""Lengths of the kernels' scratch arrays. These mirror kernels/layout.cuh and kernels/gpu.cuh."""

from dataclasses import dataclass

from ..jobs import round_up
from .source import Variant

ROW_THREADS = 128  # in a block that works on the rows of a matrix
TILE_POINTS = 64  # lattice points that a block takes together, with a thread for each
CHOLESKY_BLOCK = 32  # columns that are factorised together
FACTOR_PANEL = 8  # columns that the factorisation's adjoint solves together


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
    def panel(self) -> int:
        """The number of the factor's rows in one of the integrand's products."""
        return 128 // self.item

    @property
    def rows(self) -> int:
        """The number of rows, padded to whole panels."""
        return round_up(self.largest, self.panel)

    @property
    def matrix(self) -> int:
        """The length of a float64 matrix, with its padding and the vectors that follow it."""
        return (round_up(self.largest + 1, 16) + 8) * (self.largest + FACTOR_PANEL + 8)

    @property
    def packed(self) -> int:
        """The length of the integrand's input: five vectors and the factor, in panels."""
        copies = 2 if self.variant.gradient else 1  # the gradient reads the factor by columns too
        return self.rows * (5 + copies * self.rows)

    @property
    def tile(self) -> int:
        """The length of one block's work space: the draws, and two slopes for each side."""
        sides = 2 if self.variant.boxed else 1
        slopes = 2 * sides if self.variant.gradient else 0
        return TILE_POINTS * (2 + (1 + slopes) * self.rows)

    @property
    def sums(self) -> int:
        """The length of one run's sums for the gradient."""
        return self.largest * (self.rows + 2) if self.variant.gradient else 0

    @property
    def blocks_of_sums(self) -> int:
        """The number of blocks into which those sums are cut."""
        sides = 2 if self.variant.boxed else 1
        return (self.largest // self.panel + 1) * -(-sides * self.largest // TILE_POINTS)

"""Counter-based random bits: the same numbers on every backend, in any order of work."""

import math

import numpy as np

from ..hints import Array
from .base import Backend

GOLDEN = 0x9E3779B9  # 2^32 over the golden ratio, whose multiples spread evenly

# Each round of SplitMix64 multiplies by a factor, and then folds the high bits down by a shift.
_SPLITMIX_ROUNDS = ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31))


def scramble(x: Array) -> Array:
    """Applies the MurmurHash3 finaliser to a uint32 array, as kernels/lanes.cuh does."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


class Draws:
    """A stream of random numbers, made on the backend's device by SplitMix64."""

    def __init__(self, backend: Backend, seed: int) -> None:
        self.backend = backend
        self.used = seed << 32  # the counter of the next number

    def uniform(self, *shape: int) -> Array:
        """Draws uniform numbers strictly between 0 and 1."""
        xp = self.backend.xp
        count = math.prod(shape)
        x = xp.arange(count, dtype=xp.uint64) + np.uint64(self.used % 2**64)
        self.used += count
        for factor, shift in _SPLITMIX_ROUNDS:
            x *= np.uint64(factor)
            x ^= x >> np.uint64(shift)
        return xp.reshape((xp.astype(x >> np.uint64(12), xp.float64) + 0.5) / 2**52, shape)

    def keys(self, count: int) -> int:
        """Sets aside that many consecutive keys, for streams of a kernel's own. Gives the first."""
        self.used += count
        return (self.used - count) % 2**64

    def normal(self, *shape: int) -> Array:
        """Draws standard normal numbers."""
        return self.backend.special.ndtri(self.uniform(*shape))

"""Counter-based random bits: the same numbers on every backend, in any order of work."""

import math

import numpy as np

from .base import Backend
from .batch import Array

GOLDEN = 0x9E3779B9


def scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, on uint32 arrays. kernels/integrand.cuh has its twin."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


class Draws:
    """A stream of random numbers, made on the backend's device by SplitMix64."""

    def __init__(self, backend: Backend, seed: int) -> None:
        self.backend, self.used = backend, seed << 32

    def uniform(self, *shape: int) -> Array:
        """Strictly between 0 and 1."""
        xp, count = self.backend.xp, math.prod(shape)
        x = xp.arange(count, dtype=xp.uint64) + np.uint64(self.used % 2**64)
        self.used += count
        for shift, factor in (
            (30, 0x9E3779B97F4A7C15),
            (27, 0xBF58476D1CE4E5B9),
            (31, 0x94D049BB133111EB),
        ):
            x *= np.uint64(factor)
            x ^= x >> np.uint64(shift)
        return xp.reshape((xp.astype(x >> np.uint64(12), xp.float64) + 0.5) / 2**52, shape)

    def normal(self, *shape: int) -> Array:
        return self.backend.special.ndtri(self.uniform(*shape))

"""Counter-based random bits: the same numbers on every backend, in any order of work."""

import math

import numpy as np

from ..hints import Array, Namespace
from .base import Backend

GOLDEN = 0x9E3779B9  # 2^32 over the golden ratio, whose multiples spread evenly

# Each round of SplitMix64 multiplies by a factor, and then folds the high bits down by a shift.
_SPLITMIX_ROUNDS = ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31))


def scramble(x: Array) -> Array:
    """Applies the MurmurHash3 finaliser to a uint32 array, as kernels/lanes.cuh does."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


def mix(x: Array) -> Array:
    """Applies SplitMix64 to a uint64 array, which it overwrites."""
    for factor, shift in _SPLITMIX_ROUNDS:
        x *= np.uint64(factor)
        x ^= x >> np.uint64(shift)
    return x


def _to_uniform(xp: Namespace, words: Array) -> Array:
    return (xp.astype(words >> np.uint64(12), xp.float64) + 0.5) / 2**52


class Proposals:
    """The random numbers of one proposed function in each of some max-stable fields.

    They depend only on the field's key, the site and the attempt, so kernels/extremal_functions.cuh
    can draw the same ones in another order.
    """

    RADIUS = 8  # the place of the radius's number, which follows those of the near sites
    FIELD = 16  # where those of the Gaussian field start

    def __init__(self, backend: Backend, words: Array) -> None:
        self.backend = backend
        self._words = words

    @classmethod
    def at(cls, backend: Backend, keys: Array, site: int, attempt: int) -> "Proposals":
        """Gives the proposals of the fields with these uint64 keys."""
        return cls(backend, mix(keys + np.uint64((site << 32) + attempt)))

    def take(self, which: Array) -> "Proposals":
        """Gives some of them."""
        return Proposals(self.backend, self._words[which])

    def exponential(self) -> Array:
        """Gives each one's standard exponential number."""
        return -self.backend.xp.log(_to_uniform(self.backend.xp, self._words))

    def uniform(self, first: int, count: int) -> Array:
        """Gives each one's uniform numbers from this place on, as (proposals, count)."""
        xp = self.backend.xp
        keys = mix(self._words.copy())[:, None]
        low, high = xp.astype(keys, xp.uint32), xp.astype(keys >> np.uint64(32), xp.uint32)
        places = xp.arange(first, first + count, dtype=xp.uint32) * np.uint32(GOLDEN)
        bits = scramble(scramble(low + places) ^ high) >> 1
        return (xp.astype(bits, xp.float64) + 0.5) / 2**31

    def normal(self, first: int, count: int) -> Array:
        """Gives the standard normal quantiles of those."""
        return self.backend.special.ndtri(self.uniform(first, count))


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
        return xp.reshape(_to_uniform(xp, mix(x)), shape)

    def keys(self, count: int) -> int:
        """Sets aside that many consecutive keys, for streams of a kernel's own. Gives the first."""
        self.used += count
        return (self.used - count) % 2**64

    def normal(self, *shape: int) -> Array:
        """Draws standard normal numbers."""
        return self.backend.special.ndtri(self.uniform(*shape))

"""Counter-based random bits: the same numbers on every backend, in any order of work."""

from .batch import Array

GOLDEN = 0x9E3779B9


def scramble(x: Array) -> Array:
    """The MurmurHash3 finaliser, on uint32 arrays. kernels/integrand.cuh has its twin."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)

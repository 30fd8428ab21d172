"""Rank-1 lattice rules, by fast component-by-component construction.

The rule with a prime p and a generating vector v has the points k v / p mod 1, for k below p. See
Nuyens, D. and Cools, R. (2006), Fast algorithms for component-by-component construction of rank-1
lattice rules in shift-invariant reproducing kernel Hilbert spaces, Mathematics of Computation 75,
903-920.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from ..backends.hashing import scramble

MAX_POINTS = 1 << 24  # in one lattice
_SEARCHED = 48  # components that are searched for; later ones matter too little to repay it
_RISING = 7  # the coordinate that rises with the points' numbers


def _weight(j: int) -> float:
    """Gives the weight of coordinate j, chosen by measured error: see bench/lattice_weights.py."""
    return 0.1 / (1 + j)


def _factors(n: int) -> set[int]:
    """Gives the distinct prime factors of n."""
    factors = set()
    divisor = 2
    while divisor * divisor <= n:
        if n % divisor:
            divisor += 1
        else:
            factors.add(divisor)
            n //= divisor
    if n != 1:
        factors.add(n)
    return factors


@lru_cache(maxsize=1024)
def near_prime(n: int) -> int:
    """Gives the largest prime that is not above n, and at least 3."""
    return next((p for p in range(n, 3, -1) if _factors(p) == {p}), 3)


# Few sizes, so that rules are reused; each nearly fills a whole number of the kernels' tiles.
_RUNGS = sorted({m << k for m in (2, 3) for k in range(5, 24)} - {96} - {3 << 23})
_RUNG_ARRAY = np.array(_RUNGS)


@cache
def _rung_primes() -> np.ndarray:
    return np.array([near_prime(rung) for rung in _RUNGS])


def ladder(wanted: np.ndarray) -> np.ndarray:
    """Gives, for each number of points, the first of the standard primes that about reaches it."""
    return _rung_primes()[np.minimum(_RUNG_ARRAY.searchsorted(wanted), len(_RUNGS) - 1)]


def _powers_of_a_generator(prime: int) -> np.ndarray:
    """Gives g^0, g^1, ... for half a cycle of a primitive root g. The rest are their negatives."""
    divisors = _factors(prime - 1)
    root = next(
        g for g in range(2, prime) if all(pow(g, (prime - 1) // f, prime) != 1 for f in divisors)
    )
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < prime // 2:
        powers = np.concatenate([powers, powers * pow(root, len(powers), prime) % prime])
    return powers[: prime // 2]


@lru_cache(maxsize=256)
def generating_vector(prime: int, length: int) -> np.ndarray:
    """Gives the integer generating vector, (length,), of a lattice with `prime` points.

    A longer vector starts with the shorter one. No component recurs until all are used.
    """
    powers = _powers_of_a_generator(prime)
    half = len(powers)
    x = powers / prime
    kernel = 2 * math.pi**2 * (x * x - x + 1 / 6)
    # In the order of the powers the search is a circular correlation. Pad it to a fast size.
    size = fft.next_fast_len(2 * half, real=True)
    spectrum = fft.rfft(np.tile(kernel, 2), size)
    product = np.ones(half)
    unused = np.ones(half, dtype=bool)
    chosen: list[int] = []
    for j in range(min(length, half, _SEARCHED)):
        errors = fft.irfft(spectrum * fft.rfft(product, size).conj(), size)[:half]
        errors = np.where(unused, errors, np.inf)
        # Exact ties occur, and must not be left to one machine's rounding.
        best = int(np.argmax(errors <= errors.min() + 1e-15 * product.sum()))
        chosen.append(best)
        unused[best] = False
        product *= 1 + _weight(j) * np.roll(kernel, -best)
    if length > len(chosen):
        rest = np.flatnonzero(unused)
        chosen += rest[np.argsort(scramble(rest.astype(np.uint32)))][:length].tolist()
    return np.resize(powers[chosen], length)


def _plane_generator(count: int) -> int:
    """Gives the z for which the points k (1, z) / count spread best, where count is a power of 2.

    That is where the continued fraction of z / count has the smallest terms.
    """
    candidates = np.arange(1, count // 2, 2)
    numerators, denominators = np.full(len(candidates), count), candidates
    badness = np.zeros(len(candidates))
    while denominators.any():
        terms, remainders = np.divmod(numerators, np.maximum(denominators, 1))
        badness += np.where(denominators > 0, terms.astype(float) ** 3, 0)
        numerators, denominators = denominators, remainders
    return int(candidates[badness.argmin()])


@lru_cache(maxsize=256)
def _steps(count: int, length: int) -> np.ndarray:
    """Gives the generating vector over the number of points, rounded to uint32 fractions of 2^32.

    The rounding adds up along the points, which cancels in every coordinate but one that rises with
    them. So the same points are counted in another order, in which that is not an early coordinate.
    """
    if count % 2 == 0:  # a rule in two dimensions, which no rounding disturbs
        return (np.resize([1, _plane_generator(count)], length) * (2**32 // count)).astype(
            np.uint32
        )
    vector = generating_vector(count, length)
    vector = vector * pow(int(vector[_RISING]), -1, count) % count
    return (((vector << 32) + count // 2) // count).astype(np.uint32)


def _padded_length(dimension: int) -> int:
    return 1 << max(dimension - 1, _RISING).bit_length()  # rounded up, so that rules are reused


def steps_of_one(prime: int, dimension: int) -> np.ndarray:
    """Gives the generating vector of one lattice, as `lattice_steps` does. It is not a copy."""
    return _steps(prime, _padded_length(dimension))


def lattice_steps(points: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the generating vectors for problems with these numbers of `points`, (n,).

    Those are primes, or powers of 2 for an integral in at most two dimensions.
    The distinct vectors come end to end, as fractions of 2^32, with the start of each problem's.
    """
    primes = np.unique(points)
    length = _padded_length(dimension)
    steps = np.array([_steps(prime, length) for prime in primes.tolist()], dtype=np.uint32)
    return steps.ravel(), primes.searchsorted(points) * length

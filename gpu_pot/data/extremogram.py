"""The empirical chance that one site exceeds a level given that another does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .groups import mixed_groups
from .store import Store

_MOST_SITES_FOR_ALL_PAIRS = 150
_SAMPLED_PAIRS = 16000  # among more sites than that
_LEAST_LEVEL = 1.01
_SAMPLED_SITES = 50  # whose values decide whether the level is too high
_LEAST_EXCEEDANCES = 100  # among those values
_ROWS_AT_ONCE = 2048  # which bounds the memory of a pass
_WORD = 64  # rows, whose flags are counted together


@dataclass(frozen=True)
class Extremogram:
    """Counts of exceedances for some pairs of sites, over the rows where both are observed."""

    level: float  # on the unit Pareto scale
    first: np.ndarray  # (pairs, k): the coordinates of one site
    second: np.ndarray  # and those of the other
    both: np.ndarray  # the number of rows in which both exceed the level
    single: np.ndarray  # the mean of the two sites' own numbers

    @property
    def usable_level(self) -> float:
        """The level as a model takes it. Standardised data may have put it at 1 or under."""
        return max(self.level, _LEAST_LEVEL)

    @property
    def distances(self) -> np.ndarray:
        """The distance between the sites of each pair."""
        return np.linalg.norm(self.first - self.second, axis=1)


def choose_pairs(sites: np.ndarray, sample_size: int = _SAMPLED_PAIRS) -> np.ndarray:
    """Gives all pairs as (2, pairs), or among many sites a fixed sample that covers every range."""
    if len(sites) <= _MOST_SITES_FOR_ALL_PAIRS:
        return np.array(np.triu_indices(len(sites), 1))
    return mixed_groups(sites, 2, sample_size, nearness=1).T


def _as_words(flags: np.ndarray) -> np.ndarray:
    """Packs flags (rows, sites) as bits (sites, words), so that a count is one of bits."""
    padded = np.zeros((flags.shape[1], math.ceil(len(flags) / _WORD) * _WORD), dtype=bool)
    padded[:, : len(flags)] = flags.T
    return np.packbits(padded).view(np.uint64).reshape(len(padded), -1)


def _count_bits(words: np.ndarray) -> np.ndarray:
    """Counts the flags in each row of words."""
    return np.bitwise_count(words).sum(axis=1)


class PairCounts(NamedTuple):
    """Counts for some pairs of sites, over the rows in which both are observed."""

    observed: np.ndarray  # (pairs,)
    single: np.ndarray  # (levels, pairs): the mean of the two sites' own exceedances
    both: np.ndarray  # (levels, pairs)


def count_pairs(y: np.ndarray, columns: np.ndarray, log_levels: Sequence[float]) -> PairCounts:
    """Counts in the log values (rows, sites), for the pairs in these columns (2, pairs)."""
    first, second = columns
    seen = _as_words(~np.isnan(y))
    shared = seen[first] & seen[second]
    single = []
    both = []
    for log_level in log_levels:
        above = _as_words(y > log_level)
        one = above[first] & shared
        other = above[second] & shared
        single.append((_count_bits(one) + _count_bits(other)) / 2)
        both.append(_count_bits(one & other))
    return PairCounts(_count_bits(shared), np.array(single), np.array(both))


def _usable_log_level(logs: Store, level: float) -> float:
    """Gives the log of the level, lowered where too few values exceed it."""
    stride = math.ceil(logs.shape[1] / _SAMPLED_SITES)
    sample = logs.keep(np.arange(0, logs.shape[1], stride)).load()
    sample = sample[~np.isnan(sample)]
    highest_usable = np.quantile(sample, max(1 - _LEAST_EXCEEDANCES / len(sample), 0.5))
    return min(np.log(level), highest_usable)


def extremogram(logs: Store, sites: np.ndarray, level: float) -> Extremogram:
    """Counts the joint exceedances of a level on the Pareto scale, from the log Pareto values."""
    first, second = choose_pairs(sites)
    log_level = _usable_log_level(logs, level)
    sampled, columns = np.unique([first, second], return_inverse=True)
    columns = columns.reshape(2, -1)

    def count(_: int, block: np.ndarray) -> np.ndarray:
        counts = np.zeros((2, len(first)))
        for start in range(0, len(block), _ROWS_AT_ONCE):
            found = count_pairs(block[start : start + _ROWS_AT_ONCE], columns, [log_level])
            counts += [found.both[0], found.single[0]]
        return counts

    both, single = sum(logs.keep(sampled).over_rows(count), start=np.zeros((2, len(first))))
    used = single > 0
    return Extremogram(
        float(np.exp(log_level)), sites[first[used]], sites[second[used]], both[used], single[used]
    )

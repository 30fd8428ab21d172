"""The empirical chance that one site exceeds a level given that another does."""

import math
from dataclasses import dataclass

import numpy as np

from .groups import mixed_groups
from .store import Store

_MOST_SITES_FOR_ALL_PAIRS = 150
_SAMPLED_PAIRS = 16000  # among more sites than that
_LEAST_LEVEL = 1.01
_SAMPLED_SITES = 50  # whose values decide whether the level is too high
_LEAST_EXCEEDANCES = 100  # among those values
_BYTES_AT_ONCE = 256  # of each site's packed rows, which bounds the memory of a pass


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


def _usable_log_level(logs: Store, level: float) -> float:
    """Gives the log of the level, lowered where too few values exceed it."""
    stride = math.ceil(logs.shape[1] / _SAMPLED_SITES)
    sample = np.concatenate([block[:, ::stride].ravel() for _, block in logs.rows()])
    sample = sample[~np.isnan(sample)]
    highest_usable = np.quantile(sample, max(1 - _LEAST_EXCEEDANCES / len(sample), 0.5))
    return min(np.log(level), highest_usable)


def extremogram(logs: Store, sites: np.ndarray, level: float) -> Extremogram:
    """Counts the joint exceedances of a level on the Pareto scale, from the log Pareto values."""
    first, second = choose_pairs(sites)
    log_level = _usable_log_level(logs, level)
    both = np.zeros(len(first))
    single = np.zeros(len(first))
    for _, block in logs.rows():
        # Eight rows to a byte, so that a pair's count is a count of bits.
        above = np.packbits(block > log_level, axis=0)
        observed = np.packbits(~np.isnan(block), axis=0)
        for start in range(0, len(above), _BYTES_AT_ONCE):
            rows = slice(start, start + _BYTES_AT_ONCE)
            shared = observed[rows, first] & observed[rows, second]
            one = above[rows, first] & shared
            other = above[rows, second] & shared
            both += np.bitwise_count(one & other).sum(axis=0)
            single += (np.bitwise_count(one) + np.bitwise_count(other)).sum(axis=0) / 2
    used = single > 0
    return Extremogram(
        float(np.exp(log_level)), sites[first[used]], sites[second[used]], both[used], single[used]
    )

"""The empirical chance that one site exceeds a level given that another does."""

from dataclasses import dataclass

import numpy as np

from .groups import mixed_groups
from .store import Store

_ALL_PAIRS, _PAIRS = 150, 16000


@dataclass(frozen=True)
class Extremogram:
    """An entry for each pair of sites, over the rows where both are observed."""

    level: float
    lags: np.ndarray
    both: np.ndarray
    single: np.ndarray  # the mean of the two sites' counts of exceedances

    @property
    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.lags, axis=1)


def _pairs(sites: np.ndarray) -> np.ndarray:
    """All of them, or among many sites a fixed sample that covers every range."""
    if len(sites) <= _ALL_PAIRS:
        return np.array(np.triu_indices(len(sites), 1))
    return mixed_groups(sites, 2, _PAIRS, nearness=1).T


def extremogram(store: Store, sites: np.ndarray, level: float) -> Extremogram:
    """`level` is on the Pareto scale. It is lowered where too few values exceed it."""
    first, second = _pairs(sites)
    some = np.concatenate([y[:, :: -(-len(sites) // 50)].ravel() for _, y in store.rows()])
    some = some[~np.isnan(some)]
    log_level = min(np.log(level), np.quantile(some, max(1 - 100 / len(some), 0.5)))
    both, single = np.zeros((2, len(first)))
    for _, y in store.rows():
        above, seen = (np.packbits(x, axis=0) for x in (y > log_level, ~np.isnan(y)))
        for start in range(0, len(above), 256):
            a, b = (above[start : start + 256, site] for site in (first, second))
            shared = seen[start : start + 256, first] & seen[start : start + 256, second]
            both += np.bitwise_count(a & b).sum(axis=0)
            single += (np.bitwise_count(a & shared) + np.bitwise_count(b & shared)).sum(axis=0) / 2
    used = single > 0
    lags = sites[first[used]] - sites[second[used]]
    return Extremogram(float(np.exp(log_level)), lags, both[used], single[used])

"""Small groups of sites that mix near and far ones, so that every range is seen."""

import numpy as np
from scipy.spatial import KDTree

# The defaults of the composite likelihood: see bench/composite_groups.py.
SIZE = 2
COVER = 24  # groups that a site is in, until there are _PLACES places in all the groups
NEARNESS = 2  # above 1 favours near sites, which say more

_PLACES = 9000
_REACH = 256  # ranks that are looked up directly


def mixed_groups(sites: np.ndarray, size: int, total: int, nearness: float) -> np.ndarray:
    """Up to `total` groups, each a site and others at random ranks of distance from it.

    A rank is I^(U^nearness), with U uniform. The layout depends on the sites alone.
    """
    count, rng = len(sites), np.random.default_rng(0)
    by_place = np.lexsort(sites.T)  # so that the order of a file's columns does not matter
    sites = sites[by_place]
    # In a tree's order, evenly spaced anchors are evenly spread.
    anchors = KDTree(sites).indices[np.arange(total) * count // total]
    ranks = ((count - size + 2) ** rng.random((total, size - 1)) ** nearness).astype(int)
    ranks = np.sort(ranks, axis=1) + np.arange(size - 1)  # now distinct

    groups = np.repeat(anchors[:, None], size, axis=1)
    # A far rank is looked up among a thinned set of sites, where it is a near one.
    depth = np.maximum(np.ceil(np.log2((ranks + 1) / _REACH) / 3), 0).astype(int)
    for level in np.unique(depth):
        thinned = rng.permutation(count)[: -(-count // 8**level)]
        group, member = np.nonzero(depth == level)
        asking, which = np.unique(anchors[group], return_inverse=True)
        found = KDTree(sites[thinned]).query(sites[asking], k=min(_REACH, len(thinned)))[1]
        rank = np.minimum(ranks[group, member] // 8**level, found.shape[1] - 1)
        groups[group, member + 1] = thinned[found[which, rank]]
    groups = np.unique(np.sort(groups, axis=1), axis=0)
    return by_place[groups[np.all(np.diff(groups, axis=1) > 0, axis=1)]]


def make_groups(sites: np.ndarray, size: int | None) -> np.ndarray:
    """For the composite likelihood. Among very many sites, each is in about one group."""
    count, size = len(sites), size or SIZE
    if size >= count:
        return np.arange(count)[None]
    places = max(min(COVER * count, _PLACES), count)
    return mixed_groups(sites, size, -(-places // size), NEARNESS)

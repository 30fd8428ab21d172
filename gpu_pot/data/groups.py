"""Small groups of sites for the composite likelihood."""

import numpy as np
from scipy.spatial import KDTree

SIZE = 6  # the most accuracy for the time: see bench/composite_groups.py
_COVER, _MOST_GROUPS = 4, 1500  # groups for each site, until there are this many in all


def make_groups(sites: np.ndarray, size: int) -> np.ndarray:
    """Each group is a site and others at random ranks of distance from it.

    The ranks are uniform in their log, so that a group mixes near and far sites and every range
    is seen. The layout depends on the sites alone.
    """
    count, rng = len(sites), np.random.default_rng(0)
    if size >= count:
        return np.arange(count)[None]
    total = max(min(_COVER * count * SIZE // size, _MOST_GROUPS * SIZE // size), -(-count // size))
    # In a tree's order, evenly spaced anchors are evenly spread.
    anchors = KDTree(sites).indices[np.arange(total) * count // total]
    ranks = np.sort(((count - size + 2) ** rng.random((total, size - 1))).astype(int), axis=1)
    ranks += np.arange(size - 1)  # now distinct

    groups = np.repeat(anchors[:, None], size, axis=1)
    # A far rank is looked up among a thinned set of sites, where it is a near one.
    reach = 256
    depth = np.maximum(np.ceil(np.log2((ranks + 1) / reach) / 3), 0).astype(int)
    for level in np.unique(depth):
        thinned = rng.permutation(count)[: -(-count // 8**level)]
        group, member = np.nonzero(depth == level)
        found = KDTree(sites[thinned]).query(sites[anchors[group]], k=min(reach, len(thinned)))[1]
        rank = np.minimum(ranks[group, member] // 8**level, found.shape[1] - 1)
        groups[group, member + 1] = thinned[found[np.arange(len(group)), rank]]
    groups = np.unique(np.sort(groups, axis=1), axis=0)
    return groups[np.all(np.diff(groups, axis=1) > 0, axis=1)]

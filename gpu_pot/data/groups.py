"""Small groups of sites that mix near and far ones, so that every range is seen."""

import math

import numpy as np
from scipy.spatial import KDTree

from ..backends.host import in_threads

# The defaults of the composite likelihood: see bench/composite_groups.py.
SIZE = 2  # sites in a group
COVER = 24  # groups that a site is in, until there are _PLACES places in all the groups
NEARNESS = 2  # above 1 favours near sites, which say more

_PLACES = 9000  # in all the groups together, unless there are more sites than that
_REACH = 256  # ranks that are looked up directly
_ANCHORS_AT_ONCE = 1024
_THINNING_BITS = 3  # each thinning keeps one site in 2^3


def _random_ranks(
    n_sites: int, size: int, total: int, nearness: float, rng: np.random.Generator
) -> np.ndarray:
    """Draws distinct ranks of distance (total, size - 1), for the other members of each group."""
    exponent = rng.random((total, size - 1)) ** nearness
    ranks = ((n_sites - size + 2) ** exponent).astype(int)
    return np.sort(ranks, axis=1) + np.arange(size - 1)


def _at_ranks(
    tree: KDTree, sites: np.ndarray, anchors: np.ndarray, ranks: np.ndarray, reach: int
) -> np.ndarray:
    """Gives the tree's point at each rank of distance from an anchor. Ranks are below `reach`."""
    distinct, anchor = np.unique(anchors, return_inverse=True)
    parts = np.array_split(distinct, math.ceil(len(distinct) / _ANCHORS_AT_ONCE))
    nearest = in_threads(lambda some: tree.query(sites[some], k=reach)[1].astype(np.int32), parts)
    return np.concatenate(list(nearest))[anchor, ranks]


def _groups_at_ranks(
    sites: np.ndarray, anchors: np.ndarray, ranks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gives a row for each anchor: itself, and the sites at about these ranks of distance from it.

    A far rank is looked up among a thinned set of sites, where it is a near one.
    """
    n_sites = len(sites)
    groups = np.repeat(anchors[:, None], 1 + ranks.shape[1], axis=1)
    thinnings = np.ceil(np.log2((ranks + 1) / _REACH) / _THINNING_BITS)
    thinnings = np.maximum(thinnings, 0).astype(int)
    for level in np.unique(thinnings):
        one_in = 2 ** (_THINNING_BITS * level)
        thinned = rng.permutation(n_sites)[: math.ceil(n_sites / one_in)]
        group, member = np.nonzero(thinnings == level)
        reach = min(_REACH, len(thinned))
        rank = np.minimum(ranks[group, member] // one_in, reach - 1)
        nearest = _at_ranks(KDTree(sites[thinned]), sites, anchors[group], rank, reach)
        groups[group, member + 1] = thinned[nearest]
    return groups


def mixed_groups(sites: np.ndarray, size: int, total: int, nearness: float) -> np.ndarray:
    """Gives up to `total` groups (groups, size): each a site, and others at random ranks from it.

    A rank of distance is I^(U^nearness), with U uniform. The layout depends on the sites alone.
    """
    n_sites = len(sites)
    rng = np.random.default_rng(0)
    by_place = np.lexsort(sites.T)  # so that the order of a file's columns does not matter
    sites = sites[by_place]
    # In a tree's order, evenly spaced anchors are evenly spread.
    anchors = KDTree(sites).indices[np.arange(total) * n_sites // total]
    ranks = _random_ranks(n_sites, size, total, nearness, rng)
    groups = _groups_at_ranks(sites, anchors, ranks, rng)
    groups = np.unique(np.sort(groups, axis=1), axis=0)
    members_differ = np.all(np.diff(groups, axis=1) > 0, axis=1)
    return by_place[groups[members_differ]]


def make_groups(sites: np.ndarray, size: int | None) -> np.ndarray:
    """Gives the groups (groups, size) of the composite likelihood.

    Among very many sites, each is in about one group.
    """
    n_sites = len(sites)
    size = size or SIZE
    if size >= n_sites:
        return np.arange(n_sites)[None]
    places = max(min(COVER * n_sites, _PLACES), n_sites)
    return mixed_groups(sites, size, math.ceil(places / size), NEARNESS)

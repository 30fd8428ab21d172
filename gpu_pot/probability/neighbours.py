"""The order of the sites, and their conditioning sets, for Vecchia's approximation."""

import math

import numpy as np
from scipy.spatial import KDTree

from .effort import whole_number

_MOST_NEIGHBOURS = 500  # in one conditioning set
_BLOCK = 256  # sites that share one running maximum of their distances
_FEW_BLOCKS = 4  # so many blocks in a row are refreshed whole, with no search for those touched


def check_neighbours(count: object) -> int | None:
    """Gives the size of the conditioning sets as a whole number, or None if none was given."""
    if count is None:
        return None
    return whole_number(count, "neighbors", 1, _MOST_NEIGHBOURS)


def _blocks_holding(sites: np.ndarray) -> slice | np.ndarray:
    """Gives an index that covers the blocks of the sites with these numbers."""
    first = sites.min() // _BLOCK
    last = sites.max() // _BLOCK
    if last - first < _FEW_BLOCKS:
        return slice(first, last + 1)
    return np.unique(sites // _BLOCK)


def max_min_order(sites: np.ndarray) -> np.ndarray:
    """Orders the sites (I, k) from the centre, so that each is the furthest from all before it."""
    # In a tree's order, near sites share blocks, so that each step refreshes few block maxima.
    by_tree = KDTree(sites).indices
    sites = sites[by_tree]
    count = len(sites)
    tree = KDTree(sites)

    # Each site's distance from the nearest one chosen so far. The two arrays share their memory.
    blocks = np.full((math.ceil(count / _BLOCK), _BLOCK), -1.0)
    distance = blocks.reshape(-1)

    order = np.empty(count, dtype=np.int64)
    order[0] = np.argmin(np.linalg.norm(sites - sites.mean(axis=0), axis=1))
    distance[:count] = np.linalg.norm(sites - sites[order[0]], axis=1)
    block_maxima = blocks.max(axis=1)
    for step in range(1, count):
        block = block_maxima.argmax()
        chosen = block * _BLOCK + blocks[block].argmax()
        order[step] = chosen
        near = np.array(tree.query_ball_point(sites[chosen], distance[chosen]))
        lags = sites[near] - sites[chosen]
        distance[near] = np.minimum(distance[near], np.sqrt((lags * lags).sum(axis=1)))
        touched = _blocks_holding(near)
        block_maxima[touched] = blocks[touched].max(axis=1)
    return by_tree[order]


def conditioning_sets(
    sites: np.ndarray, order: np.ndarray, count: int, places: np.ndarray | None = None
) -> np.ndarray:
    """Gives the conditioning set of the site at each of these places in the order.

    The result is (places, 1 + count): a row holds the site, and then its `count` nearest earlier
    sites. A site with fewer repeats itself to fill its row. By default, the places are all but the
    first.
    """
    if places is None:
        places = np.arange(1, len(order))
    ordered = sites[order]
    sets = np.repeat(places[:, None], count + 1, axis=1)
    # Among the first 2^level sites, at least half come before any site of that level.
    levels = np.ceil(np.log2(places + 1)).astype(int)
    for level in np.unique(levels):
        tree = KDTree(ordered[: 1 << level])
        pending = np.flatnonzero(levels == level)
        n_candidates = 2 * count + 2
        while len(pending):
            n_candidates = min(n_candidates, tree.n)
            own_place = places[pending, None]
            nearest = tree.query(ordered[places[pending]], k=n_candidates)[1]
            is_earlier = nearest < own_place
            earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :count]
            nearest = np.where(is_earlier, nearest, own_place)
            nearest = np.take_along_axis(nearest, earlier_first, axis=1)
            sets[pending, 1 : 1 + nearest.shape[1]] = nearest
            too_few = is_earlier.sum(axis=1) < np.minimum(places[pending], count)
            pending = pending[too_few]
            n_candidates *= 2
    return order[sets]

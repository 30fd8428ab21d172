"""The order of the sites, and their conditioning sets, for Vecchia's approximation."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..probability.sampling import whole_number

_BLOCK = 256


def check_neighbours(count: Any) -> int | None:
    return None if count is None else whole_number(count, "neighbors", 1, 500)


def max_min_order(sites: np.ndarray) -> np.ndarray:
    """From the centre, each site is the one furthest from all before it."""
    # In a tree's order, near sites share blocks, so that each step refreshes few block maxima.
    by_tree = KDTree(sites).indices
    sites, count = sites[by_tree], len(sites)
    tree, order = KDTree(sites), np.empty(count, dtype=np.int64)
    blocks = np.full((-(-count // _BLOCK), _BLOCK), -1.0)
    distance = blocks.reshape(-1)
    order[0] = np.argmin(np.linalg.norm(sites - sites.mean(axis=0), axis=1))
    distance[:count] = np.linalg.norm(sites - sites[order[0]], axis=1)
    tops = blocks.max(axis=1)
    for step in range(1, count):
        block = tops.argmax()
        order[step] = chosen = block * _BLOCK + blocks[block].argmax()
        near = np.array(tree.query_ball_point(sites[chosen], distance[chosen]))
        gaps = sites[near] - sites[chosen]
        distance[near] = np.minimum(distance[near], np.sqrt((gaps * gaps).sum(axis=1)))
        first, last = near.min() // _BLOCK, near.max() // _BLOCK
        touched = slice(first, last + 1) if last - first < 4 else np.unique(near // _BLOCK)
        tops[touched] = blocks[touched].max(axis=1)
    return by_tree[order]


def conditioning_sets(
    sites: np.ndarray, order: np.ndarray, count: int, places: np.ndarray | None = None
) -> np.ndarray:
    """A row for each of these places in the order (by default, all but the first): the site, then
    its `count` nearest earlier sites. A site with fewer repeats itself to fill its row."""
    places = np.arange(1, len(order)) if places is None else places
    ordered, rows = sites[order], np.repeat(places[:, None], count + 1, axis=1)
    # Among the first 2^level sites, at least half come before any site of that level.
    levels = np.ceil(np.log2(places + 1)).astype(int)
    for level in np.unique(levels):
        tree, pending = KDTree(ordered[: 1 << level]), np.flatnonzero(levels == level)
        asked = 2 * count + 2
        while len(pending):
            asked = min(asked, tree.n)
            found = tree.query(ordered[places[pending]], k=asked)[1]
            earlier = found < places[pending, None]
            front = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            found = np.take_along_axis(np.where(earlier, found, places[pending, None]), front, 1)
            rows[pending, 1 : 1 + found.shape[1]] = found
            pending = pending[earlier.sum(axis=1) < np.minimum(places[pending], count)]
            asked *= 2
    return order[rows]

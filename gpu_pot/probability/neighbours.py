"""The order of the sites, and their conditioning sets, for Vecchia's approximation."""

import math
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..backends import compiled_host
from ..backends.host import in_threads
from ..backends.jobs import Job
from .effort import whole_number

_MOST_NEIGHBOURS = 500  # in one conditioning set
_BLOCK = 256  # sites that share one running maximum of their distances
_FEW_BLOCKS = 4  # so many blocks in a row are refreshed whole, with no search for those touched
_PLACES_AT_ONCE = 4096  # in one search for neighbours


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


def _continue_order(sites: np.ndarray, order: np.ndarray) -> None:
    """Fills in the order after its first site, as kernels/cpu/site_jobs.h does."""
    count = len(sites)
    tree = KDTree(sites)

    # Each site's distance from the nearest one chosen so far. The two arrays share their memory.
    blocks = np.full((math.ceil(count / _BLOCK), _BLOCK), -1.0)
    distance = blocks.reshape(-1)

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


def max_min_order(sites: np.ndarray) -> np.ndarray:
    """Orders the sites (I, k) from the centre, so that each is the furthest from all before it."""
    # In a tree's order, near sites lie together, so that each step looks at few of them.
    by_tree = KDTree(sites).indices
    sites = np.ascontiguousarray(sites[by_tree], dtype=float)
    count, coordinates = sites.shape
    order = np.empty(count, dtype=np.int64)
    order[0] = np.argmin(np.linalg.norm(sites - sites.mean(axis=0), axis=1))
    host = compiled_host()
    if host is None:
        _continue_order(sites, order)
    else:
        fields = {"sites": sites, "order": order, "count": count, "coordinates": coordinates}
        scratch = count * (2 + coordinates) + 64 * (1 + 2 * coordinates)
        host.run_job(Job("order_sites", fields, 1, count, scratch))
    return by_tree[order]


def _nearest_earlier(tree: KDTree, places: np.ndarray, count: int) -> np.ndarray:
    """Gives the places (places, count) of the nearest earlier sites, among those of a tree."""
    found = np.repeat(places[:, None], count, axis=1)
    pending = np.arange(len(places))
    n_candidates = 2 * count + 2
    while len(pending):
        n_candidates = min(n_candidates, tree.n)
        own_place = places[pending, None]
        nearest = tree.query(tree.data[places[pending]], k=n_candidates)[1]
        is_earlier = nearest < own_place
        earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :count]
        nearest = np.where(is_earlier, nearest, own_place)
        nearest = np.take_along_axis(nearest, earlier_first, axis=1)
        found[pending, : nearest.shape[1]] = nearest
        too_few = is_earlier.sum(axis=1) < np.minimum(places[pending], count)
        pending = pending[too_few]
        n_candidates *= 2
    return found


def levels_of(places: np.ndarray) -> np.ndarray:
    """Gives each place's level. Among the first 2^level sites, at least half come before it."""
    return np.ceil(np.log2(places + 1)).astype(int)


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
    sets = np.empty((len(places), count + 1), dtype=order.dtype)
    sets[:, 0] = order[places]
    levels = levels_of(places)
    for level in np.unique(levels):
        tree = KDTree(ordered[: 1 << level])
        rows = np.flatnonzero(levels == level)
        # Searches that follow the tree's own order find it in the processor's cache.
        rows = rows[np.argsort(np.argsort(tree.indices)[places[rows]])]
        parts = np.array_split(rows, math.ceil(len(rows) / _PLACES_AT_ONCE))
        search = partial(_nearest_earlier, tree, count=count)
        nearest = in_threads(search, (places[part] for part in parts))
        for part, found in zip(parts, nearest, strict=True):
            sets[part, 1:] = order[found]
    return sets

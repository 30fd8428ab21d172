"""Checks on sites and on values that go with them."""

from collections.abc import Sequence
from typing import SupportsInt

import numpy as np
from scipy.spatial import KDTree

from ..backends import get_backend
from ..probability.boxes import as_numbers

# The name of each site, or None where the sites go by position.
Names = Sequence[str] | None

# Sites this close, as a share of the extent of all sites, are at the same place.
_SAME_PLACE = 1e-12


def host_numbers(values: object, name: str) -> np.ndarray:
    """Gives the values as a NumPy array of float64. An error calls them by `name`."""
    return as_numbers(get_backend("numpy"), values, name)


def site_name(index: SupportsInt, names: Names = None) -> str:
    """Gives the words for a site in a message, such as "site 3" or "site 'Bern'"."""
    if names is None:
        return f"site {int(index)}"
    return f"site {names[int(index)]!r}"


def list_sites(indices: np.ndarray, names: Names, most: int = 3) -> str:
    """Names the first few of these sites, and counts the others."""
    listed = [site_name(index, names) for index in indices[:most]]
    if len(indices) > most:
        listed.append(f"{len(indices) - most:,} more")
    if len(listed) == 1:
        return listed[0]
    return f"{', '.join(listed[:-1])} and {listed[-1]}"


def two_nearest(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the distances and the positions (I, 2) of the nearest sites, itself among them."""
    tree = KDTree(sites)
    # Searches that follow the tree's own order find it in the processor's cache.
    distance, nearest = tree.query(sites[tree.indices], k=2)
    place = np.argsort(tree.indices)
    return distance[place], nearest[place]


def _refuse_duplicates(sites: np.ndarray, names: Names) -> None:
    """Fails if two of the sites (I, k) are at the same place."""
    distance, nearest = two_nearest(sites)
    extent = np.ptp(sites, axis=0).max()
    duplicates = np.flatnonzero(distance[:, 1] <= _SAME_PLACE * extent)
    if len(duplicates):
        site = duplicates[0]
        other = next(neighbour for neighbour in nearest[site] if neighbour != site)
        raise ValueError(
            f"{site_name(site, names)} and {site_name(other, names)} are at the same place "
            "(duplicate coordinates): drop one, or merge them"
        )


def check_sites(sites: object, names: Names = None, least: int = 1) -> np.ndarray:
    """Gives the sites as an array (I, k), if they are finite, distinct and `least` or more."""
    if sites is None:
        raise ValueError("sites are needed: an array with a row of coordinates for each")
    array = host_numbers(sites, "sites")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not array.shape[1]:
        raise ValueError(f"sites must have shape (sites, coordinates), not {array.shape}")
    if len(array) < least:
        raise ValueError(f"at least {least} sites are needed, and there are {len(array)}")
    not_finite = np.flatnonzero(~np.isfinite(array).all(axis=1))
    if len(not_finite):
        raise ValueError(f"{site_name(not_finite[0], names)} has a NaN or infinite coordinate")
    if len(array) > 1:
        _refuse_duplicates(array, names)
    return np.ascontiguousarray(array)


def check_levels(
    levels: object, count: int, name: str = "threshold", names: Names = None
) -> np.ndarray:
    """Gives a positive level for each of `count` sites, from a scalar or a vector."""
    if levels is None:
        raise ValueError(f"{name} is needed: one number, or one for each site")
    array = host_numbers(levels, name)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one number or {count}, one for each site, not {array.shape}"
        )
    valid = (array > 0) & (array < np.inf)
    if not valid.all():
        site = np.flatnonzero(~valid)[0]
        where = f" at {site_name(site, names)}" if array.size > 1 else ""
        raise ValueError(f"{name} must be positive and finite, not {array.flat[site]:g}{where}")
    return np.broadcast_to(array, (count,))

"""Checks on sites and on values that go with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backends import get_backend
from ..probability.boxes import as_numbers

Names = Sequence[str] | None


def host_numbers(values: Any, name: str) -> np.ndarray:
    return as_numbers(get_backend("numpy"), values, name)


def site_name(index: Any, names: Names = None) -> str:
    return f"site {int(index)}" if names is None else f"site {names[int(index)]!r}"


def list_sites(indices: np.ndarray, names: Names, most: int = 3) -> str:
    """Names the first few of these sites, and counts the others."""
    listed = [site_name(index, names) for index in indices[:most]]
    if len(indices) > most:
        listed.append(f"{len(indices) - most:,} more")
    return listed[0] if len(listed) == 1 else f"{', '.join(listed[:-1])} and {listed[-1]}"


def check_sites(sites: Any, names: Names = None, least: int = 1) -> np.ndarray:
    """The sites as an (I, k) array, finite and distinct."""
    if sites is None:
        raise ValueError("sites are needed: an array with a row of coordinates for each")
    array = host_numbers(sites, "sites")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.shape[1]:
        raise ValueError(f"sites must have shape (sites, coordinates), not {array.shape}")
    if len(array) < least:
        raise ValueError(f"at least {least} sites are needed, and there are {len(array)}")
    for bad in np.flatnonzero(~np.isfinite(array).all(axis=1))[:1]:
        raise ValueError(f"{site_name(bad, names)} has a NaN or infinite coordinate")
    if len(array) > 1:
        distance, nearest = KDTree(array).query(array, k=2)
        for i in np.flatnonzero(distance[:, 1] <= 1e-12 * np.ptp(array, axis=0).max())[:1]:
            other = next(j for j in nearest[i] if j != i)
            raise ValueError(
                f"{site_name(i, names)} and {site_name(other, names)} are at the same place "
                "(duplicate coordinates): drop one, or merge them"
            )
    return np.ascontiguousarray(array)


def check_levels(
    levels: Any, count: int, name: str = "threshold", names: Names = None
) -> np.ndarray:
    """One positive level for each site, from a scalar or a vector."""
    if levels is None:
        raise ValueError(f"{name} is needed: one number, or one for each site")
    array = host_numbers(levels, name)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one number or {count}, one for each site, not {array.shape}"
        )
    for bad in np.flatnonzero(~((array > 0) & (array < np.inf)))[:1]:
        where = f" at {site_name(bad, names)}" if array.size > 1 else ""
        raise ValueError(f"{name} must be positive and finite, not {array.flat[bad]:g}{where}")
    return np.broadcast_to(array, (count,))

"""Spreads rounded values over the amounts that they stand for.

A threshold that follows a formula can fall just under a common rounded value, or just over it. The
excesses are then mostly tiny or never small, and the tail's scale and shape swing between the two.
"""

import numpy as np

from ..store import Store


def _spread_site(values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Spreads each run of ties evenly over its rounding cell. A dry day stays dry."""
    # Ties are broken at random, since any order in time would look like a trend.
    shuffled = generator.permutation(np.flatnonzero(~np.isnan(values)))
    order = shuffled[np.argsort(values[shuffled])]
    distinct, first, count = np.unique(values[order], return_index=True, return_counts=True)
    is_tied = count > 1
    is_tied[0] = False
    if not is_tied.any():
        return values
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    width = np.minimum(gaps[:-1], gaps[1:])
    # Among the sparse largest values, the gaps are far wider than the rounding.
    usual_width = np.median(np.repeat(width[is_tied], count[is_tied]))
    width = np.minimum(width, usual_width) * is_tied

    run = np.repeat(np.arange(len(distinct)), count)
    place_in_cell = (np.arange(len(order)) - first[run] + 0.5) / count[run] - 0.5
    spread = values.copy()
    spread[order] += place_in_cell * width[run]
    return spread


def spread_ties(values: Store) -> Store:
    """Gives the values with each site's ties spread out, in the same way at every call."""
    generator = np.random.default_rng(0)

    def change(first: int, block: np.ndarray) -> np.ndarray:
        return np.array([_spread_site(site, generator) for site in block])

    return values.map_columns(values.shape[0], change)

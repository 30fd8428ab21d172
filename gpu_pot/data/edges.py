"""The level at which rounded values are really censored.

A run of tied values is censored or kept whole, so a site's true threshold is the lower edge of the
first run that it keeps. Censoring at another level biases a fit as a wrong margin would.
"""

from dataclasses import dataclass

import numpy as np

from .store import Store

_SLIGHT = 0.02  # a move of the log threshold that is not worth thresholds by site


@dataclass(frozen=True, eq=False)
class Exceedances:
    """Every log Pareto value above its site's threshold."""

    site: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, logs: Store, log_threshold: np.ndarray) -> "Exceedances":
        found = [(np.nonzero(above := y > log_threshold)[1], y[above]) for _, y in logs.rows()]
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    def edges(self, log_threshold: np.ndarray) -> np.ndarray:
        """For a threshold at least as high as the one that these were taken at."""
        kept, sites = self.y > log_threshold[self.site], len(log_threshold)
        site, y, lowest = self.site[kept], self.y[kept], np.full(sites, np.inf)
        np.minimum.at(lowest, site, y)
        count = np.maximum(np.bincount(site, minlength=sites), 1)
        run = np.bincount(site, y == lowest[site], sites)
        # The run stands at its mean rank, and the edge half a rank beyond its last.
        edge = lowest - np.log((count + 0.5) / (count - (run - 1) / 2))
        # Even with no ties, neighbouring values lie about 1 / count apart.
        moved = (run > 0) & (np.abs(edge - log_threshold) > _SLIGHT + 4 / count)
        return np.where(moved, edge, log_threshold)

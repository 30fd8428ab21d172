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
    """Every log Pareto value `y` above its site's threshold, with the number of that `site`."""

    site: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, logs: Store, log_threshold: np.ndarray) -> "Exceedances":
        """Collects the exceedances of a threshold (I,) in one pass over the data."""

        def of_block(_: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            site, row = np.divmod(np.flatnonzero(log_threshold[:, None] < block.T), len(block))
            return site, block[row, site]

        sites, values = zip(*logs.over_rows(of_block), strict=True)
        return cls(np.concatenate(sites), np.concatenate(values))

    def edges(self, log_threshold: np.ndarray) -> np.ndarray:
        """Gives the log level (I,) at which this threshold really censors each site.

        The threshold must be at least as high as the one that the exceedances were taken at.
        """
        n_sites = len(log_threshold)
        kept = self.y > log_threshold[self.site]
        site = self.site[kept]
        y = self.y[kept]
        lowest = np.full(n_sites, np.inf)
        np.minimum.at(lowest, site, y)
        count = np.maximum(np.bincount(site, minlength=n_sites), 1)
        run_length = np.bincount(site, weights=y == lowest[site], minlength=n_sites)
        # The run stands at its mean rank, and the edge half a rank beyond its last.
        mean_rank = count - (run_length - 1) / 2
        edge = lowest - np.log((count + 0.5) / mean_rank)
        # Even with no ties, neighbouring values lie about 1 / count apart.
        tolerance = _SLIGHT + 4 / count
        moved = (run_length > 0) & (np.abs(edge - log_threshold) > tolerance)
        return np.where(moved, edge, log_threshold)

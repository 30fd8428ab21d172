"""What each value adds to the errors of generalised Pareto tails that are fitted site by site.

To first order, the error of an estimate is a sum over the values: each one's score, times the
inverse of the Fisher information. Sums within parts of the record then allow for storms that span
steps, and for dependence between the sites.
"""

from typing import NamedTuple

import numpy as np

from . import gpd
from .fitted import ROUNDING, Margins
from .model import as_deviations


class TailErrors(NamedTuple):
    """An array for each of a tail's three parameters. The rate is that of passing the threshold."""

    log_rate: np.ndarray
    log_scale: np.ndarray
    shape: np.ndarray


def steadied(
    given_shape: np.ndarray, shape: np.ndarray, least_variances: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Mends the parts' shares (K, ...) in the errors of the shape, and of the log scale given it.

    The scores of a few large values decide these shares. So their variances come out too small just
    when the tail comes out too light. They also correlate by chance, which in theory they do not.
    """

    def squares(shares: np.ndarray) -> np.ndarray:
        return np.maximum(np.sum(shares**2, axis=0), 1e-300)

    least_given_shape, least_shape = least_variances
    variance = np.maximum(squares(given_shape), least_given_shape)
    if len(shape) > 2:
        given_shape = given_shape - shape * np.sum(given_shape * shape, axis=0) / squares(shape)
    given_shape = given_shape * np.sqrt(variance / squares(given_shape))
    return given_shape, shape * np.sqrt(np.maximum(least_shape / squares(shape), 1))


class TailInfluence:
    """The influence of values on the tails of some margins. `observed` counts each site's."""

    def __init__(self, margins: Margins, observed: np.ndarray, common_shape: bool) -> None:
        assert margins.top is not None
        assert margins.shape is not None
        self.log_top = np.log(margins.top)
        self.shape = margins.shape
        self._observed = observed
        self._excesses = np.rint((observed + 1) / margins.top - 1)
        self._common_shape = common_shape

    @property
    def _excesses_for_shape(self) -> np.ndarray:
        if self._common_shape:
            return np.full(len(self.shape), self._excesses.sum())
        return self._excesses

    def of_rows(self, y: np.ndarray) -> TailErrors:
        """Gives each row's share in each site's errors, from the log Pareto values (rows, I)."""
        is_excess = y > self.log_top + ROUNDING
        log_rate = is_excess / self._excesses - ~np.isnan(y) / self._observed

        row, site = np.nonzero(is_excess)
        of_scale, of_shape = gpd.scores(y[row, site] - self.log_top[site], self.shape[site])
        regular = gpd.regular(self.shape)
        given_shape = np.zeros(y.shape)
        given_shape[row, site] = of_scale * (1 + 2 * regular[site]) / self._excesses[site]

        # The shape learns only from that part of its score which the scale cannot take up.
        shape = np.zeros(y.shape)
        shape[row, site] = of_shape - of_scale / (1 + regular[site])
        if self._common_shape:
            shape[:] = shape.sum(axis=1, keepdims=True)
        shape *= (1 + regular) ** 2 / self._excesses_for_shape
        return TailErrors(log_rate, given_shape - shape / (1 + regular), shape)

    def deviations(self, totals: np.ndarray) -> np.ndarray:
        """Gives the parts' shares (K, 3, I) in the errors, from their sums of `of_rows`.

        No variance falls under that of independent values, inflated as much as their count's is.
        """
        regular = gpd.regular(self.shape)
        log_rate, log_scale, shape = as_deviations(totals).transpose(1, 0, 2)
        rate_variance = 1 / self._excesses - 1 / self._observed
        log_rate = as_deviations(totals[:, 0], rate_variance)
        inflation = np.sum(log_rate**2, axis=0) / rate_variance
        for_shape = inflation.mean() if self._common_shape else inflation
        least_variances = (
            inflation * (1 + 2 * regular) / self._excesses,
            for_shape * (1 + regular) ** 2 / self._excesses_for_shape,
        )
        given_shape, shape = steadied(log_scale + shape / (1 + regular), shape, least_variances)
        return np.stack([log_rate, given_shape - shape / (1 + regular), shape], axis=1)

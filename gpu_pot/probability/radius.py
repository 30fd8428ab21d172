"""The radius of the t mixture: a t vector is a normal one over sqrt(chi-square / df)."""

from functools import lru_cache

import numpy as np
from scipy import special

from ..backends.batch import RADIUS_KNOTS, RADIUS_REACH


@lru_cache(maxsize=256)
def _table(df: float) -> np.ndarray:
    """Gives log2 of the radius's quantiles, at the levels of evenly spaced normal quantiles."""
    z = np.linspace(-RADIUS_REACH, RADIUS_REACH, RADIUS_KNOTS)
    shape = df / 2
    # Each half is inverted from its own tail, which keeps its digits.
    below = z[z < 0]
    above = z[z >= 0]
    gamma = np.concatenate(
        [
            special.gammaincinv(shape, special.ndtr(below)),
            special.gammainccinv(shape, special.ndtr(-above)),
        ]
    )
    # With few degrees of freedom the quantile underflows, and its leading term is exact.
    leading = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape - np.log(shape)
    log_square = np.where(gamma > 1e-100, np.log(np.maximum(gamma, 1e-100) / shape), leading)
    return np.maximum(log_square / (2 * np.log(2)), -1e6)


def radius_tables(df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives a table of the radius for each distinct finite df, and the one that each problem uses.

    The tables are (tables, RADIUS_KNOTS), and hold log2 of the radius against a normal quantile. A
    problem whose df is infinite uses table -1.
    """
    distinct, which = np.unique(df, return_inverse=True)
    tables = [_table(float(value)) for value in distinct if np.isfinite(value)]
    return np.array(tables).reshape(-1, RADIUS_KNOTS), np.where(np.isfinite(df), which, -1)


def radius_factor(distance: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Gives the factor by which the radius shrinks, given that a coordinate passes `distance`.

    The radius has a density in exp(-df r^2 / 2), the event a chance in exp(-(distance r)^2 / 2).
    """
    return 1 / np.hypot(1, distance / np.sqrt(df))

"""The law of a ratio statistic whose objective is not a true likelihood.

It is a sum of weights times independent chi-squares with one degree of freedom.

References
----------
Ruben, H. (1962). Probability content of regions under spherical normal distributions, IV: the
distribution of homogeneous and non-homogeneous quadratic functions of normal variables. Annals of
Mathematical Statistics 33, 542-570.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_LEAST_WEIGHT = 2e-3  # of the largest: lesser ones only slow the series
_MOST_TERMS = 30000


def ratio_weights(
    contrasts: np.ndarray, inverse_hessian: ArrayLike, covariance: ArrayLike
) -> np.ndarray:
    """Gives the weights for a test that these combinations of the parameters are fixed."""
    if_true_likelihood = contrasts @ np.array(inverse_hessian) @ contrasts.T
    actual = contrasts @ np.array(covariance) @ contrasts.T
    return np.linalg.eigvals(np.linalg.solve(if_true_likelihood, actual)).real


def weighted_chi_square_tail(x: float, weights: np.ndarray, freedom: float = math.inf) -> float:
    """Gives the chance that the sum is above x, by Ruben's mixture of chi-squares.

    Weights that are estimated on `freedom` degrees of freedom make each of those an F law.
    """
    if x <= 0:
        return 1.0
    weights = weights[weights > _LEAST_WEIGHT * weights.max()]
    least = weights.min()
    term_count = int(min(40 * weights.max() / least + x / least, _MOST_TERMS))
    k = np.arange(term_count)

    # Each weight contributes the series of (1 - q z)^(-1/2), with q = 1 - least / weight.
    mixture = np.ones(1)
    for share in least / weights:
        logs = special.gammaln(k + 0.5) - special.gammaln(k + 1) + special.xlogy(k, 1 - share)
        series = np.exp(logs) * math.sqrt(share / math.pi)
        mixture = np.convolve(mixture, series)[:term_count]

    df = len(weights) + 2 * k
    if freedom < math.inf:
        tails = special.fdtrc(df, freedom, x / (least * df))
    else:
        tails = special.chdtrc(df, x / least)
    return min(float(mixture @ tails), 1.0)

"""mvPot's normal and t probabilities, and its lattices."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...probability.cdf import mvt_cdf
from ...probability.effort import whole_number
from ...probability.lattice import MAX_POINTS, generating_vector, near_prime
from .conventions import Values

_MOST_DIMENSIONS = 1 << 15


def genVecQMC(p: int, d: int, bt: object = None, gm: object = None) -> dict[str, int | np.ndarray]:
    """Gives a lattice rule. The other functions find their own, and do not need it.

    Parameters
    ----------
    p : int
        The most points.
    d : int
        The dimension.
    bt, gm : optional
        These are accepted and unused.

    Returns
    -------
    dict
        `primeP` is the largest prime that is not above p. `genVec` is the generating vector (d,),
        as fractions of that.
    """
    prime = near_prime(whole_number(p, "p", 1, MAX_POINTS))
    dimension = whole_number(d, "d", 1, _MOST_DIMENSIONS)
    return {"primeP": prime, "genVec": generating_vector(prime, dimension) / prime}


def mvTProbQuasiMonteCarlo(
    p: int = 499,
    upperBound: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    nu: float | None = None,
    genVec: object = None,
    **options: Any,
) -> Values:
    """Gives the chance that a centred multivariate t vector is below some limits.

    Parameters
    ----------
    p : int, default 499
        The number of lattice points for each shift.
    upperBound : array_like of shape (d,)
        The upper limits.
    cov : array_like of shape (d, d)
        The scale matrix.
    nu : float
        The positive degrees of freedom.
    genVec : optional
        It is accepted and unused.
    **options
        `nrep` is the number of shifts, and `seed` is their seed, which is 0 by default.

    Returns
    -------
    ndarray of shape (2,)
        The `estimate`, and its `error`, which is three standard errors.
    """
    if upperBound is None or cov is None or nu is None:
        raise ValueError("upperBound and cov are needed, and for a t probability so is nu")
    shifts = options.get("nrep")
    seed = options.get("seed", 0)
    chance = mvt_cdf(upperBound, np.atleast_2d(cov), nu, points=p, shifts=shifts, seed=seed)
    return Values.of([chance.value, 3 * chance.rel_error * chance.value], ("estimate", "error"))


def mvtNormQuasiMonteCarlo(
    p: int = 499,
    upperBound: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    genVec: object = None,
    **options: Any,
) -> Values:
    """Gives the chance that a centred multivariate normal vector is below some limits.

    Parameters
    ----------
    p : int, default 499
        The number of lattice points for each shift.
    upperBound : array_like of shape (d,)
        The upper limits.
    cov : array_like of shape (d, d)
        The covariance matrix.
    genVec : optional
        It is accepted and unused.
    **options
        `nrep` is the number of shifts, and `seed` is their seed, which is 0 by default.

    Returns
    -------
    ndarray of shape (2,)
        The `estimate`, and its `error`, which is three standard errors.
    """
    return mvTProbQuasiMonteCarlo(p, upperBound, cov, math.inf, **options)

"""mvPot's draws of Pareto and max-stable processes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...backends import NotPositiveDefiniteError, get_backend
from ...backends.hashing import Draws
from ...hints import Seed
from ...probability.boxes import make_boxes
from ...probability.effort import kernel_seed, whole_number
from ...processes.rates import joint_rate
from ...simulation.events import simulate
from ...simulation.fields import ExactField, draw_radius
from ...simulation.max_stable import simulate_max_stable
from ...simulation.rejection import by_rejection
from ...simulation.sampler import MOST_DRAWS
from .conventions import LagFunction, Values, brown_resnick, extremal_t, plain_sites


def simulPareto(
    n: int,
    loc: ArrayLike,
    vario: LagFunction,
    nCores: int = 1,
    cl: object = None,
    *,
    seed: Seed = None,
) -> list[np.ndarray]:
    """Draws Brown-Resnick Pareto events whose mean is above 1.

    Parameters
    ----------
    n : int
        The number of draws.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    nCores, cl : optional
        These are accepted and unused.
    seed : int, numpy.random.Generator or None, optional
        The default draws afresh. R's `set.seed` has no effect.

    Returns
    -------
    list of ndarray
        Each event's values (I,), on the unit Pareto scale.
    """
    return list(simulate(brown_resnick(vario), plain_sites(loc), n, "mean", seed))


def simulBrownResnick(
    n: int,
    loc: ArrayLike,
    vario: LagFunction,
    nCores: int = 1,
    cl: object = None,
    *,
    seed: Seed = None,
) -> list[np.ndarray]:
    """Draws exact max-stable Brown-Resnick fields.

    Parameters
    ----------
    n : int
        The number of draws.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    nCores, cl : optional
        These are accepted and unused.
    seed : int, numpy.random.Generator or None, optional
        The default draws afresh. R's `set.seed` has no effect.

    Returns
    -------
    list of ndarray
        Each field's values (I,), with unit Frechet margins.
    """
    return list(simulate_max_stable(brown_resnick(vario), plain_sites(loc), n, seed=seed))


def rExtremalStudentParetoProcess(
    n: int,
    Sigma: ArrayLike,
    nu: float,
    normalize: bool = False,
    matchol: object = None,
    trunc: bool = True,
    *,
    seed: Seed = None,
) -> Values:
    """Draws extremal-t Pareto events whose maximum is above 1.

    Parameters
    ----------
    n : int
        The number of draws.
    Sigma : array_like of shape (I, I)
        The covariance of the Gaussian field. Only its correlation matters.
    nu : float
        The positive degrees of freedom.
    normalize : bool, default False
        Whether to multiply the events by the extremal coefficient of all the sites.
    matchol : optional
        It is accepted and unused.
    trunc : bool, default True
        Whether a negative value becomes 0.
    seed : int, numpy.random.Generator or None, optional
        The default draws afresh. R's `set.seed` has no effect.

    Returns
    -------
    ndarray of shape (n, I)
        The events, with the share of proposals that were kept as the attribute `accept_rate`.
    """
    backend = get_backend("numpy")
    model = extremal_t(nu)
    correlation = make_boxes(backend, 0, Sigma, None, None, nu).corr[0]
    matrix = 1 - correlation
    try:
        field = ExactField(backend, model, matrix, backend.cholesky(model.field_cov(np, matrix)))
    except NotPositiveDefiniteError:
        raise ValueError("Sigma is not positive definite") from None
    draws = Draws(backend, kernel_seed(seed))
    accepted = []

    def propose(count: int) -> np.ndarray:
        """Proposes the roots x^(1 / nu), which keep their signs, from the sum risk."""
        k = (draws.uniform(count) * field.size).astype(int)
        residual, to_k = field.draw_residuals(draws, k)
        root = 1 - to_k + residual / draw_radius(draws, nu + 1, count) / math.sqrt(nu + 1)
        root /= root.max(axis=1, keepdims=True)
        positive_root = np.maximum(root, 0)
        kept = draws.uniform(count) * (positive_root**nu).sum(axis=1) < 1
        accepted.append(kept)
        return (positive_root if trunc else root)[kept]

    root = by_rejection(field, whole_number(n, "n", 1, MOST_DRAWS), propose, "the max")
    level = 1.0
    if normalize:
        level = joint_rate(backend, model, matrix, np.ones(field.size), False, 0).value
    events = level * np.sign(root) * np.abs(root) ** nu / draws.uniform(len(root), 1)
    return Values.of(events, accept_rate=np.concatenate(accepted).mean())

"""mvPot's likelihoods and its gradient score."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backends import get_backend
from ...dependence.sites import check_levels
from ...doubts import warn
from ...estimators.functions import censored_objective, gradient_score, spectral_nll
from ...estimators.given_events import blaming, given_events, total_at
from ...estimators.objective import about_integrals
from ...estimators.score import DenseScore
from ...estimators.score_weights import ScoreWeights
from ...estimators.spectral import spectral_constants
from ...probability.effort import whole_number
from ...processes.process import Process
from ...simulation.chances import exponent_measure
from .conventions import (
    LagFunction,
    Likelihood,
    Values,
    brown_resnick,
    event_rows,
    extremal_t,
    plain_sites,
)

_FORMS = ("mgp", "poisson", "binom")


def _checked_forms(likelihood: str | Sequence[str]) -> tuple[str, ...]:
    forms = (likelihood,) if isinstance(likelihood, str) else tuple(likelihood)
    if not forms or not set(forms) <= set(_FORMS):
        raise ValueError(f"likelihood must be among {', '.join(_FORMS)}, not {likelihood!r}")
    return forms


def _in_form(form: str, conditional: float, count: int, measure: float, ntot: int | None) -> float:
    """Turns the conditional likelihood of `count` events into another form, among `ntot` rows."""
    if form == "mgp":
        return conditional
    row_count = whole_number(ntot, "ntot", count, 1 << 60)
    without_normaliser = conditional - count * math.log(measure)
    if form == "poisson":
        return without_normaliser + row_count * measure
    if measure >= 1:
        raise ValueError("the threshold is too low for the binomial likelihood: raise it")
    return without_normaliser - (row_count - count) * math.log1p(-measure)


def _censored(
    x: np.ndarray,
    loc: ArrayLike,
    model: Process,
    u: ArrayLike,
    points: int,
    likelihood: str | Sequence[str],
    ntot: int | None,
    relative: bool,
    options: dict[str, Any],
) -> float | Values:
    """`relative` gives the likelihood of x / u, which is how mvPot's constant arises."""
    forms = _checked_forms(likelihood)
    sites = plain_sites(loc)
    threshold = check_levels(u, x.shape[1], "u")
    shifts = options.get("nrep")
    seed = options.get("seed", 0)
    objective = censored_objective(x, sites, model, threshold, points, shifts, seed)
    with blaming(model):
        log_contributions, log_measures = objective.factors(model)
    warn(*about_integrals(objective.count_degenerate()))

    is_complete = ~np.isnan(objective.events.y).any(axis=1)
    if is_complete.any():
        measure = math.exp(log_measures[is_complete][0])
    else:  # no event has needed the measure of all the sites
        measure = exponent_measure(threshold, sites, model, points, shifts, seed=seed)
    count = len(log_contributions)
    conditional = float(log_measures.sum() - log_contributions.sum())
    if relative:
        log_threshold = np.log(threshold)
        conditional -= count * log_threshold.mean() + np.sum((x > threshold) * log_threshold)

    in_order = tuple(form for form in _FORMS if form in forms)
    values = [_in_form(form, conditional, count, measure, ntot) for form in in_order]
    if len(forms) > 1:
        return Values.of(values, in_order, ExponentMeasure=measure)
    if "rpytools" in sys.modules:  # R converts only a plain float to a number
        return float(values[0])
    value = Likelihood(values[0])
    value.ExponentMeasure = measure
    return value


def censoredLikelihoodBR(
    obs: ArrayLike,
    loc: ArrayLike,
    vario: LagFunction,
    u: ArrayLike,
    p: int = 499,
    vec: object = None,
    nCores: int = 1,
    cl: object = None,
    likelihood: str | Sequence[str] = "mgp",
    ntot: int | None = None,
    **options: Any,
) -> float | Values:
    """Gives the negative censored log-likelihood of the Brown-Resnick model.

    It is `censored_nll` less (N + the number of values above u) log u.

    Parameters
    ----------
    obs : array_like of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    u : float or array_like of shape (I,)
        The threshold, on the unit Pareto scale. Events with no value above it are left out.
    p : int, default 499
        The number of lattice points for each shift.
    vec, nCores, cl : optional
        These are accepted and unused.
    likelihood : one of "mgp", "poisson", "binom", or a sequence of them, default "mgp"
        The form of the likelihood. The last two also use how many rows do not exceed.
    ntot : int, optional
        The number of all rows, extreme or not, which those two forms need.
    **options
        `nrep` is the number of shifts, and `seed` is their seed, which is 0 by default.

    Returns
    -------
    float or ndarray
        One value for each form, with the exponent measure as the attribute `ExponentMeasure`.

    Examples
    --------
    >>> from gpu_pot.compat import censoredLikelihoodBR
    >>> loc = [[1, 1], [2, 1], [1, 2], [2, 2]]
    >>> obs = [[30, 2, 3, 4], [3, 25, 40, 1], [2, 3, 1, 50]]
    >>> round(censoredLikelihoodBR(obs, loc, lambda h: sum(h**2) ** 0.5 / 2, 10), 1)
    15.9
    """
    model = brown_resnick(vario)
    return _censored(event_rows(obs), loc, model, u, p, likelihood, ntot, True, options)


def censoredLikelihood(
    obs: ArrayLike,
    loc: ArrayLike,
    vario: LagFunction,
    u: ArrayLike,
    p: int = 499,
    vec: object = None,
    nCores: int = 1,
    cl: object = None,
) -> float | Values:
    """Gives `censoredLikelihoodBR`, under its earlier name.

    Parameters
    ----------
    obs : array_like of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    u : float or array_like of shape (I,)
        The threshold, on the unit Pareto scale. Events with no value above it are left out.
    p : int, default 499
        The number of lattice points for each shift.
    vec, nCores, cl : optional
        These are accepted and unused.

    Returns
    -------
    float
        The negative censored log-likelihood.
    """
    return censoredLikelihoodBR(obs, loc, vario, u, p)


def censoredLikelihoodXS(
    obs: ArrayLike,
    loc: ArrayLike,
    corrFun: LagFunction,
    nu: float,
    u: ArrayLike,
    p: int = 499,
    vec: object = None,
    nCores: int = 1,
    cl: object = None,
    likelihood: str | Sequence[str] = "mgp",
    ntot: int | None = None,
    std: bool = False,
    **options: Any,
) -> float | Values:
    """Gives the negative censored log-likelihood of the extremal-t model.

    Parameters
    ----------
    obs : array_like of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    corrFun : callable
        The correlation, as a function of one lag vector (k,).
    nu : float
        The positive degrees of freedom.
    u : float or array_like of shape (I,)
        The threshold, on the unit Pareto scale. Events with no value above it are left out.
    p : int, default 499
        The number of lattice points for each shift.
    vec, nCores, cl : optional
        These are accepted and unused.
    likelihood : one of "mgp", "poisson", "binom", or a sequence of them, default "mgp"
        The form of the likelihood. The last two also use how many rows do not exceed.
    ntot : int, optional
        The number of all rows, extreme or not, which those two forms need.
    std : bool, default False
        Whether to give the likelihood of obs / u, where u is one number.
    **options
        `nrep` is the number of shifts, and `seed` is their seed, which is 0 by default.

    Returns
    -------
    float or ndarray
        One value for each form, with the exponent measure as the attribute `ExponentMeasure`.
    """
    x = np.maximum(event_rows(obs), 0)  # draws with trunc=False can be negative
    relative = std and np.size(u) == 1
    return _censored(x, loc, extremal_t(nu, corrFun), u, p, likelihood, ntot, relative, options)


def spectralLikelihood(
    obs: ArrayLike, loc: ArrayLike, vario: LagFunction, nCores: int = 1, cl: object = None
) -> float:
    """Gives the negative spectral log-likelihood of the Brown-Resnick model, less a constant.

    Parameters
    ----------
    obs : array_like of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    nCores, cl : optional
        These are accepted and unused.

    Returns
    -------
    float
        (N log det S + the sum of z' inv(S) z) / 2, with the first site as the reference.
    """
    value = spectral_nll(obs, plain_sites(loc), brown_resnick(vario))
    y = np.log(event_rows(obs))
    first_observed = y[np.arange(len(y)), np.argmin(np.isnan(y), axis=1)]
    # Our constants take the highest site as the reference, and mvPot's take the first.
    constants = spectral_constants(y) - np.nanmax(y, axis=1) + first_observed
    return value - float(np.sum(constants))


def scoreEstimation(
    obs: ArrayLike,
    loc: ArrayLike,
    vario: LagFunction,
    weightFun: Callable[..., ArrayLike] | None = None,
    dWeightFun: Callable[..., ArrayLike] | None = None,
    nCores: int = 1,
    cl: object = None,
    **arguments: Any,
) -> float:
    """Gives the mean gradient score of the Brown-Resnick model.

    Parameters
    ----------
    obs : array_like of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    loc : array_like of shape (I, k)
        The sites' coordinates. A data frame's columns are taken as they are.
    vario : callable
        The semivariogram, as a function of one lag vector (k,).
    weightFun, dWeightFun : callable, optional
        Functions of one event (I,), which give the weights w and their derivatives dw/dx. With
        neither, the weights are w1 for the sum, and the threshold `u` must be given.
    nCores, cl : optional
        These are accepted and unused.
    **arguments
        These go to both functions.

    Returns
    -------
    float
        A mean over the events. Lower is better.
    """
    sites = plain_sites(loc)
    model = brown_resnick(vario)
    if weightFun is None or dWeightFun is None:
        if weightFun is not dWeightFun or "u" not in arguments:
            raise ValueError("give weightFun and dWeightFun, or neither and a threshold u")
        return gradient_score(obs, sites, model, arguments["u"])

    events = given_events(obs, sites, "sum", None)
    x = np.exp(events.y)

    def on_each_event(function: Callable[..., ArrayLike]) -> np.ndarray:
        return np.array([np.broadcast_to(function(row, **arguments), row.shape) for row in x])

    weights = ScoreWeights.of(events, on_each_event(weightFun) / x, on_each_event(dWeightFun))
    return total_at(DenseScore(get_backend(None), events, model, weights), model) / len(x)

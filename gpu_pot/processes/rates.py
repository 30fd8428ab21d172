"""The rates at which any, or all, of a set of sites exceed their levels.

The region of such events is split by the site k that is highest (for any) or lowest (for all)
against its level. Each part is a normal or t probability, over the level of k.
"""

import math

import numpy as np

from ..backends import Backend, get_backend, on_host
from ..dependence.coordinates import named_sites
from ..dependence.names import site_levels
from ..doubts import warn
from ..hints import Array, BySite, Seed, SitesLike
from ..memory import refusing_without_memory
from ..probability.cdf import Probability, answer
from ..probability.sampling import DEGENERATE, Effort, kernel_seed
from .process import Process, check_model, factorise

_NUMBERS_PER_CALL = 1 << 22  # fixed, so that every backend has the same shifts
_LARGEST_RARE_CHANCE = 0.2  # in one time step, that still counts as extreme
_SLIGHT_SHARE = 0.01  # of the rate, which doubtful terms may hold without making it doubtful
_FEW_SITES = 32
_POINTS_FOR_FEW_SITES = 8191  # few terms average few errors, and cost little
_LARGEST_LOG = 709  # that exp can take without overflow
_MEMORY_REMEDY = "ask about fewer sites"


def _seen_from(
    backend: Backend, model: Process, matrix: Array, log_levels: Array, k: Array
) -> tuple[Array, Array]:
    """Gives, from each of the sites k, the limits and the covariance of the others' residual."""
    xp = backend.xp
    k = k[:, None]
    positions = xp.arange(matrix.shape[0] - 1)
    others = positions + xp.astype(positions >= k, xp.int64)
    to_k = matrix[k, others]
    cov = model.residual_cov(xp, matrix[others[:, :, None], others[:, None, :]], to_k, to_k)
    limits = model.from_log(xp, log_levels[others] - log_levels[k], to_k)
    return limits, cov


def _sum_of_terms(
    logs: np.ndarray, errors: np.ndarray, converged: np.ndarray, backend: Backend
) -> Probability:
    """Adds independent estimates, and warns if those that did not converge matter."""
    log = float(np.logaddexp.reduce(logs))
    shares = np.exp(logs - log) if log > -math.inf else np.zeros(len(logs))
    trusted = bool(shares[~converged].sum() < _SLIGHT_SHARE)
    if not trusted:
        where = f"in {np.sum(~converged)} of its {len(logs)} terms"
        warn(f"The rate did not converge: {where}, {DEGENERATE}.")
    value = math.exp(log) if log < _LARGEST_LOG else math.inf
    return Probability(value, log, float(np.linalg.norm(errors * shares)), trusted, backend.name)


def joint_rate(
    backend: Backend,
    model: Process,
    matrix: Array,
    levels: np.ndarray,
    every: bool,
    seed: Seed,
    points: int | None = None,
    shifts: int | None = None,
) -> Probability:
    """Gives the rate at which every site, or else any, exceeds its level. `matrix` is G."""
    site_count = len(levels)
    logs = -np.log(levels)
    errors = np.zeros(site_count)
    converged = np.ones(site_count, dtype=bool)
    first_seed = kernel_seed(seed)
    if site_count == 1:
        return _sum_of_terms(logs, errors, converged, backend)

    log_levels = backend.asarray(np.log(levels))
    terms_per_call = max(_NUMBERS_PER_CALL // site_count**2, 1)
    for start in range(0, site_count, terms_per_call):
        part = slice(start, min(start + terms_per_call, site_count))
        k = backend.xp.arange(part.start, part.stop)
        limits, cov = _seen_from(backend, model, matrix, log_levels, k)
        # The residual is symmetric: passing a limit is as likely as staying below its negative.
        upper = -limits if every else limits
        effort = Effort.checked(None, points, None, shifts, "auto", None, first_seed + start)
        problem = (upper, cov, None, None, model.radius_df)
        terms = answer(problem, effort, backend, gradient=False, warns=False)
        logs[part] += on_host(terms["log"])
        errors[part] = on_host(terms["rel_error"])
        converged[part] = on_host(terms["converged"])
    return _sum_of_terms(logs, errors, converged, backend)


def _valid_matrix(backend: Backend, model: Process, sites: np.ndarray) -> Array:
    """Gives G, once a factorisation has shown that it is a semivariogram matrix."""
    return factorise(backend, check_model(model), sites, "a joint rate", _MEMORY_REMEDY)[0]


@refusing_without_memory(_MEMORY_REMEDY)
def exponent_measure(
    threshold: BySite,
    sites: SitesLike,
    model: Process,
    points: int | None = None,
    shifts: int | None = None,
    *,
    seed: Seed = 0,
    backend: str | None = None,
) -> float:
    """Gives the rate at which any site exceeds its threshold.

    For the Brown-Resnick model, with S as in its intensity, this is

        L(u) = sum over k of normal_cdf(log(u_i / u_k) + G_ik, for i other than k; S) / u_k

    Parameters
    ----------
    threshold : float, array_like of shape (I,), or mapping by site
        The thresholds u, on the unit Pareto scale.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : BrownResnick or ExtremalT
        The model, with a value for every parameter.
    points : int, optional
        Lattice points for each shift of each term. The default is 8,191 up to 32 sites, else 509.
    shifts : int, optional
        Independent shifts of the lattice. The default is 10.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the shifts. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works.

    Returns
    -------
    float
        The rate in one time step. At a threshold of 1 it is the sites' extremal coefficient.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> round(gp.exponent_measure(1, [[0, 0], [20, 0]], model), 3)
    1.683
    """
    engine = get_backend(backend, sites)
    places, names = named_sites(sites)
    levels = site_levels(threshold, len(places), names)
    matrix = _valid_matrix(engine, model, places)
    if points is None and len(places) <= _FEW_SITES:
        points = _POINTS_FOR_FEW_SITES
    rate = joint_rate(engine, model, matrix, levels, False, seed, points=points, shifts=shifts)
    return float(rate.value)


@refusing_without_memory(_MEMORY_REMEDY)
def exceedance_probability(
    levels: BySite,
    sites: SitesLike,
    model: Process,
    *,
    of: str = "any",
    seed: Seed = 0,
    backend: str | None = None,
) -> Probability:
    """Gives the chance, in one time step, that any or all of the sites exceed their levels.

    Parameters
    ----------
    levels : float, array_like of shape (I,), or mapping by site
        The levels on the unit Pareto scale, where a site exceeds the level T once in T steps.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : BrownResnick or ExtremalT
        The model, with a value for every parameter.
    of : one of "any" or "all", default "any"
        How many of the sites must exceed.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the lattice's shifts. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works.

    Returns
    -------
    Probability
        The chance as `value`, with its Monte Carlo error.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> both = gp.exceedance_probability(100, [[0, 0], [20, 0]], model, of="all")
    >>> round(both.value, 5)
    0.00317
    """
    if of not in ("any", "all"):
        raise ValueError(f"of must be 'any' or 'all', not {of!r}")
    engine = get_backend(backend, sites)
    places, names = named_sites(sites)
    by_site = site_levels(levels, len(places), names, "level")
    matrix = _valid_matrix(engine, model, places)
    chance = joint_rate(engine, model, matrix, by_site, of == "all", seed)
    if chance.value > 1 or by_site.min() < 1:
        raise ValueError(
            "these levels are too low for a model of extremes: they are nearly always met"
        )
    commonest = max(chance.value, 1 / by_site.min())
    if len(by_site) > 1 and commonest > _LARGEST_RARE_CHANCE:
        warn(
            f"these levels are passed in {commonest:.0%} of the time steps. That is not extreme, "
            "so the answer may be far off"
        )
    return chance

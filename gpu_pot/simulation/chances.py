"""The chance that any or all of some sites exceed their levels: by a formula, or else by draws."""

import numpy as np

from .. import work
from ..backends import Backend, get_backend
from ..dependence.coordinates import named_sites
from ..dependence.names import site_levels
from ..doubts import warn
from ..hints import Array, BySite, Seed, SitesLike
from ..memory import refusing_without_memory
from ..probability.cdf import Probability
from ..processes.pareto import check_pareto_model
from ..processes.process import Process, check_model, factorise
from ..processes.rates import FEW_SITES, POINTS_FOR_FEW_SITES, joint_rate
from .events import sampler_for

_LARGEST_RARE_CHANCE = 0.2  # in one time step, that still counts as extreme
_MEMORY_REMEDY = "ask about fewer sites"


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
        The default is the first that works, or for small work the CPU.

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
    engine = get_backend(backend, sites, work=work.of_measure(sites))
    places, names = named_sites(sites)
    levels = site_levels(threshold, len(places), names)
    model = check_pareto_model(model, "an exponent measure")
    matrix = _valid_matrix(engine, model, places)
    if points is None and len(places) <= FEW_SITES:
        points = POINTS_FOR_FEW_SITES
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
    model : Process
        The model, with a value for every parameter.
    of : one of "any" or "all", default "any"
        How many of the sites must exceed.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the lattice's shifts. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.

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
    engine = get_backend(backend, sites, work=work.of_measure(sites))
    places, names = named_sites(sites)
    by_site = site_levels(levels, len(places), names, "level")
    matrix = _valid_matrix(engine, model, places)
    too_low = "these levels are too low for a model of extremes: they are nearly always met"
    if by_site.min() < 1:
        raise ValueError(too_low)
    chance = model.joint_chance(engine, matrix, by_site, of == "all", seed)
    if chance is None:
        chance = sampler_for(model, engine, places).chance_of_any(by_site, seed)
    if chance.value > 1:
        raise ValueError(too_low)
    commonest = 1 / by_site.min()
    if not model.fades:  # a rate stands for a chance only while it is small
        commonest = max(commonest, chance.value)
    if len(by_site) > 1 and commonest > _LARGEST_RARE_CHANCE:
        warn(
            f"these levels are passed in {commonest:.0%} of the time steps. That is not extreme, "
            "so the answer may be far off"
        )
    return chance

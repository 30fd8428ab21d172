"""Draws of any model's events."""

import functools
from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import work
from ..backends import Backend, deliver, get_backend
from ..backends.hashing import Draws
from ..dependence.coordinates import named_sites
from ..dependence.names import site_numbers
from ..dependence.sites import Names, check_levels
from ..doubts import warn
from ..hints import Array, Seed, SitesLike
from ..memory import check_memory, refusing_without_memory
from ..probability.effort import kernel_seed, whole_number
from ..probability.neighbours import check_neighbours
from ..processes.gaussian_copula import GaussianCopula
from ..processes.inverted import InvertedBrownResnick
from ..processes.pareto import ParetoProcess
from ..processes.process import Process, check_model
from ..processes.risk import Risk
from ..processes.risks import RiskLike, make_risk
from ..processes.vetting import vet
from .censored import NO_SITES, SiteValues
from .gaussian import gaussian_sampler
from .inverted_at_scale import inverted_sampler
from .pareto import ParetoSampler
from .sampler import MOST_DRAWS, Sampler

_BYTES_PER_VALUE = 24  # over all the arrays that hold the draws


@functools.singledispatch
def make_sampler(
    model: Process, backend: Backend, sites: np.ndarray, neighbors: int | None
) -> Sampler:
    """Gives the model's sampler at these sites. It is exact unless `neighbors` is given."""
    raise ValueError(f"the {model.title} has no sampler")


make_sampler.register(ParetoProcess, ParetoSampler)
make_sampler.register(GaussianCopula, gaussian_sampler)
make_sampler.register(InvertedBrownResnick, inverted_sampler)


def sampler_for(
    model: Process, backend: Backend, sites: np.ndarray, neighbors: int | None = None
) -> Sampler:
    """Checks a user's model and `neighbors`, and gives the sampler."""
    vet(check_model(model).variogram, sites)
    return make_sampler(model, backend, sites, check_neighbours(neighbors))


def _site_values(values: object, name: str, site_count: int, names: Names) -> SiteValues:
    if values is None:
        return NO_SITES
    if not isinstance(values, Mapping) or not values:
        raise ValueError(f"{name} must map at least one site to its value")
    logs = np.log(check_levels(list(values.values()), len(values), f"a {name} value"))
    return SiteValues(site_numbers(values, site_count, names), logs)


def draw_logs(
    sampler: Sampler,
    risk: Risk,
    n: int,
    seed: Seed,
    intensity: ArrayLike | None = None,
    given: Mapping[Hashable, float] | None = None,
    names: Names = None,
    censored: Mapping[Hashable, float] | None = None,
) -> Array:
    """Draws the logs of n events, as (n, I). The arguments are those of `simulate`."""
    backend = sampler.backend
    draws = Draws(backend, kernel_seed(seed))
    needed = _BYTES_PER_VALUE * n * sampler.size
    check_memory(backend, needed, f"{n:,} draws", "ask for fewer at a time")
    known = _site_values(given, "given", sampler.size, names)
    limits = _site_values(censored, "censored", sampler.size, names)
    if intensity is not None and (given is not None or censored is not None):
        raise ValueError(f"give intensity or {'given' if given else 'censored'}, not both")
    if np.isin(limits.sites, known.sites).any():
        raise ValueError("a site cannot be both given and censored")
    with backend.quiet():
        if censored is not None:
            y = sampler.events_censored(risk, draws, n, known, limits)
        elif given is not None:
            y = sampler.events_given(risk, draws, n, *known)
        elif intensity is not None:
            if np.size(intensity) not in (1, n):
                raise ValueError(f"intensity must be one number, or one for each of the {n} draws")
            y = sampler.events_of_size(risk, draws, np.log(check_levels(intensity, n, "intensity")))
        else:
            y = sampler.events(risk, draws, n)
    warn(*sampler.about_approximation())
    return y


@refusing_without_memory("ask for fewer draws at a time, or give neighbors=30")
def simulate(
    model: Process,
    sites: SitesLike,
    n: int,
    risk: RiskLike = "sum",
    seed: Seed = 0,
    log: bool = False,
    *,
    intensity: ArrayLike | None = None,
    given: Mapping[Hashable, float] | None = None,
    censored: Mapping[Hashable, float] | None = None,
    neighbors: int | None = None,
    backend: str | None = None,
) -> np.ndarray:
    """Draws exact events of a model: those with r(x) > 1 on the unit Pareto scale.

    A model whose dependence fades has no value under 1. So with a sum, a mean or the max as the
    risk, its draws are ordinary time steps, and make a whole record.

    Parameters
    ----------
    model : Process
        The model, with a value for every parameter.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    n : int
        The number of events.
    risk : str, Lp, WeightedSum, Site or callable, default "sum"
        The risk r. Its names are "sum", "mean", "max" and "min". A function takes one event's
        values (I,), and must have r(c x) = c r(x).
    seed : int, numpy.random.Generator or None, default 0
        A whole number gives the same events on every backend. None draws fresh ones.
    log : bool, default False
        Whether to give log x, which does not underflow where dependence is weak.
    intensity : float or array_like of shape (n,), optional
        The value of r(x), for all draws or for each. A fading model takes it for the max only.
    given : mapping, optional
        The values of some sites on the unit Pareto scale, by name or position. The draws are
        conditional on those, and on r(x) > 1.
    censored : mapping, optional
        Likewise, for sites that are known only to lie at or under these values.
    neighbors : int, optional
        Makes the draws approximate, with each site conditioned on this many others by Vecchia's
        method. No I x I array is then formed. For a fading model, a warning states the error.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.

    Returns
    -------
    ndarray of shape (n, I)
        The events, or their logs. It is a CuPy array if `sites` is one.

    References
    ----------
    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika 105, 575-592.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> x = gp.simulate(model, [[0, 0], [5, 0], [0, 8]], 1000, risk="max")
    >>> x.shape, bool(x.max(axis=1).min() > 1)
    ((1000, 3), True)
    """
    engine = get_backend(backend, sites, work=work.of_fields(n, sites, each=3))
    places, names = named_sites(sites)
    n = whole_number(n, "n", 0, MOST_DRAWS)
    risk = make_risk(risk, len(places), names)
    sampler = sampler_for(model, engine, places, neighbors)
    y = draw_logs(sampler, risk, n, seed, intensity, given, names, censored)
    with engine.quiet():
        return deliver(engine, y if log else engine.xp.exp(y), sites)

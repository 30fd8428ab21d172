"""Exact draws of r-Pareto processes, in log space.

An event is an angle x / r(x), times an independent unit Pareto size. For a weighted sum, the angle
is the process seen from a site that is drawn by its weight. Other risks follow by rejection.
"""

import math
from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, deliver, get_backend
from ..backends.hashing import Draws
from ..dependence.coordinates import named_sites
from ..dependence.names import site_numbers
from ..dependence.neighbours import check_neighbours
from ..dependence.sites import Names, check_levels
from ..doubts import warn
from ..hints import Array, Seed, SitesLike
from ..memory import check_memory, refusing_without_memory
from ..probability.bivariate import log_sum
from ..probability.sampling import kernel_seed, whole_number
from ..processes.process import Process, check_model
from ..processes.risk import Risk
from ..processes.risks import RiskLike, make_risk
from .fields import Field, draw_radius, make_field
from .rejection import by_rejection

MOST_DRAWS = 1 << 40
_BYTES_PER_VALUE = 24  # over all the arrays that hold the draws
_ROUNDING = 1e-6  # by which a log risk may pass its envelope


def draw_angles(field: Field, risk: Risk, draws: Draws, n: int) -> Array:
    """Draws log(x / r(x)) as (n, I). The proposals are those of a sum that bounds the risk."""
    backend = field.backend
    xp = backend.xp
    model = field.model
    log_weights = risk.log_envelope(field.size)
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    site_cdf = backend.asarray(cumulative / cumulative[-1])
    log_envelope = backend.asarray(log_weights)

    def propose(count: int) -> Array:
        k = xp.searchsorted(site_cdf, draws.uniform(count))
        residual, to_k = field.draw_residuals(draws, k)
        y = model.to_log(xp, residual / draw_radius(draws, model.radius_df, count), to_k)
        log_risk = risk.log(backend, y)
        angles = y - log_risk[:, None]
        if risk.linear:
            return angles
        log_chance = log_risk - log_sum(backend, y + log_envelope)
        if bool(xp.any(log_chance > _ROUNDING)):
            raise ValueError("simulation needs a risk that does not fall when a site's value rises")
        return angles[xp.log(draws.uniform(count)) < log_chance]

    return by_rejection(field, n, propose, f"the {risk}")


def _draw_given(
    field: Field, risk: Risk, draws: Draws, n: int, sites: np.ndarray, logs: np.ndarray
) -> Array:
    """Draws the logs of events that have these log values at these sites.

    Seen from the first given site k, the others fix part of the residual. Kriging corrects a free
    draw to agree with them.
    """
    backend = field.backend
    xp = backend.xp
    model = field.model
    k = backend.asarray(sites[:1], np.int64)
    others = backend.asarray(sites[1:], np.int64)
    to_k = field.semivariogram_from(k)[0]
    known = model.from_log(xp, backend.asarray(logs[1:] - logs[0]), to_k[others])

    # Each known value adds a degree of freedom to a t law, and changes its scale.
    df = model.radius_df + len(sites) - 1
    scale = 1.0
    kriging_weights = xp.zeros((0, field.size))
    if len(sites) > 1:
        cov = model.residual_cov(xp, field.semivariogram_from(others), to_k[others], to_k)
        precision = backend.invert(cov[:, others])[0]
        kriging_weights = precision @ cov
        if df < math.inf:
            squared_length = float(xp.sum(known * (precision @ known)))
            scale = math.sqrt((model.radius_df + squared_length) / df)

    def propose(count: int) -> Array:
        free, _ = field.draw_residuals(draws, xp.broadcast_to(k, (count,)))
        free = free * (scale / draw_radius(draws, df, count))
        residual = free + (known - free[:, others]) @ kriging_weights
        y = model.to_log(xp, residual, to_k) + float(logs[0])
        y[:, backend.asarray(sites, np.int64)] = backend.asarray(logs)
        return y[risk.log(backend, y) > 0]

    remedy = f"Each draw must also have the {risk} above the threshold: give higher values"
    return by_rejection(field, n, propose, "the given values", remedy)


def field_for_draws(
    backend: Backend, model: Process, sites: np.ndarray, neighbors: int | None
) -> Field:
    """Makes the Gaussian field, and warns where `neighbors` makes it approximate."""
    neighbors = check_neighbours(neighbors)
    if neighbors is not None:
        warn(f"the draws are approximate: each site depends on {neighbors} neighbours")
    return make_field(backend, check_model(model), sites, neighbors)


def draw_pareto(
    field: Field,
    risk: Risk,
    n: int,
    seed: Seed,
    intensity: ArrayLike | None = None,
    given: Mapping[Hashable, float] | None = None,
    names: Names = None,
) -> Array:
    """Draws the logs of n events, as (n, I). The arguments are those of `simulate`."""
    backend = field.backend
    draws = Draws(backend, kernel_seed(seed))
    needed = _BYTES_PER_VALUE * n * field.size
    check_memory(backend, needed, f"{n:,} draws", "ask for fewer at a time")
    with backend.quiet():
        if given is not None:
            if not isinstance(given, Mapping) or not given:
                raise ValueError("given must map at least one site to its value")
            if intensity is not None:
                raise ValueError("give intensity or given, not both")
            logs = np.log(check_levels(list(given.values()), len(given), "a given value"))
            return _draw_given(field, risk, draws, n, site_numbers(given, field.size, names), logs)
        if intensity is None:
            return draw_angles(field, risk, draws, n) - backend.xp.log(draws.uniform(n, 1))
        if np.size(intensity) not in (1, n):
            raise ValueError(f"intensity must be one number, or one for each of the {n} draws")
        log_size = np.log(check_levels(intensity, n, "intensity"))[:, None]
        return draw_angles(field, risk, draws, n) + backend.asarray(log_size)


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
    neighbors: int | None = None,
    backend: str | None = None,
) -> np.ndarray:
    """Draws exact events of an r-Pareto process: those with r(x) > 1 on the unit Pareto scale.

    Parameters
    ----------
    model : BrownResnick or ExtremalT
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
        The value of r(x), for all draws or for each. By default it is unit Pareto.
    given : mapping, optional
        The values of some sites on the unit Pareto scale, by name or position. The draws are
        conditional on those, and on r(x) > 1.
    neighbors : int, optional
        Makes the draws approximate, with each site conditioned on this many others by Vecchia's
        method. No I x I array is then formed.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works.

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
    engine = get_backend(backend, sites)
    places, names = named_sites(sites)
    n = whole_number(n, "n", 0, MOST_DRAWS)
    risk = make_risk(risk, len(places), names)
    field = field_for_draws(engine, model, places, neighbors)
    y = draw_pareto(field, risk, n, seed, intensity, given, names)
    with engine.quiet():
        return deliver(engine, y if log else engine.xp.exp(y), sites)

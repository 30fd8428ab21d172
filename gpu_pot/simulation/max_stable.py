"""Exact max-stable fields, by extremal functions.

Site by site, a Poisson process proposes functions, and one is kept only if it stays below the
field at every earlier site. Most fail next door, so each is first drawn at a few near earlier
sites, and only the survivors are completed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backends import deliver, get_backend
from ..backends.hashing import Draws
from ..backends.max_stable import NEAR_SITES, FieldLaw
from ..dependence.coordinates import named_sites
from ..hints import Array, Seed, SitesLike
from ..memory import check_memory, refusing_without_memory
from ..probability.effort import kernel_seed, whole_number
from ..processes.pareto import check_pareto_model
from ..processes.process import Process
from .fields import Field, draw_radius, make_field
from .sampler import MOST_DRAWS

_NUMBERS_PER_SET = 1 << 23  # of fields drawn together; fixed, so that every backend draws alike
_BYTES_PER_VALUE = 16


class _NearSites(NamedTuple):
    """The earlier sites that are nearest to a site k, with the law of the residual there."""

    sites: Array
    upper_factor: Array  # of the residual's covariance at these sites
    kriging_weights: Array  # from these sites to all


class ExtremalFunctions(NamedTuple):
    """Functions that are the highest of their fields at site k."""

    rows: Array  # which field each belongs to
    k: Array
    logs: Array  # (functions, I)


def _near_sites(field: Field, k: int, to_k: Array) -> _NearSites:
    backend = field.backend
    xp = backend.xp
    # Rounded, so that the ties of a grid fall alike on every backend.
    near = xp.argsort(xp.astype(to_k[:k], xp.float32), stable=True)[:NEAR_SITES]
    cov = field.model.residual_cov(xp, field.semivariogram_from(near), to_k[near], to_k)
    upper_factor = xp.matrix_transpose(backend.cholesky(cov[:, near]))
    return _NearSites(near, upper_factor, backend.invert(cov[:, near])[0] @ cov)


def law_for_kernel(field: Field) -> FieldLaw:
    """Lays out a Brown-Resnick field on the host, as a compiled kernel takes it."""
    size = field.size
    semivariogram = np.ascontiguousarray(field.semivariogram_from(np.arange(size)))
    factor = field.backend.cholesky(field.model.field_cov(np, semivariogram))
    law = FieldLaw(
        factor=np.ascontiguousarray(np.pad(np.tril(factor), ((0, 0), (0, -size % NEAR_SITES)))),
        semivariogram=semivariogram,
        near=np.zeros((size, NEAR_SITES), dtype=np.int64),
        near_factor=np.zeros((size, NEAR_SITES, NEAR_SITES)),
        kriging=np.zeros((size, size, NEAR_SITES)),
    )
    for k in range(1, size):
        near = _near_sites(field, k, semivariogram[k])
        count = len(near.sites)
        law.near[k, :count] = near.sites
        law.near_factor[k, :count, :count] = near.upper_factor.T
        law.kriging[k, :, :count] = near.kriging_weights.T
    return law


def _add_site(
    field: Field,
    draws: Draws,
    logs: Array,
    k: int,
    ceiling: Array,
    added: list[ExtremalFunctions] | None,
) -> None:
    """Raises the log fields (n, I) by those functions that reach their maximum at site k."""
    xp = field.backend.xp
    model = field.model
    to_k = field.semivariogram_from(xp.full((1,), k, dtype=xp.int64))[0]
    near = _near_sites(field, k, to_k) if k else None

    unfinished = xp.arange(logs.shape[0])
    arrival = xp.zeros(logs.shape[0])  # of the Poisson process: a function's height is 1 / arrival
    while True:
        arrival = arrival - xp.log(draws.uniform(unfinished.shape[0]))
        high_enough = -xp.log(arrival) > logs[unfinished, k]
        unfinished = unfinished[high_enough]
        arrival = arrival[high_enough]
        if not unfinished.shape[0]:
            return

        rows = unfinished
        log_height = -xp.log(arrival)[:, None]
        radius = draw_radius(draws, model.radius_df, rows.shape[0])
        if near is not None:
            at_near = draws.normal(rows.shape[0], near.sites.shape[0]) @ near.upper_factor
            y = log_height + model.to_log(xp, at_near / radius, to_k[near.sites])
            survives = xp.all(y < logs[rows[:, None], near.sites], axis=1)
            rows = rows[survives]
            log_height = log_height[survives]
            radius = radius[survives]
            at_near = at_near[survives]

        gaussian = field.draw(draws, rows.shape[0])
        residual = model.residual(xp, gaussian, gaussian[:, k, None], to_k)
        if near is not None:
            residual = residual + (at_near - residual[:, near.sites]) @ near.kriging_weights
        y = log_height + model.to_log(xp, residual / radius, to_k)
        so_far = logs[rows]
        kept = xp.all(y[:, :k] < so_far[:, :k], axis=1) & xp.all(y <= ceiling[rows], axis=1)
        logs[rows] = xp.where(kept[:, None], xp.maximum(y, so_far), so_far)
        if added is not None:
            added.append(ExtremalFunctions(rows[kept], xp.full_like(rows, k)[kept], y[kept]))


def complete_fields(
    field: Field,
    draws: Draws,
    logs: Array,
    ceiling: Array | float = math.inf,
    added: list[ExtremalFunctions] | None = None,
    floor: Array | None = None,
) -> None:
    """Raises the log fields (n, I) by all the functions whose logs stay below the `ceiling`.

    The ceiling is one number, or has the shape of `logs`. `added` collects the functions. A field
    that ends under its `floor` (n, I) at some site is given up there, and made infinite.
    """
    backend = field.backend
    ceiling = backend.xp.broadcast_to(backend.asarray(ceiling), logs.shape)
    with backend.quiet(), backend.linear_algebra(logs.shape[0] * field.size**2 / 10):
        for k in range(field.size):
            _add_site(field, draws, logs, k, ceiling, added)
            if floor is not None:
                logs[logs[:, k] < floor[:, k]] = math.inf


def draw_max_stable(field: Field, n: int, seed: Seed, ceiling: float = math.inf) -> Array:
    """Draws the logs of n fields, made of those functions whose logs stay below `ceiling`."""
    backend = field.backend
    needed = _BYTES_PER_VALUE * n * field.size
    check_memory(backend, needed, f"{n:,} fields", "ask for fewer at a time")
    draws = Draws(backend, kernel_seed(seed))
    fields_per_set = max(_NUMBERS_PER_SET // field.size, 1)
    logs = backend.xp.full((n, field.size), -math.inf)
    for start in range(0, n, fields_per_set):
        complete_fields(field, draws, logs[start : start + fields_per_set], ceiling)
    return logs


@refusing_without_memory("ask for fewer fields at a time, or fewer sites")
def simulate_max_stable(
    model: Process, sites: SitesLike, n: int, seed: Seed = 0, *, backend: str | None = None
) -> np.ndarray:
    """Draws exact max-stable fields, whose extremes follow the model.

    Parameters
    ----------
    model : BrownResnick or ExtremalT
        The model, with a value for every parameter.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    n : int
        The number of fields.
    seed : int, numpy.random.Generator or None, default 0
        A whole number gives the same fields on every backend. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works.

    Returns
    -------
    ndarray of shape (n, I)
        The fields, with unit Frechet margins. It is a CuPy array if `sites` is one.

    References
    ----------
    Dombry, C., Engelke, S. and Oesting, M. (2016). Exact simulation of max-stable processes.
    Biometrika 103, 303-317.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> z = gp.simulate_max_stable(model, [[0, 0], [5, 0], [0, 8]], 10_000)
    >>> (1 / z).mean(axis=0).round(1)  # 1 / z is a standard exponential
    array([1., 1., 1.])
    """
    engine = get_backend(backend, sites)
    n = whole_number(n, "n", 0, MOST_DRAWS)
    field = make_field(
        engine, check_pareto_model(model, "max-stable fields"), named_sites(sites)[0], None
    )
    return deliver(engine, engine.xp.exp(draw_max_stable(field, n, seed)), sites)

"""Exact max-stable fields, by extremal functions.

Site by site, a Poisson process proposes functions, and one is kept only if it stays below the
field at every earlier site. Most fail next door, so each is first drawn at a few near earlier
sites, and only the survivors are completed.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import work
from ..backends import deliver, get_backend
from ..backends.extremal import ExtremalKernel
from ..backends.hashing import Draws, Proposals, mix
from ..backends.max_stable import MOST_SITES, NEAR_SITES, FieldLaw
from ..dependence.coordinates import named_sites
from ..hints import Array, Seed, SitesLike
from ..memory import check_memory, refusing_without_memory
from ..probability.effort import kernel_seed, whole_number
from ..probability.radius import radius_tables
from ..processes.pareto import check_pareto_model
from ..processes.process import Process
from .fields import ExactField, exact_field, radius_quantile
from .sampler import MOST_DRAWS

_NUMBERS_PER_SET = 1 << 23  # of fields that array code draws together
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


Collected = list[ExtremalFunctions]


def _near_sites(field: ExactField, k: int, to_k: Array) -> _NearSites:
    backend = field.backend
    xp = backend.xp
    # Rounded, so that the ties of a grid fall alike on every backend.
    near = xp.argsort(xp.astype(to_k[:k], xp.float32), stable=True)[:NEAR_SITES]
    cov = field.model.residual_cov(xp, field.semivariogram_from(near), to_k[near], to_k)
    upper_factor = xp.matrix_transpose(backend.cholesky(cov[:, near]))
    return _NearSites(near, upper_factor, backend.invert(cov[:, near])[0] @ cov)


def law_for_kernel(exact: ExactField) -> FieldLaw:
    """Lays out a field on the host, as the compiled kernels take it."""
    size = exact.size
    to_host = exact.backend.to_host
    semivariogram = np.ascontiguousarray(to_host(exact.matrix))
    factor = to_host(exact.upper_factor).T
    field = ExactField(get_backend("numpy"), exact.model, semivariogram, factor)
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


class Completer:
    """Adds extremal functions to the fields of one law. Its kernel and its arrays draw alike."""

    def __init__(self, field: ExactField) -> None:
        self.field = field

    @cached_property
    def _kernel(self) -> ExtremalKernel | None:
        field = self.field
        if not field.backend.has_jobs or field.size > MOST_SITES:
            return None
        law = law_for_kernel(field)
        form = field.model.residual_form(law.semivariogram)
        if form is None:
            return None
        df = field.model.radius_df
        radii = None if df == math.inf else radius_tables(np.array([df]))[0]
        # A site needs a function of its own about as often as it is extreme with no neighbour.
        to_nearest = law.semivariogram[np.arange(field.size), law.near[:, 0]]
        functions = 1 + np.sum(1 - field.model.exceedance_at(to_nearest, math.inf))
        return ExtremalKernel(field.backend, law, form, radii, float(functions))

    def _radius(self, proposals: Proposals, count: int) -> Array:
        backend = self.field.backend
        df = self.field.model.radius_df
        if df == math.inf:
            return backend.xp.ones((count, 1))
        return radius_quantile(backend, df, proposals.uniform(proposals.RADIUS, 1))

    def _add_site(
        self, keys: Array, logs: Array, k: int, ceiling: Array, added: Collected | None
    ) -> None:
        """Raises the log fields (n, I) by those functions that reach their maximum at site k."""
        field = self.field
        xp = field.backend.xp
        model = field.model
        to_k = field.matrix[k]
        near = _near_sites(field, k, to_k) if k else None

        unfinished = xp.arange(logs.shape[0])
        arrival = xp.zeros(logs.shape[0])  # of the Poisson process: a height is 1 / arrival
        for attempt in itertools.count():
            proposals = Proposals.at(field.backend, keys[unfinished], k, attempt)
            arrival = arrival + proposals.exponential()
            high_enough = -xp.log(arrival) > logs[unfinished, k]
            unfinished = unfinished[high_enough]
            arrival = arrival[high_enough]
            proposals = proposals.take(high_enough)
            if not unfinished.shape[0]:
                return

            rows = unfinished
            log_height = -xp.log(arrival)[:, None]
            radius = self._radius(proposals, rows.shape[0])
            if near is not None:
                at_near = proposals.normal(0, near.sites.shape[0]) @ near.upper_factor
                y = log_height + model.to_log(xp, at_near / radius, to_k[near.sites])
                survives = xp.all(y < logs[rows[:, None], near.sites], axis=1)
                rows = rows[survives]
                log_height = log_height[survives]
                radius = radius[survives]
                at_near = at_near[survives]
                proposals = proposals.take(survives)

            gaussian = proposals.normal(proposals.FIELD, field.size) @ field.upper_factor
            residual = model.residual(xp, gaussian, gaussian[:, k, None], to_k)
            if near is not None:
                residual = residual + (at_near - residual[:, near.sites]) @ near.kriging_weights
            y = log_height + model.to_log(xp, residual / radius, to_k)
            so_far = logs[rows]
            kept = xp.all(y[:, :k] < so_far[:, :k], axis=1) & xp.all(y <= ceiling[rows], axis=1)
            logs[rows] = xp.where(kept[:, None], xp.maximum(y, so_far), so_far)
            if added is not None:
                added.append(ExtremalFunctions(rows[kept], xp.full_like(rows, k)[kept], y[kept]))

    def complete(
        self,
        draws: Draws,
        logs: Array,
        ceiling: Array,
        added: Collected | None = None,
        floor: Array | None = None,
    ) -> None:
        """Raises the log fields (n, I) by all the functions whose logs stay below the `ceiling`.

        The ceiling is (I,), or has the shape of `logs`. `added` collects the functions. A field
        that ends under its `floor` (n, I) at some site is given up there, and made infinite.
        """
        field = self.field
        backend = field.backend
        xp = backend.xp
        count = logs.shape[0]
        first_key = draws.keys(count)
        ceiling = backend.asarray(ceiling)
        if added is None and self._kernel is not None:
            self._kernel.complete(logs, ceiling, floor, first_key)
            return

        keys = mix(xp.arange(count, dtype=xp.uint64) + np.uint64(first_key))
        ceiling = xp.broadcast_to(ceiling, logs.shape)
        # The functions that are collected name their fields by row, so those go in one set.
        at_once = max(_NUMBERS_PER_SET // field.size if added is None else count, 1)
        with backend.quiet(), backend.linear_algebra(min(count, at_once) * field.size**2 / 10):
            for start, k in itertools.product(range(0, count, at_once), range(field.size)):
                rows = slice(start, start + at_once)
                some = logs[rows]
                self._add_site(keys[rows], some, k, ceiling[rows], added)
                if floor is not None:
                    some[some[:, k] < floor[rows, k]] = math.inf


def draw_max_stable(field: ExactField, n: int, seed: Seed, ceiling: float = math.inf) -> Array:
    """Draws the logs of n fields, made of those functions whose logs stay below `ceiling`."""
    backend = field.backend
    needed = _BYTES_PER_VALUE * n * field.size
    check_memory(backend, needed, f"{n:,} fields", "ask for fewer at a time")
    logs = backend.xp.full((n, field.size), -math.inf)
    Completer(field).complete(Draws(backend, kernel_seed(seed)), logs, np.full(field.size, ceiling))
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
        The default is the first that works, or for small work the CPU.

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
    engine = get_backend(backend, sites, work=work.of_fields(n, sites, each=20))
    n = whole_number(n, "n", 0, MOST_DRAWS)
    process = check_pareto_model(model, "max-stable fields")
    field = exact_field(engine, process, named_sites(sites)[0])
    return deliver(engine, engine.xp.exp(draw_max_stable(field, n, seed)), sites)

"""Exact max-stable fields, by extremal functions (Dombry, Engelke and Oesting, 2016).

Site by site, a Poisson process proposes functions, and one is kept only if it stays below the
field at every earlier site. Most fail next door, so each is first drawn at a few near earlier
sites, and only the survivors are completed.
"""

import math
from typing import Any

import numpy as np

from ..backends import deliver, get_backend
from ..backends.batch import Array
from ..backends.hashing import Draws
from ..dependence.coordinates import named_sites
from ..dependence.lags import check_memory
from ..memory import refusing_without_memory
from ..probability.sampling import kernel_seed, whole_number
from ..processes.process import Process, check_model
from .fields import Field, draw_radius, make_field

_NEAR = 8
_PIECE = 1 << 23  # numbers in one set of fields; fixed, so that every backend draws alike


def _add_site(field: Field, draws: Draws, logs: Array, k: int, ceiling: float) -> None:
    backend, xp, model = field.backend, field.backend.xp, field.model
    site = xp.full((1,), k, dtype=xp.int64)
    to_k = field.to_sites(site)[0]
    if k:
        # Rounded, so that the ties of a grid fall alike on every backend.
        near = xp.argsort(xp.astype(to_k[:k], xp.float32), stable=True)[:_NEAR]
        cov = model.residual_cov(xp, field.to_sites(near), to_k[near], to_k)
        factor = xp.matrix_transpose(backend.cholesky(cov[:, near]))
        gain = backend.invert(cov[:, near])[0] @ cov

    rows, arrival = xp.arange(logs.shape[0]), xp.zeros(logs.shape[0])
    while True:
        arrival = arrival - xp.log(draws.uniform(rows.shape[0]))
        higher = -xp.log(arrival) > logs[rows, k]
        rows, arrival = rows[higher], arrival[higher]
        if not rows.shape[0]:
            return
        hopeful, level = rows, -xp.log(arrival)[:, None]
        radius = draw_radius(draws, model.radius_df, rows.shape[0])
        if k:
            first = draws.normal(rows.shape[0], near.shape[0]) @ factor
            y = level + model.to_log(xp, first / radius, to_k[near])
            below = xp.all(y < logs[rows[:, None], near], axis=1)
            hopeful, level, radius, first = (a[below] for a in (rows, level, radius, first))
        whole = field.draw(draws, hopeful.shape[0])
        residual = model.residual(xp, whole, whole[:, k, None], to_k)
        if k:
            residual = residual + (first - residual[:, near]) @ gain
        y, old = level + model.to_log(xp, residual / radius, to_k), logs[hopeful]
        kept = xp.all(y[:, :k] < old[:, :k], axis=1) & (xp.max(y, axis=1) <= ceiling)
        logs[hopeful] = xp.where(kept[:, None], xp.maximum(y, old), old)


def draw_max_stable(field: Field, n: int, seed: Any, ceiling: float = math.inf) -> Array:
    """The logs of n fields, made of those functions whose logs stay below `ceiling`."""
    backend = field.backend
    check_memory(backend, 16 * n * field.size, f"{n:,} fields", "ask for fewer at a time")
    draws, step = Draws(backend, kernel_seed(seed)), max(_PIECE // field.size, 1)
    logs = backend.xp.full((n, field.size), -math.inf)
    with backend.quiet(), backend.linear_algebra(min(n, step) * field.size**2 / 10):
        for start, k in np.ndindex(-(-n // step), field.size):
            _add_site(field, draws, logs[start * step : (start + 1) * step], k, ceiling)
    return logs


@refusing_without_memory("ask for fewer fields at a time, or fewer sites")
def simulate_max_stable(
    model: Process, sites: Any, n: int, seed: Any = 0, *, backend: str | None = None
) -> Any:
    """n exact max-stable fields with unit Frechet margins, as (n, I)."""
    engine, n = get_backend(backend, sites), whole_number(n, "n", 0, 1 << 40)
    field = make_field(engine, check_model(model), named_sites(sites)[0], None)
    return deliver(engine, engine.xp.exp(draw_max_stable(field, n, seed)), sites)

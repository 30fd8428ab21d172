"""The rates at which any, or all, of a set of sites exceed their levels.

Split the region by the site k that is highest (for any) or lowest (for all) against its level.
Each part is a normal or t probability over the level of k.
"""

import math
from typing import Any

import numpy as np

from ..backends import Backend, get_backend, on_host
from ..backends.batch import Array
from ..dependence.coordinates import named_sites
from ..dependence.names import site_levels
from ..doubts import warn
from ..memory import refusing_without_memory
from ..probability.cdf import Probability, answer
from ..probability.sampling import DEGENERATE, Effort, kernel_seed
from ..simulation.fields import ExactField, make_field
from .process import Process, check_model

_PIECE = 1 << 22  # numbers in one call; fixed, so that every backend has the same shifts
_RARE = 0.2  # the largest chance in one time step that still counts as extreme
_SLIGHT_SHARE = 0.01  # of the rate, which doubtful terms may hold without making it doubtful


def joint_rate(
    backend: Backend,
    model: Process,
    matrix: Array,
    levels: np.ndarray,
    every: bool,
    seed: Any,
    points: int | None = None,
    shifts: int | None = None,
) -> Probability:
    """Gives the rate at which every site, or else any, exceeds its level."""
    xp, count = backend.xp, len(levels)
    logs, errors, step = -np.log(levels), np.zeros(count), max(_PIECE // count**2, 1)
    seed, log_levels = kernel_seed(seed), backend.asarray(np.log(levels))
    converged = np.ones(count, dtype=bool)
    for start in range(0, count * (count > 1), step):
        k = xp.arange(start, min(start + step, count))[:, None]
        others = xp.arange(count - 1) + xp.astype(xp.arange(count - 1) >= k, xp.int64)
        to_k = matrix[k, others]
        cov = model.residual_cov(xp, matrix[others[:, :, None], others[:, None, :]], to_k, to_k)
        limits = model.from_log(xp, log_levels[others] - log_levels[k], to_k)
        # The residual is symmetric: passing a limit is as likely as staying below its negative.
        inputs = -limits if every else limits, cov, None, None, model.radius_df
        effort = Effort.checked(None, points, None, shifts, "auto", None, seed + start)
        terms = answer(inputs, effort, backend, gradient=False, warns=False)
        logs[start : start + step] += on_host(terms["log"])
        errors[start : start + step] = on_host(terms["rel_error"])
        converged[start : start + step] = on_host(terms["converged"])
    log = float(np.logaddexp.reduce(logs))
    shares = np.exp(logs - log) if log > -math.inf else np.zeros(count)
    trusted = bool(shares[~converged].sum() < _SLIGHT_SHARE)
    if not trusted:
        where = f"in {np.sum(~converged)} of its {count} terms"
        warn(f"The rate did not converge: {where}, {DEGENERATE}.")
    error = float(np.linalg.norm(errors * shares))
    value = math.exp(log) if log < 709 else math.inf
    return Probability(value, log, error, trusted, backend.name)


def _checked_matrix(backend: Backend, model: Process, sites: np.ndarray) -> Array:
    field = make_field(backend, check_model(model), sites, None)
    assert isinstance(field, ExactField)
    return field.matrix


@refusing_without_memory("ask about fewer sites")
def exponent_measure(
    threshold: Any,
    sites: Any,
    model: Process,
    points: int | None = None,
    shifts: int | None = None,
    *,
    seed: Any = 0,
    backend: str | None = None,
) -> float:
    """The rate at which any site exceeds its threshold on the unit Pareto scale.

    `threshold` is one number or one for each site. At 1 this is the sites' extremal coefficient.
    """
    engine, (places, names) = get_backend(backend, sites), named_sites(sites)
    levels, matrix = (
        site_levels(threshold, len(places), names),
        _checked_matrix(engine, model, places),
    )
    if points is None and len(places) <= 32:  # few terms average few errors, and cost little
        points = 8191
    return joint_rate(
        engine, model, matrix, levels, False, seed, points=points, shifts=shifts
    ).value


@refusing_without_memory("ask about fewer sites")
def exceedance_probability(
    levels: Any,
    sites: Any,
    model: Process,
    *,
    of: str = "any",
    seed: Any = 0,
    backend: str | None = None,
) -> Probability:
    """The chance, in one time step, that "any" or "all" of the sites exceed their levels.

    Levels are on the unit Pareto scale, where a site exceeds the level T once in T steps.
    """
    if of not in ("any", "all"):
        raise ValueError(f"of must be 'any' or 'all', not {of!r}")
    engine, (places, names) = get_backend(backend, sites), named_sites(sites)
    levels, matrix = (
        site_levels(levels, len(places), names, "level"),
        _checked_matrix(engine, model, places),
    )
    found = joint_rate(engine, model, matrix, levels, of == "all", seed)
    if found.value > 1 or levels.min() < 1:
        raise ValueError(
            "these levels are too low for a model of extremes: they are nearly always met"
        )
    commonest = max(found.value, 1 / levels.min())
    if len(levels) > 1 and commonest > _RARE:
        warn(
            f"these levels are passed in {commonest:.0%} of the time steps. That is not extreme, "
            "so the answer may be far off"
        )
    return found

"""The rates at which any, or all, of some sites exceed their levels, in an r-Pareto process.

The region of such events is split by the site k that is highest (for any) or lowest (for all)
against its level. Each part is a normal or t probability, over the level of k.
"""

import math
from typing import Protocol

import numpy as np

from ..backends import Backend, on_host
from ..doubts import warn
from ..hints import Array, Namespace, Seed
from ..probability.cdf import Probability
from ..probability.effort import Effort, kernel_seed
from ..probability.sampling import DEGENERATE
from ..probability.solving import answer

_NUMBERS_PER_CALL = 1 << 22  # fixed, so that every backend has the same shifts
_SLIGHT_SHARE = 0.01  # of the rate, which doubtful terms may hold without making it doubtful
FEW_SITES = 32
POINTS_FOR_FEW_SITES = 8191  # few terms average few errors, and cost little
_LARGEST_LOG = 709  # that exp can take without overflow


class ResidualLaw(Protocol):
    """What these rates need of an r-Pareto process. `ParetoProcess` explains it."""

    @property
    def radius_df(self) -> float: ...

    def residual_cov(
        self, xp: Namespace, between: Array, row_to_k: Array, column_to_k: Array
    ) -> Array: ...

    def from_log(self, xp: Namespace, log: Array, to_k: Array) -> Array: ...


def _seen_from(
    backend: Backend, model: ResidualLaw, matrix: Array, log_levels: Array, k: Array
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
    model: ResidualLaw,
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

"""Draws of the sites that are known only to lie under some values."""

from typing import NamedTuple

import numpy as np

from ..backends.hashing import Draws
from ..hints import Array
from ..probability.effort import kernel_seed
from ..probability.particles.truncated import draw_truncated


class SiteValues(NamedTuple):
    """Some sites by position, and a log value on the unit Pareto scale for each."""

    sites: np.ndarray
    logs: np.ndarray


NO_SITES = SiteValues(np.zeros(0, dtype=int), np.zeros(0))


def complete_censored(
    draws: Draws, count: int, cov: Array, known: Array, limits: Array, df: float
) -> Array:
    """Draws a normal or t vector whose first entries are known, and whose others are under limits.

    `cov` is the scale matrix of both, and the result is (count, both).
    """
    backend = draws.backend
    xp = backend.xp
    size = known.shape[0]
    mean = xp.zeros(limits.shape)
    left = cov[size:, size:]
    if size:
        precision = backend.invert(cov[:size, :size].copy())[0]
        weights = precision @ cov[:size, size:]
        mean = known @ weights
        left = left - cov[size:, :size] @ weights
        # Each known value adds a degree of freedom to a t law, and changes its scale.
        left = left * (1 + (float(known @ precision @ known) - size) / (df + size))
    inputs = (limits, (left + left.T) / 2, None, mean, df + size)
    censored = draw_truncated(backend, count, inputs, kernel_seed(draws.keys(1)), approximate=True)
    return xp.concat([xp.broadcast_to(known, (count, size)), censored], axis=1)

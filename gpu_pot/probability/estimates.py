"""The answers for a flat batch of boxes, filled in as each is solved."""

import math

from ..backends.base import Backend
from ..backends.batch import Array
from .bivariate import log_sum
from .boxes import Boxes


class Estimates:
    """Gradients are on the correlation scale, in the order of the boxes' `index`."""

    def __init__(self, boxes: Boxes, gradient: bool) -> None:
        xp, (n, d) = boxes.backend.xp, boxes.upper.shape
        self.log = boxes.backend.asarray([-math.inf, 0.0])[boxes.backend.asarray(~boxes.empty, int)]
        self.rel_error = xp.zeros(n)
        self.d_lower: Array = xp.zeros((n, d)) if gradient else None
        self.d_upper: Array = xp.zeros((n, d)) if gradient else None
        self.d_cov: Array = xp.zeros((n, d, d)) if gradient else None


def over_shifts(backend: Backend, logs: Array) -> tuple[Array, Array]:
    """The log of the mean over shifts, and the standard error of that mean over its value."""
    xp, shifts = backend.xp, logs.shape[1]
    log = log_sum(backend, logs) - math.log(shifts)
    with backend.quiet():
        excess = xp.where(xp.isfinite(log)[:, None], xp.expm1(logs - log[:, None]), 0.0)
    return log, xp.sqrt(xp.sum(excess**2, axis=1) / max(shifts * (shifts - 1), 1))

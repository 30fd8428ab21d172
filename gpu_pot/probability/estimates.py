"""The answers for a flat batch of boxes, filled in as each is solved."""

import math

import numpy as np

from ..backends.base import Backend
from ..hints import Array, Namespace
from .bivariate import log_sum
from .boxes import Boxes


def log_of_rest(xp: Namespace, log: Array) -> Array:
    """Gives log(1 - p) from log(p), with no cancellation at either end."""
    return xp.where(log < -math.log(2), xp.log1p(-xp.exp(log)), xp.log(-xp.expm1(log)))


class Estimates:
    """The answers so far for n boxes in d dimensions.

    Attributes
    ----------
    log, rel_error
        The log of each probability, and its standard error, (n,).
    has_gradient
        Whether gradients are wanted. Without it the next three attributes do not exist.
    d_lower, d_upper, d_cov
        The gradients of `log`, (n, d), (n, d) and (n, d, d). They are on the correlation scale, in
        the order of the boxes' `index`.
    doubts
        Maps each reason for distrust, in words, to the problems that it applies to.
    """

    def __init__(self, boxes: Boxes, gradient: bool) -> None:
        backend = boxes.backend
        xp = backend.xp
        n, d = boxes.upper.shape
        self.backend = backend
        # An empty box has probability 0, and one with no limits 1. Neither is solved later.
        self.log: Array = backend.asarray([-math.inf, 0.0])[backend.asarray(~boxes.empty, int)]
        self.rel_error: Array = xp.zeros(n)
        self.has_gradient = gradient
        if gradient:
            self.d_lower: Array = xp.zeros((n, d))
            self.d_upper: Array = xp.zeros((n, d))
            self.d_cov: Array = xp.zeros((n, d, d))
        self.doubts: dict[str, np.ndarray] = {}

    def doubt(self, ids: np.ndarray, reason: str) -> None:
        """Records that these problems, if there are any, cannot be called converged."""
        if len(ids):
            self.doubts[reason] = ids

    def clear_slopes(self, ids: np.ndarray) -> None:
        """Sets the gradients of these problems to zero, if there are any."""
        if self.has_gradient:
            at = self.backend.asarray(ids, np.int64)
            self.d_lower[at] = 0.0
            self.d_upper[at] = 0.0
            self.d_cov[at] = 0.0

    def take_complement(self, ids: np.ndarray) -> None:
        """Turns these answers for a probability p into those for 1 - p."""
        xp = self.backend.xp
        at = self.backend.asarray(ids, np.int64)
        with self.backend.quiet():
            log = self.log[at]
            log_rest = log_of_rest(xp, log)
            odds = xp.where(log_rest > -math.inf, xp.exp(log - log_rest), 0.0)
        self.log[at] = log_rest
        self.rel_error[at] = self.rel_error[at] * odds
        if self.has_gradient:
            self.d_lower[at] = self.d_lower[at] * -odds[:, None]
            self.d_upper[at] = self.d_upper[at] * -odds[:, None]
            self.d_cov[at] = self.d_cov[at] * -odds[:, None, None]


def over_shifts(backend: Backend, logs: Array) -> tuple[Array, Array]:
    """Gives the log of the mean over shifts, and the standard error of that mean over its value.

    `logs` is (n, shifts), and both results are (n,).
    """
    xp = backend.xp
    shifts = logs.shape[1]
    log = log_sum(backend, logs) - math.log(shifts)
    with backend.quiet():
        excess = xp.where(xp.isfinite(log)[:, None], xp.expm1(logs - log[:, None]), 0.0)
    return log, xp.sqrt(xp.sum(excess**2, axis=1) / max(shifts * (shifts - 1), 1))

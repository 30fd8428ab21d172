"""Boxes in very many dimensions, by Vecchia's approximation. No d x d array is formed."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends import Backend, NotPositiveDefiniteError, get_backend, on_host
from ..boxes import as_numbers, as_vectors, broadcast_shape, checked_df, checked_limits
from ..effort import Effort, kernel_seed
from ..reliability import log_tail
from .covariances import Covariance, MatrixCovariance, SiteCovariance
from .estimation import UNEVEN, estimate, estimate_once
from .laws import SparseLaw
from .propagation import MOST_SWEEPS, Box, propagate
from .vecchia import Vecchia, approximate

_LARGE_CHANGE = 0.4  # of the log, which is a factor of 1.5
_BIASED = (
    "with twice as many neighbors it changes by over half, so the approximation may be far off. "
    "Raise neighbors"
)
_NEAR_ONE = (
    "it is so near 1 that the particles seldom leave the box, so its complement may be far too "
    "small. Leave out neighbors"
)
_LEAST_EXITS = 30  # that the particles must expect, for a complement to be trusted


class Large(NamedTuple):
    """One problem of a batch, with its bounded coordinates alone."""

    covariance: Covariance
    box: Box  # on the standard scale
    is_empty: bool


class LargeAnswer(NamedTuple):
    log: float
    error: float
    bias: float
    doubt: str | None


def site_covariance(function: object, sites: object) -> SiteCovariance:
    """Checks the arguments `cov` and `sites`, where either asks for a function of sites."""
    if not callable(function) or sites is None:
        raise ValueError("sites go with a cov that is a function: give both, or neither")
    places = as_numbers(get_backend("numpy"), on_host(sites), "sites")
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or not places.size or not np.isfinite(places).all():
        raise ValueError(f"sites must be finite coordinates of shape (d, k), not {places.shape}")
    return SiteCovariance(places, function)


def large_problems(inputs: tuple[object, ...]) -> tuple[tuple[int, ...], Callable[[int], Large]]:
    """Checks upper, cov, lower, mean and df. Gives the batch's shape, and each flat problem."""
    host = get_backend("numpy")
    upper, cov, lower, mean, df = map(on_host, inputs)
    vectors = as_vectors(host, upper, lower, mean)
    degrees = checked_df(host, df)
    if isinstance(cov, Covariance):
        cov_shape: tuple[int, ...] = (cov.size, cov.size)
        shape = broadcast_shape(cov_shape, vectors, degrees)
        covariances = [cov]
    else:
        matrices = as_numbers(host, cov, "cov")
        cov_shape = matrices.shape
        shape = broadcast_shape(cov_shape, vectors, degrees)
        if not all(math.isfinite(extreme(matrices, initial=0)) for extreme in (np.min, np.max)):
            raise ValueError("cov has a NaN or infinite entry")
        covariances = [MatrixCovariance(matrices[at]) for at in np.ndindex(cov_shape[:-2])]
    which = np.broadcast_to(np.arange(len(covariances)).reshape(cov_shape[:-2]), shape)
    limits = checked_limits(host, vectors, (*shape, cov_shape[-1]))

    def problem(flat: int) -> Large:
        at = np.unravel_index(flat, shape)
        covariance = covariances[which[at]]
        variances = covariance.variances()
        if not np.all((variances > 0) & (variances < math.inf)):
            raise ValueError("with neighbors, every variance of cov must be positive and finite")
        high, low, centre = (each[at] for each in limits)
        sd = np.sqrt(variances)
        box = Box((low - centre) / sd, (high - centre) / sd, np.broadcast_to(degrees, shape)[at])
        bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        if len(bounded) < covariance.size:
            covariance = covariance.take(bounded)
        return Large(covariance, box.take(bounded), bool(np.any(low == high)))

    return shape, problem


class Approximations:
    """Solves problems in turn. Those that share a covariance share its approximation."""

    def __init__(self, backend: Backend, neighbors: int) -> None:
        self._backend = backend
        self._neighbors = neighbors
        self._latest: tuple[Covariance, Vecchia] | None = None

    def _of(self, covariance: Covariance) -> Vecchia:
        if self._latest is None or self._latest[0] is not covariance:
            try:
                self._latest = covariance, approximate(self._backend, covariance, self._neighbors)
            except NotPositiveDefiniteError:
                raise ValueError(
                    "cov is not positive definite among some neighbours, which the approximation "
                    "needs. If it is valid but very smooth, add a small nugget to its diagonal"
                ) from None
        return self._latest[1]

    def solve(self, problem: Large, effort: Effort) -> LargeAnswer:
        """Gives the log of P, or of 1 - P, with its sampling error and the size of its bias."""
        backend = self._backend
        vecchia = self._of(problem.covariance)
        box = problem.box.take(vecchia.order)
        law = SparseLaw(backend, vecchia.law)
        guide = propagate(law, box, MOST_SWEEPS)
        log, error, _, share = result = estimate(law, box, guide, effort)

        # If the bias at least halves as the neighbours double, it is at most twice this change.
        fewer = replace(effort, shifts=max(effort.shifts // 2, 2), seed=kernel_seed(effort.seed, 1))
        finer = estimate_once(SparseLaw(backend, vecchia.finer), box, guide, fewer, share)
        bias = 2 * abs(finer.log - log)
        is_biased = not bias / 2 <= _LARGE_CHANGE + 2 * math.hypot(error, finer.error)
        doubt = UNEVEN if result.is_uneven else _BIASED if is_biased else None

        # No particle may reach the rare corners that hold 1 - P.
        count = effort.points * effort.shifts
        exits = np.exp(log_tail(np.r_[box.upper, -box.lower], np.array(box.df))).sum()
        error = math.hypot(error, min(exits, 1 / count))
        if not effort.complement:
            return LargeAnswer(log, error, bias, doubt)
        rest = max(-math.expm1(log), 1e-300)
        odds = math.exp(log) / rest
        doubt = _NEAR_ONE if rest * count < _LEAST_EXITS else doubt if odds > 1e-17 else None
        return LargeAnswer(math.log(rest), error * odds, bias * odds, doubt)

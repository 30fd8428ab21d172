"""The probability of one box, from runs of particles."""

import math
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..effort import Effort, kernel_seed, rounding_error
from .laws import OrderedLaw
from .propagation import Box, Guide
from .resampling import WIDE, ParticleFilter, Runs

# The shares of a one-sided factor that are tried in turn. The first suits strong dependence.
SHARES = (0.25, 0.7)
_WIDE_SPREAD = 0.5  # of the runs' logs, from which the second is tried
_MOST_SPREAD = 1.2  # beyond which the luckiest run decides the estimate
_LEAST_FINAL_SHARE = 0.02

UNEVEN = (
    "even with resampling, a few particles or runs hold nearly all the weight, so the estimate is "
    "probably too low, by more than its stated error. Raise points. With neighbors, a very smooth "
    "covariance also needs a nugget of about 0.001"
)


class ParticleEstimate(NamedTuple):
    log: float
    error: float  # relative
    spread: float  # the standard deviation of the runs' logs, or infinity if that says nothing
    share: float  # that the filter took

    @property
    def is_uneven(self) -> bool:
        return not self.spread < _MOST_SPREAD


def _summary(runs: Runs) -> np.ndarray:
    """Gives each run's log, and the effective share of its last particles."""
    return np.array([runs.logs, 1 / (runs.weights.shape[1] * np.sum(runs.weights**2, axis=1))])


def estimate_once(
    law: OrderedLaw, box: Box, guide: Guide, effort: Effort, share: float
) -> ParticleEstimate:
    """Gives the estimate from `effort.shifts` runs of `effort.points` particles."""
    particles = ParticleFilter(law, box, guide, effort.precision, share)
    groups = particles.in_groups(effort.seed, effort.shifts, effort.points)
    logs, shares = np.concatenate(list(map(_summary, groups)), axis=1)  # holds one group at a time
    # Runs that each end on one particle can agree, and all be far too low.
    spread = float(logs.std(ddof=1)) if np.median(shares) > _LEAST_FINAL_SHARE else math.inf
    log = float(logsumexp(logs)) - math.log(len(logs))
    error = float(np.std(np.exp(logs - log), ddof=1)) / math.sqrt(len(logs))
    rounding = rounding_error(particles.single, len(box.upper), log)
    return ParticleEstimate(min(log, 0), math.hypot(error, rounding), spread, share)


def estimate(law: OrderedLaw, box: Box, guide: Guide, effort: Effort) -> ParticleEstimate:
    """Gives the estimate, with more particles until any tolerance is met."""
    best = estimate_once(law, box, guide, effort, SHARES[0])
    if best.spread > _WIDE_SPREAD and np.any(guide.radius * (box.upper - box.lower) >= WIDE):
        other = estimate_once(law, box, guide, effort, SHARES[1])
        best = min(best, other, key=attrgetter("spread"))
    while effort.points < effort.max_points:
        allowed = float(effort.allowed_error_of_p(best.log, effort.allowed_error(best.log)))
        if not best.error > allowed:
            break
        growth = np.clip(min(best.error / allowed / 0.8, 100) ** 2, 2, 64)
        points = min(int(effort.points * growth), effort.max_points)
        effort = replace(effort, points=points, seed=kernel_seed(effort.seed))
        best = estimate_once(law, box, guide, effort, best.share)
    return best

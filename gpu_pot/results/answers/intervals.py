"""Intervals from replicates of an answer, which scatter as the estimate would."""

import math

import numpy as np

REPLICATES = 400
NEVER = -50.0  # stands in for the log of a chance of 0

_TAILS = (0.025, 0.975)
_MOST_BIAS = 2.0  # of a log chance, that is allowed for


def multipliers(part_count: int) -> np.ndarray:
    """Gives the random factors (REPLICATES, K) of the parts' shares in every error.

    They are Student's t, since K parts only estimate a variance. They are the same in every call.
    """
    generator = np.random.default_rng(0)
    freedom = max(part_count - 1, 1)
    half = generator.standard_normal((REPLICATES // 2, part_count))
    half /= np.sqrt(generator.chisquare(freedom, (len(half), 1)) / freedom)
    return np.concatenate([half, -half])


def other_noise() -> np.ndarray:
    """Gives a standard normal number for each replicate, for errors that are not the record's."""
    return np.random.default_rng(1).standard_normal(REPLICATES)


def in_step(errors: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Reorders some errors along the first axis, so that they rise and fall with the leading ones.

    One great storm moves the margins and the dependence together, and a record that lacks it cannot
    show how closely. So their errors are added as in the worst case.
    """
    ranks = np.argsort(np.argsort(leading, axis=0), axis=0)
    return np.take_along_axis(np.sort(errors, axis=0), ranks, axis=0)


def percentiles(replicates: np.ndarray) -> np.ndarray:
    """Gives the ends of 95% intervals, from replicates along the first axis."""
    return np.quantile(replicates, _TAILS, axis=0)


def chance_interval(
    chance: float, log_replicates: np.ndarray, lean: float | None
) -> tuple[float, float]:
    """Gives a 95% interval for a chance.

    Errors at many sites do not cancel in a joint chance, so the replicates lie to one side of the
    estimate. If the levels came from this fit, the truth lies on that side too. If they did not,
    the estimate has the same bias, and the truth lies on the other. The interval allows for both.

    `lean` is the part of that shift which each site's own replicates have, and so is no bias. With
    None, that is all of it.
    """
    logs = np.maximum(log_replicates, NEVER)
    low, high = percentiles(logs)
    if chance > 0 and lean is not None:
        bias = float(np.clip(np.median(logs) - math.log(chance) - lean, -_MOST_BIAS, _MOST_BIAS))
        low -= max(2 * bias, 0)
        high -= min(2 * bias, 0)
    ends = [0.0 if end < NEVER / 1.25 else min(math.exp(end), 1.0) for end in (low, high)]
    return min(ends[0], chance), max(ends[1], chance)

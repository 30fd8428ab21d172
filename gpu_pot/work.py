"""Rough counts of multiply-adds, by which an automatic choice keeps small work on the CPU.

They are made before the arguments are checked, so they take anything and refuse nothing.
"""

import math

import numpy as np

EVALUATIONS = 30  # of an objective in one fit, counting a gradient as more than one
_STEP = 100  # a normal quantile, or a logarithm and its like
_USUAL_POINTS = 5000  # of one probability, over all its shifts


def shape_of(values: object) -> tuple[int, ...]:
    """Gives the shape of a user's array, or none if it is not one."""
    try:
        return np.shape(values)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        return ()


def of_draws(count: object, size: float) -> float:
    """Gives the work of a factorisation, and of that many draws or lattice points from it."""
    draws = float(count) if isinstance(count, int | float | np.integer) and 0 < count < 1e30 else 0
    return size**3 / 6 + draws * size * (size / 2 + _STEP)


def of_fields(count: object, sites: object, each: float = 1) -> float:
    """Gives the work of that many events at these sites, with `each` Gaussian draws for one."""
    return each * of_draws(count, (*shape_of(sites), 0)[0])


def of_boxes(cov: object, vectors: tuple[object, ...], points: object = _USUAL_POINTS) -> float:
    """Gives the work of a batch of probabilities, from its covariances and its other arguments."""
    *batch, _, size = (1, 1, *shape_of(cov))
    count = max(math.prod(batch), *(math.prod(shape_of(each)[:-1]) for each in vectors))
    return count * of_draws(points, size)


def of_measure(sites: object) -> float:
    """Gives the work of an exponent measure, which has a probability for each site."""
    return (*shape_of(sites), 0)[0] * of_fields(_USUAL_POINTS, sites)


def of_objective(events: object, censors: bool) -> float:
    """Gives the work of one evaluation of an objective, for events (N, I)."""
    count, size = (1, 1, *shape_of(events))[-2:]
    if censors:
        return (count + size) * of_draws(_USUAL_POINTS / 10, size)
    return size**3 + count * size * (size + _STEP)

"""What a backend needs to take particles through boxes, one coordinate at a time.

Step i draws y_i from N(m, sd^2) cut to its limits, where m = centre + weights . (earlier y). The
values y are measured from a `mean`. A run is a population of particles in one box. In the shapes
below, n is the number of boxes and d that of their coordinates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..hints import Array, Namespace

PARTICLE_UNIT = 64  # the particles of a run are a multiple of this, which fills any kernel's lanes


class Terms(NamedTuple):
    """The numbers of each step, in the order of kernels/walk.cuh. No limit lies beyond FAR."""

    lower: Array
    upper: Array
    width: Array  # upper - lower, taken before the mean could cost it digits
    mean: Array
    centre: Array
    sd: Array
    linear: Array  # the log mass that earlier steps foresaw is m (linear + quadratic m)
    quadratic: Array
    prior_centre: Array  # these two and `prior_weights` give the law that the steps stand for
    prior_sd: Array


@dataclass(frozen=True)
class Walk:
    """The steps through some boxes. Real arrays are all float32 or all float64.

    Attributes
    ----------
    terms
        The `Terms` of each step, (n, d, 10).
    weights
        The weights on all the coordinates, (n, d, d), or on the `neighbours`, (n, d, m).
    neighbours
        The earlier coordinates on which each step depends, (n, d, m), as int32. A step with fewer
        has weights of zero. None means all of them.
    prior_weights
        With neighbours, the weights of the law that the steps stand for, (n, d, m).
    """

    terms: Array
    weights: Array
    neighbours: Array | None = None
    prior_weights: Array | None = None


@dataclass(frozen=True)
class Particles:
    """Equally many runs for each box of a walk, box by box.

    Attributes
    ----------
    values
        Each particle's y, (runs, d, particles), which `Backend.advance` fills in. With
        neighbours they start as zeros. With none, the rows about to be drawn must hold the weighted
        sums of all the rows that earlier calls drew.
    keys
        The seed of each run's random numbers, (runs,), as uint32.
    stretch
        Makes each particle's limits 1 + stretch times as far from the origin, (runs, particles).
    """

    values: Array
    keys: Array
    stretch: Array | None = None


def walk_fields(
    xp: Namespace, walk: Walk, particles: Particles, steps: range
) -> tuple[list[Array | None], list[int], Array]:
    """Gives the arrays and the numbers of the kernels' Walk, and the array for the result."""
    runs, size, count = particles.values.shape
    gains = xp.zeros((runs, 2, count), dtype=particles.values.dtype)
    inputs = (walk.terms, walk.weights, walk.neighbours, walk.prior_weights, particles.stretch)
    arrays = [None if array is None else xp.ascontiguousarray(array) for array in inputs]
    runs_per_box = runs // walk.terms.shape[0]
    numbers = [size, walk.weights.shape[2], runs, runs_per_box, count, steps.start, steps.stop]
    return [*arrays, particles.keys, particles.values, gains], numbers, gains


def is_single(walk: Walk) -> bool:
    """Says whether a walk is in float32."""
    return bool(walk.terms.dtype == np.float32)

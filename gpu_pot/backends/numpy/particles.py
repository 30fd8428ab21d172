"""The steps of kernels/particles.cuh, on arrays of runs x particles."""

import numpy as np

from ..hashing import GOLDEN, scramble
from ..truncated import FAR
from ..walk import Particles, Terms, Walk
from .integrand import draw_within


def advance(walk: Walk, particles: Particles, steps: range) -> np.ndarray:
    """Does the work of `Backend.advance`."""
    values = particles.values
    runs, _, count = values.shape
    box = np.arange(runs) // (runs // len(walk.terms))
    keys = particles.keys[:, None]
    particle_keys = scramble(keys + GOLDEN * np.arange(count, dtype=np.uint32))
    gains = np.zeros((runs, 2, count))
    for i in steps:
        terms = Terms(*walk.terms[box, i].T[:, :, None])
        if walk.neighbours is None:
            drawn = slice(steps.start, i)
            centre = terms.centre + (walk.weights[box, i, None, drawn] @ values[:, drawn])[:, 0]
            centre += values[:, i] if steps.start else 0
        else:
            earlier = values[np.arange(runs)[:, None], walk.neighbours[box, i]]
            centre = terms.centre + (walk.weights[box, i, None] @ earlier)[:, 0]

        stretch = 0 if particles.stretch is None else particles.stretch
        lower, upper = (
            np.where(np.abs(limit) < FAR / 2, limit + (limit + terms.mean) * stretch, limit)
            - centre
            for limit in (terms.lower, terms.upper)
        )
        step_keys = scramble(~keys + np.uint32(GOLDEN * i % 2**32))
        uniform = ((scramble(particle_keys ^ step_keys) >> 1) + 0.5) / 2**31
        # The kernel draws above a lower limit as the mirror image of a draw below an upper one.
        is_mirrored = (terms.lower > -FAR / 2) & (terms.upper >= FAR / 2)
        uniform = np.where(is_mirrored, 1 - uniform, uniform)
        width = terms.width * (1 + stretch)
        log_mass, z = draw_within(lower / terms.sd, upper / terms.sd, width / terms.sd, uniform)

        values[:, i] = centre + terms.sd * z
        foreseen = centre * (terms.linear + terms.quadratic * centre)
        gains[:, 0] += log_mass - foreseen
        if walk.prior_weights is not None:
            prior_centre = terms.prior_centre + (walk.prior_weights[box, i, None] @ earlier)[:, 0]
            residual = (values[:, i] - prior_centre) / terms.prior_sd
            gains[:, 1] += foreseen + (z - residual) * (z + residual) / 2
    return gains

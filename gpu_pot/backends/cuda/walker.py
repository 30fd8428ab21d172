"""Launches the steps of a walk, with a thread for each particle."""

import numpy as np

from ...hints import Array, Namespace
from ..walk import Particles, Walk, walk_fields
from .card import CompiledKernels

SOURCE = "launch_walk.cu"
_THREADS = 32  # in a block, as that file has it


def walk_options(single: bool) -> tuple[str, ...]:
    """Gives the compiler's options for one precision."""
    return "--std=c++17", f"-DGP_REAL={'float' if single else 'double'}"


def launch_steps(
    xp: Namespace, module: CompiledKernels, walk: Walk, particles: Particles, steps: range
) -> Array:
    """Does the work of `Backend.advance`, in one launch."""
    arrays, numbers, gains = walk_fields(xp, walk, particles, steps)
    runs, _, count = particles.values.shape
    blocks_per_run = count // _THREADS
    arguments = (*arrays, *map(np.int64, (*numbers, blocks_per_run)))
    module.get_function("advance_particles")((runs * blocks_per_run,), (_THREADS,), arguments)
    return gains

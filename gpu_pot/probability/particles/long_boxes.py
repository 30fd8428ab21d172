"""Boxes in which a few lattice points would hold all the weight, by resampling instead."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.base import NotPositiveDefiniteError
from ...hints import Array
from ..boxes import Boxes
from ..effort import Effort, kernel_seed
from ..estimates import Estimates
from .covariances import MatrixCovariance
from .estimation import SHARES, UNEVEN, estimate
from .laws import DenseLaw, SparseLaw
from .propagation import MOST_SWEEPS, Box, Guide, propagate
from .resampling import ParticleFilter, systematic
from .vecchia import approximate

DRAWS_FROM_A_RUN = 16
_RUN_PARTICLES = 512
_LEAST_RUNS = 32  # so that a few draws are independent
_SWEEP_WORK = 2e10  # multiply-adds for all of the dense sweeps, each of which takes about d^3
_GUIDE_NEIGHBOURS = 20  # of the sparse law that finds the factors, where dense sweeps are too dear


class Prepared(NamedTuple):
    """One problem, ready for particles."""

    order: np.ndarray  # of its steps, as places among the problem's coordinates in `Boxes`
    law: DenseLaw
    box: Box
    guide: Guide


def prepare(boxes: Boxes, problem: int, size: int) -> Prepared:
    """Orders a problem's first coordinates and finds their factors, unless they are singular."""
    backend = boxes.backend
    index = backend.to_host(boxes.index[problem, :size])
    matrix = backend.to_host(boxes.corr[int(boxes.matrix[problem])])
    covariance = MatrixCovariance(matrix, index)
    lower, upper = (backend.to_host(each[problem, :size]) for each in (boxes.lower, boxes.upper))
    box = Box(lower, upper, float(boxes.df[problem]))
    order = covariance.sweep()
    rows = index[order]
    law = DenseLaw(backend, backend.asarray(matrix[np.ix_(rows, rows)]))

    sweeps = int(np.clip(_SWEEP_WORK / size**3, 2, MOST_SWEEPS))
    start = None
    if sweeps < MOST_SWEEPS / 2:
        sparse = approximate(backend, covariance, _GUIDE_NEIGHBOURS)
        sparse_law = SparseLaw(backend, sparse.law)
        rough = propagate(sparse_law, box.take(sparse.order), MOST_SWEEPS)
        if sparse_law.broke_down:
            sweeps = MOST_SWEEPS // 2
        else:
            start = rough._replace(factors=rough.factors.take(np.argsort(sparse.order)[order]))
    return Prepared(order, law, box.take(order), propagate(law, box.take(order), sweeps, start))


def resample(boxes: Boxes, ids: np.ndarray, effort: Effort, out: Estimates) -> np.ndarray:
    """Solves these problems, and says which it could. A singular covariance defeats it."""
    is_solved = np.zeros(len(ids), dtype=bool)
    is_uneven = np.zeros(len(ids), dtype=bool)
    for place, problem in enumerate(ids.tolist()):
        own = replace(effort, seed=kernel_seed(effort.seed, problem))
        try:
            with boxes.backend.quiet():
                result = estimate(*prepare(boxes, problem, int(boxes.size[problem]))[1:], own)
        except NotPositiveDefiniteError:
            continue
        if np.isfinite(result.log):
            out.log[problem] = result.log
            out.rel_error[problem] = result.error
            is_solved[place] = True
            is_uneven[place] = result.is_uneven
    out.doubt(ids[is_uneven], UNEVEN)
    return is_solved


def resampled_draws(boxes: Boxes, problem: int, n: int, seed: int) -> Array:
    """Gives n approximate draws (n, d) on the standard scale, a few from each run of particles."""
    backend = boxes.backend
    xp = backend.xp
    order, law, box, guide = prepare(boxes, problem, boxes.upper.shape[1])
    particles = ParticleFilter(law, box, guide, "auto", SHARES[0])
    generator = np.random.default_rng(seed)
    run_count = max(math.ceil(n / DRAWS_FROM_A_RUN), min(n, _LEAST_RUNS))
    pieces = []
    for runs in particles.in_groups(seed, run_count, _RUN_PARTICLES):
        for values, weights, radii in zip(runs.values, runs.weights, runs.radii, strict=True):
            picks = systematic(weights, math.ceil(n / run_count), generator)
            picked = xp.take(values, backend.asarray(picks, np.int64), axis=1).T
            pieces.append(
                (picked + backend.asarray(particles.mean)) / backend.asarray(radii[picks, None])
            )
    draws = xp.concat(pieces)
    rows = backend.asarray(generator.permutation(len(draws))[:n], np.int64)
    return xp.take(draws[rows], backend.asarray(np.argsort(order), np.int64), axis=1)

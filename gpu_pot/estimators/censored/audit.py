"""Checks whether the integrals of a censored likelihood have degenerate weights.

A fit gives each integral few points, and lets their errors average out. A small effective number of
points is then no fault by itself, so the worst integrals are run again with as many points as a
single probability gets.

Integrals near 1 need no such care. Their estimates are unbiased and independent, so the corners
that none of them reaches add up to about one point's worth, and the fit's Monte Carlo error counts
the rest.
"""

from dataclasses import replace

import numpy as np

from ...backends import Backend
from ...backends.batch import Batch, Integrals, Request
from ...probability.effort import POINTS, SHIFTS
from ...probability.estimates import over_shifts
from ...probability.lattice import lattice_steps
from ...probability.reliability import effective_points, is_degenerate
from .plan import take_problems

# A likelihood can bear rougher integrals than a single answer can, since it sums many.
LEAST_EFFECTIVE_POINTS = 25
_FEW_EFFECTIVE_POINTS = 6  # suspect, however few points there were in all
_MOST_CHECKED = 32


def _effective_points(
    backend: Backend, batch: Batch, result: Integrals
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each integral's effective and actual numbers of points."""
    count = batch.table["points"] * batch.shifts
    log = backend.to_host(over_shifts(backend, result.logs)[0])
    return effective_points(log, backend.to_host(result.log_square), count), count


def count_degenerate(backend: Backend, batch: Batch, result: Integrals) -> int:
    """Counts the degenerate integrals among the worst of a finished batch."""
    effective, count = _effective_points(backend, batch, result)
    sampled = batch.table["size"] - batch.table["given"] > 1
    suspect = is_degenerate(effective, count, LEAST_EFFECTIVE_POINTS)
    ids = np.flatnonzero(sampled & (suspect | (effective < _FEW_EFFECTIVE_POINTS)))
    if not len(ids):
        return 0
    ids = ids[np.argsort(effective[ids])[:_MOST_CHECKED]]

    # Those that already had that many points need no second run.
    confirmed = count[ids] >= POINTS * SHIFTS
    doubtful = ids[~confirmed]
    if not len(doubtful):
        return int(confirmed.sum())

    again = take_problems(backend, batch, doubtful)
    steps = lattice_steps(np.array([POINTS]), int(again.table["size"].max()) + 1)[0]
    again = replace(
        again,
        table=again.table.replace(points=POINTS, first_step=0),
        steps=backend.asarray(steps, np.uint32),
        shifts=SHIFTS,
    )
    effective, count = _effective_points(backend, again, backend.integrate(again, Request()))
    return int(confirmed.sum() + is_degenerate(effective, count, LEAST_EFFECTIVE_POINTS).sum())

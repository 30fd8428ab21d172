"""Probabilities near 1, by way of their complements.

No lattice point reaches the rare corners that hold 1 - P, so every shift of the plain estimate
agrees on a value that is too high.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..boxes import Boxes
from ..effort import QUADRATURE_SIZE, Effort, kernel_seed, more_points
from ..estimates import Estimates, log_of_rest
from .exit_mixture import sample_exit_mixture
from .exits import Exits
from .first_exit import sum_first_exits

# Writes log(1 - P) and its error into the estimates, given the points for each problem.
Estimator = Callable[[Boxes, Exits, Effort, np.ndarray, Estimates], None]

RARE = 0.01  # a complement below this is too rare for the plain estimate
RARE_FOR_QUADRATURE = 1e-4
_WORTHWHILE = 0.25  # below this, the first exits give a complement more precisely
_LOG_UNDERFLOW = -760  # a chance with a log below this is 0 in float64
# The first exits cost d^4, so problems with more limits go to the mixture, which has no gradient.
_LARGEST_FOR_VALUE = 128  # limits, where only P is wanted
_LARGEST = 512  # limits, for a complement or a gradient
# The terms' errors average out, so together they get only this many problems' worth of points.
_BUDGET_FOR_VALUE = 4  # where P is wanted
_BUDGET = 50  # where 1 - P is wanted

_NO_GRADIENT = (
    f"the probability is near 1 and over {_LARGEST} limits matter, so its gradient may be far "
    "too small. The value itself is reliable"
)


def is_near_one(boxes: Boxes, effort: Effort, log: np.ndarray) -> np.ndarray:
    """Says which problems to solve by their complement, given a first estimate of each log."""
    worthwhile = effort.complement & (boxes.size > 2) & (boxes.size <= _LARGEST)
    rare = np.where(worthwhile, _WORTHWHILE, RARE)
    rare[effort.quadrature & (boxes.size == QUADRATURE_SIZE) & np.isinf(boxes.df)] = (
        RARE_FOR_QUADRATURE
    )
    return (log > np.log1p(-rare)) & (boxes.size > 0)


def _to_tolerance(
    estimator: Estimator,
    boxes: Boxes,
    exits: Exits,
    effort: Effort,
    share: np.ndarray,
    out: Estimates,
) -> None:
    """Adds points until `rtol` is met. The estimator is given a `share` of each problem's."""
    backend = boxes.backend
    points = effort.points * share
    cap = effort.max_points * share
    while len(exits.ids):
        effort = replace(effort, seed=kernel_seed(effort.seed, 1))
        estimator(boxes, exits, effort, points, out)
        if effort.rtol is None:
            return
        at = backend.asarray(exits.ids, np.int64)
        log = backend.to_host(out.log[at])
        error = backend.to_host(out.rel_error[at])
        if not effort.complement:
            log_value = log_of_rest(np, log)
            error = error * np.exp(log - log_value)
            log = log_value
        allowed = effort.allowed_error(log)
        short = (error > allowed) & (points < cap)
        points = more_points(points, error / allowed, cap)
        exits = exits.take(short)
        points = points[short]
        cap = cap[short]


def solve_near_one(boxes: Boxes, ids: np.ndarray, effort: Effort, out: Estimates) -> None:
    """Replaces the estimates of these problems with those of P, or of 1 - P if that is wanted."""
    backend = boxes.backend
    thorough = effort.complement or out.has_gradient
    negligible = 1e-13 if thorough or effort.rtol else 1e-4
    exits = Exits.of(boxes, ids, negligible)
    if not effort.complement:
        # Where the complement underflows, the plain estimate of 1 is right.
        underflows = exits.log_chance[:, 0] < _LOG_UNDERFLOW
        out.clear_slopes(ids[underflows])
        exits = exits.take(~underflows)
        ids = ids[~underflows]
    # Problems that need no sampling stay exact.
    small = boxes.size[ids] <= 2
    if small.any():
        whole = Exits.of(boxes, ids[small], 0)
        sum_first_exits(boxes, whole, effort, np.ones(len(whole.ids)), out)

    large = exits.count > (_LARGEST if thorough else _LARGEST_FOR_VALUE)
    moderate = exits.take(~small & ~large)
    budget = _BUDGET if effort.complement else _BUDGET_FOR_VALUE
    share = np.minimum(budget / moderate.count, 1)
    _to_tolerance(sum_first_exits, boxes, moderate, effort, share, out)

    if large.any():
        with backend.quiet():
            out.take_complement(ids[large])  # for the plain gradient, which is all there is
            everything = np.ones(large.sum())
            _to_tolerance(sample_exit_mixture, boxes, exits.take(large), effort, everything, out)
        if out.has_gradient:
            out.doubt(ids[large], _NO_GRADIENT)

    if not effort.complement:
        out.take_complement(ids)
        # A value this near 1 is rounded, however well its complement is known.
        at = backend.asarray(ids[~small], np.int64)
        out.rel_error[at] += np.finfo(float).eps / 2

"""The complement of a box, as a sum over the first limit that is passed.

    1 - P = the sum over j of P(exit j happens, and no likelier exit does)

Each term is itself a box, and its integration starts inside the rare event. So all the terms are
one batch of the ordinary engine, and their sum has a relative error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...hints import Array
from ..boxes import Boxes
from ..effort import Effort
from ..estimates import Estimates
from ..exact import solve_exactly
from ..lattice import ladder
from ..radius import radius_factor
from ..sampling import Sampler
from .exits import Exits

_EDGE = 0.01  # a term this near to none or all of its exit's chance may hide a corner


@dataclass(frozen=True)
class _Terms:
    """The boxes whose probabilities are summed. Arrays have an entry for each."""

    boxes: Boxes
    problem: np.ndarray  # a row of the exits
    exit: np.ndarray  # a column of the exits
    place: np.ndarray  # of the exit's coordinate in the term's own order
    order: np.ndarray  # (terms, d): that order, as positions in the problem's `index`


def _make_terms(boxes: Boxes, exits: Exits, problem: np.ndarray, exit: np.ndarray) -> _Terms:
    """Orders the coordinates by their first exit, so that each term's bounded ones come first."""
    backend = boxes.backend
    dimension = boxes.upper.shape[1]
    rows, columns = np.indices(exits.coordinate.shape)
    # The rank and the distance of each coordinate's lower and upper limit.
    rank = np.empty((2, len(exits.ids), dimension))
    distance = np.empty_like(rank)
    limits = exits.is_upper.astype(int), rows, exits.coordinate
    rank[limits] = columns
    distance[limits] = exits.distance
    order = np.argsort(rank.min(axis=0), axis=1)[problem]

    # A term keeps only the limits whose exits are likelier than its own.
    sides = np.arange(2)[:, None, None], problem[:, None], order
    distance = np.where(rank[sides] < exit[:, None], distance[sides], math.inf)
    every = np.arange(len(problem))
    place = np.argmax(order == exits.coordinate[problem, exit, None], axis=1)
    side = exits.is_upper[problem, exit].astype(int)
    # To pass a limit is to stay within the same limit from the other side.
    distance[1 - side, every, place] = -exits.distance[problem, exit]
    distance[side, every, place] = math.inf

    ids = exits.ids[problem]
    index = boxes.index[backend.asarray(ids[:, None], np.int64), backend.asarray(order, np.int64)]
    term_boxes = replace(
        boxes,
        shape=(len(ids),),
        matrix=boxes.matrix[ids],
        size=np.cumsum(exits.is_new, axis=1)[problem, exit],
        empty=np.zeros(len(ids), dtype=bool),
        needs_double=boxes.needs_double[ids],
        df=boxes.df[ids],
        index=index,
        lower=backend.asarray(-distance[0]),
        upper=backend.asarray(distance[1]),
        two_sided=True,
    )
    return _Terms(term_boxes, problem, exit, place, order)


def _integrate(
    terms: _Terms,
    exits: Exits,
    effort: Effort,
    points: np.ndarray,
    exact: np.ndarray,
    gradient: bool,
) -> Estimates:
    """Solves the terms: with no sampling where `exact` is True, and else with so many `points`."""
    boxes = terms.boxes
    estimates = Estimates(boxes, gradient)
    solve_exactly(boxes, np.flatnonzero(exact), estimates)
    if not exact.all():
        # The terms start inside the rare event, so only a t's radius needs a tilt.
        sampler = Sampler(boxes, replace(effort, rtol=None, tilt=False), estimates)
        sampler.points = points
        sampler.stream = exits.ids[terms.problem] * exits.distance.shape[1] + terms.exit
        sampler.shrink_radii(radius_factor(exits.distance[terms.problem, terms.exit], boxes.df))
        sampler.start(np.flatnonzero(~exact))
        sampler.finish(np.flatnonzero(~exact))
    return estimates


def _add_slopes(
    terms: _Terms, exits: Exits, estimates: Estimates, weight: np.ndarray, out: Estimates
) -> None:
    """Adds each term's gradient, times its weight, to that of its problem."""
    backend = out.backend
    xp = backend.xp
    # At the exit's coordinate, the term's lower limit is the problem's upper one, or the reverse.
    at_exit = backend.asarray(np.arange(terms.order.shape[1]) == terms.place[:, None], bool)
    d_lower = xp.where(at_exit, estimates.d_upper, estimates.d_lower)
    d_upper = xp.where(at_exit, estimates.d_lower, estimates.d_upper)

    problems, first, which = np.unique(terms.problem, return_index=True, return_inverse=True)
    at = backend.asarray(exits.ids[problems], np.int64)
    which = backend.asarray(which, np.int64)
    weights = backend.asarray(weight[:, None])
    row = xp.arange(len(problems))[:, None]
    place = backend.asarray(np.argsort(terms.order[first], axis=1), np.int64)

    def by_problem(slopes: Array) -> Array:
        flat = xp.reshape(slopes, (len(weight), -1)) * weights
        return xp.reshape(backend.scatter_sum(which, flat, len(problems)), (-1, *slopes.shape[1:]))

    out.d_lower[at] += by_problem(d_lower)[row, place]
    out.d_upper[at] += by_problem(d_upper)[row, place]
    out.d_cov[at] += by_problem(estimates.d_cov)[row[:, None], place[:, :, None], place[:, None, :]]


def _unseen(chance: np.ndarray, value: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Gives what a corner that none of `count` points reached might hold, for each term."""
    lost = np.abs(1 - value / chance)
    near_edge = np.minimum(lost, value / chance) < _EDGE
    return near_edge * chance * np.minimum(2 * lost, 1 / count)


def sum_first_exits(
    boxes: Boxes, exits: Exits, effort: Effort, points: np.ndarray, out: Estimates
) -> None:
    """Writes the log of 1 - P for these problems, with its error and any gradient.

    A problem's likeliest terms get that many `points` for each shift, and its others fewer.
    """
    backend = boxes.backend
    dimension = boxes.upper.shape[1]
    gradient = out.has_gradient
    at = backend.asarray(exits.ids, np.int64)
    problem, exit = np.nonzero(np.arange(2 * dimension) < exits.count[:, None])
    # Values are in units of the likeliest exit's chance, which may itself underflow.
    log_unit = exits.log_chance[:, 0]
    chance = np.exp(exits.log_chance[problem, exit] - log_unit[problem])
    term_points = np.minimum(ladder(points[problem] * np.sqrt(chance)), effort.max_points)
    exact = (exit == 0) | (boxes.size[exits.ids[problem]] <= 2)
    value = np.empty(len(problem))
    error = np.empty(len(problem))
    out.clear_slopes(exits.ids)

    vectors_each = 16 + 3 * dimension if gradient else 16
    bytes_each = 8 * dimension * vectors_each
    step = max(backend.working_memory() // bytes_each, 1)
    for start in range(0, len(problem), step):
        part = slice(start, start + step)
        terms = _make_terms(boxes, exits, problem[part], exit[part])
        estimates = _integrate(terms, exits, effort, term_points[part], exact[part], gradient)
        relative = backend.to_host(estimates.log) - log_unit[problem[part]]
        # Beyond a million standard deviations, the logs have no digits left for that difference.
        value[part] = np.where(
            log_unit[problem[part]] < -1e12, chance[part], np.exp(np.minimum(relative, 1))
        )
        error[part] = value[part] * backend.to_host(estimates.rel_error)
        if gradient:
            _add_slopes(terms, exits, estimates, value[part], out)

    total = np.bincount(problem, value)
    count = term_points * effort.shifts
    # Once the corners of all terms together can expect a point, their errors show by themselves.
    most_unseen = np.zeros(len(total))
    np.maximum.at(most_unseen, problem, ~exact * chance / count)
    unseen = np.minimum(np.bincount(problem, ~exact * _unseen(chance, value, count)), most_unseen)
    variance = np.bincount(problem, error**2) + unseen**2 + exits.neglected**2
    out.log[at] = backend.asarray(log_unit + np.log(total))
    out.rel_error[at] = backend.asarray(np.sqrt(variance) / total)
    if gradient:
        totals = backend.asarray(total[:, None])
        out.d_lower[at] /= totals
        out.d_upper[at] /= totals
        out.d_cov[at] /= totals[:, None]

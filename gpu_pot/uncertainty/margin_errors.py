"""What each row adds to the estimates, both as an event and through the margins.

Say that A of a site's n values are above the log level k. To first order, each row adds
-(1{y > k} - A / n) / A to the error of its ranks there. The error is taken as linear between
evenly spaced knots. At a knot in a generalised Pareto tail, the error follows instead from those of
the tail's rate, scale and shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends import compiled_host
from ..backends.jobs import Job
from ..data.margins import gpd
from ..data.margins.influence import TailInfluence
from ..data.standardising import Standardised
from ..estimators.sensitivity import MarginSensitivity, Sensitivities
from ..optimise.problem import Estimate, FitProblem
from ..optimise.surface import Tick, no_tick, step_along
from ..optimise.tasks import Runner

_KNOT_SPACING = 0.25  # on the log Pareto scale
_TAIL_REACH = 3  # by which a log value in a fitted tail may pass the highest rank


class RowInfluence(NamedTuple):
    """The change of the estimates that is due to each row of the data, as (rows, parameters)."""

    as_event: np.ndarray
    through_margins: np.ndarray


class _Influence(NamedTuple):
    """Changes of the estimates, which run along the last axis."""

    rows: np.ndarray  # of the data, to which each loss belongs
    of_losses: np.ndarray  # (losses, parameters)
    of_errors: np.ndarray  # (sites, knots, parameters), for a unit error at each knot


@dataclass(frozen=True)
class _InfluenceTask:
    estimate: Estimate
    knot_count: int


def _to_knots(
    part: MarginSensitivity, site_count: int, knot_count: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Gives a function that shares derivatives like the part's between the knots on either side."""
    site, level, _ = np.broadcast_arrays(part.site, part.level, part.derivative)
    observed = ~np.isnan(level.ravel())
    position = np.where(observed, level.ravel(), 0) / _KNOT_SPACING
    knot_below = np.clip(position, 0, knot_count - 2).astype(np.int32)
    cell = site.ravel() * knot_count + knot_below
    size = site_count * knot_count
    if part.to_slope:
        upper_share = ((position > 0) & (position < knot_count - 1)) / _KNOT_SPACING
    else:
        upper_share = np.clip(position - knot_below, 0, 1)

    def share(derivative: np.ndarray) -> np.ndarray:
        derivative = np.where(observed, derivative.ravel(), 0)
        upper = np.bincount(cell, derivative * upper_share, size)
        table = -upper if part.to_slope else np.bincount(cell, derivative, size) - upper
        table[1:] += upper[:-1]
        return table.reshape(site_count, knot_count)

    return share


def _measure_influence(
    problem: FitProblem, task: _InfluenceTask, tick: Tick = no_tick
) -> _Influence | None:
    """Takes one evaluation at the estimate, and one more for each parameter."""
    estimate = task.estimate
    backend = problem.engine()
    site_count = len(problem.events.sites)
    model, transform = problem.around(estimate)
    point = transform.point(model)
    jacobian = transform.jacobian(point)
    to_coordinates = np.linalg.inv(jacobian)
    inverse_hessian = to_coordinates @ np.array(estimate.inverse_hessian) @ to_coordinates.T
    # Along the Hessian's own axes, a ridge's slight slope is not a difference of large ones.
    flatness, axes = np.linalg.eigh(inverse_hessian)

    # Mirrored sites share their integrals, but not their margins.
    objective = problem.estimator.objective(backend, problem.events, model, mirror=False)

    def sensitivities_at(point: np.ndarray) -> Sensitivities | None:
        return objective.margin_sensitivities(transform.model(point))

    d_losses = np.zeros((len(objective.rows), len(point)))
    d_errors = np.zeros((site_count, task.knot_count, len(point)))
    with backend.linear_algebra(objective.work):
        objective.renew_plan(model, estimate.seed, estimate.points or 0)
        here = sensitivities_at(point)
        if here is None:
            return None
        to_knots = [_to_knots(part, site_count, task.knot_count) for part in here.parts]
        for number, axis in enumerate(axes.T):
            there, step = step_along(sensitivities_at, point, axis, objective.difference_step)
            assert there is not None
            d_losses[:, number] = (there.losses - here.losses) / step
            for share, before, after in zip(to_knots, here.parts, there.parts, strict=True):
                d_errors[:, :, number] += share(after.derivative - before.derivative) / step

    # A change in the gradient moves the estimates by minus the inverse Hessian times that change.
    to_estimates = -(jacobian @ axes * flatness).T
    of_losses = (d_losses - d_losses.mean(axis=0)) @ to_estimates
    return _Influence(objective.rows, of_losses, d_errors @ to_estimates)


def _sum_at_knots(
    y: np.ndarray, first_knot: int, knot_count: int, table: np.ndarray | None
) -> np.ndarray:
    """Finds the last knot that each of the values (rows, sites) passes, from `first_knot` on.

    With no table, it counts those as (sites, knots). With one of the shape (sites, knots, width),
    it gives the sum of each row's entries, as (rows, width).
    """
    row_count, site_count = y.shape
    width = 0 if table is None else table.shape[2]
    host = compiled_host()
    if host is None:
        row, site = np.nonzero(y > first_knot * _KNOT_SPACING)
        knot = np.minimum(np.ceil(y[row, site] / _KNOT_SPACING).astype(int) - 1, knot_count - 1)
        if table is None:
            counts = np.bincount(site * knot_count + knot, minlength=site_count * knot_count)
            return counts.reshape(site_count, knot_count)
        return np.stack([np.bincount(row, column, row_count) for column in table[site, knot].T], 1)

    by_site = y.flags.f_contiguous
    sums = np.zeros((site_count, knot_count) if table is None else (row_count, width))
    fields = {"block": np.ascontiguousarray(y.T if by_site else y), "table": table, "sums": sums}
    sizes = {"rows": row_count, "sites": site_count, "by_site": by_site, "width": width}
    knots = {"first_knot": first_knot, "knots": knot_count, "spacing": _KNOT_SPACING}
    host.run_job(Job("sum_at_knots", {**fields, **sizes, **knots}, 1, y.size))
    return sums


def _through_ranks(of_errors: np.ndarray, values: Standardised) -> np.ndarray:
    """Gives each row's share in the errors of the ranks, times the influence of those errors."""
    knot_count = of_errors.shape[1]
    first_knot = int(np.argmax(of_errors.any(axis=(0, 2))))  # a censored method needs few values

    last_passed = np.zeros(of_errors.shape[:2])
    for counts in values.logs.over_rows(
        lambda _, y: _sum_at_knots(y, first_knot, knot_count, None)
    ):
        last_passed += counts
    count_above = np.cumsum(last_passed[:, ::-1], axis=1)[:, ::-1, None]

    # A value acts on the error at every knot that it passes.
    of_one_value = np.ascontiguousarray(np.cumsum(of_errors / np.maximum(count_above, 1), axis=1))
    site_means = (of_errors * (count_above > 0)).sum(axis=1) / values.observed[:, None]
    if_complete = site_means.sum(axis=0)

    def of_rows(_: int, y: np.ndarray) -> np.ndarray:
        is_missing = np.isnan(y)
        gappy = np.flatnonzero(is_missing.any(axis=0))
        expected = if_complete - is_missing[:, gappy] @ site_means[gappy]
        return expected - _sum_at_knots(y, first_knot, knot_count, of_one_value)

    return np.concatenate(list(values.logs.over_rows(of_rows)))


def _through_margins(of_errors: np.ndarray, values: Standardised) -> np.ndarray:
    """Does the same for any margins. `of_errors` is (sites, knots, parameters)."""
    if values.tails is None:
        return _through_ranks(of_errors, values)
    tails = TailInfluence(values.margins, values.observed, values.tails.common_shape)
    beyond = _KNOT_SPACING * np.arange(of_errors.shape[1]) - tails.log_top[:, None]
    in_tail = of_errors * (beyond > 0)[:, :, None]
    influence = _through_ranks(of_errors - in_tail, values)

    # A value's log level falls as the rate, the scale or the shape rises.
    slopes = (np.ones(beyond.shape), *gpd.level_slopes(np.maximum(beyond, 0), tails.shape[:, None]))
    of_parameters = [-np.einsum("sk,skp->sp", slope, in_tail) for slope in slopes]
    for first_row, y in values.logs.rows():
        for shares, of_parameter in zip(tails.of_rows(y), of_parameters, strict=True):
            influence[first_row : first_row + len(y)] += shares @ of_parameter
    return influence


def row_influence(
    runner: Runner[FitProblem], estimate: Estimate, values: Standardised
) -> RowInfluence | None:
    """Gives what each row adds to the estimates, or None if the objective cannot say."""
    row_count = values.logs.shape[0]
    highest_log = math.log(row_count + 1) + (0 if values.tails is None else _TAIL_REACH)
    knot_count = math.ceil(highest_log / _KNOT_SPACING) + 1
    task = _InfluenceTask(estimate, knot_count)
    influence = runner.run_unrecorded(_measure_influence, "errors of the margins", task)
    if influence is None:
        return None
    as_event = np.zeros((row_count, len(estimate.names)))
    np.add.at(as_event, influence.rows, influence.of_losses)
    return RowInfluence(as_event, _through_margins(influence.of_errors, values))

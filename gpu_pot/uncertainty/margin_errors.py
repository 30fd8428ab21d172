"""What each row adds to the estimates, both as an event and through the margins.

Say that A of a site's n values are above the log level k. To first order, each row adds
-(1{y > k} - A / n) / A to the error of its ranks there. The error is taken as linear between
evenly spaced knots. At a knot in a generalised Pareto tail, the error follows instead from those of
the tail's rate, scale and shape.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends import get_backend
from ..data.margins import gpd
from ..data.margins.influence import TailInfluence
from ..data.standardising import Standardised
from ..data.store import Store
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


def _at_knots(
    part: MarginSensitivity, derivative: np.ndarray, site_count: int, knot_count: int
) -> np.ndarray:
    """Shares derivatives at the part's sites and levels between the knots on either side."""
    observed = ~np.isnan(part.level)
    position = part.level[observed] / _KNOT_SPACING
    knot_below = np.clip(position, 0, knot_count - 2).astype(int)
    if part.to_slope:
        upper_share = ((position > 0) & (position < knot_count - 1)) / _KNOT_SPACING
        lower_share = -upper_share
    else:
        upper_share = np.clip(position - knot_below, 0, 1)
        lower_share = 1 - upper_share
    cell = np.broadcast_to(part.site, observed.shape)[observed] * knot_count + knot_below
    size = site_count * knot_count
    derivative = derivative[observed]
    table = np.bincount(cell, derivative * lower_share, size)
    table += np.bincount(cell + 1, derivative * upper_share, size)
    return table.reshape(site_count, knot_count)


def _measure_influence(
    problem: FitProblem, task: _InfluenceTask, tick: Tick = no_tick
) -> _Influence | None:
    """Takes one evaluation at the estimate, and one more for each parameter."""
    estimate = task.estimate
    backend = get_backend(problem.backend)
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
        for number, axis in enumerate(axes.T):
            there, step = step_along(sensitivities_at, point, axis, objective.difference_step)
            assert there is not None
            d_losses[:, number] = (there.losses - here.losses) / step
            for before, after in zip(here.parts, there.parts, strict=True):
                change = (after.derivative - before.derivative) / step
                d_errors[:, :, number] += _at_knots(before, change, site_count, task.knot_count)

    # A change in the gradient moves the estimates by minus the inverse Hessian times that change.
    to_estimates = -(jacobian @ axes * flatness).T
    of_losses = (d_losses - d_losses.mean(axis=0)) @ to_estimates
    return _Influence(objective.rows, of_losses, d_errors @ to_estimates)


class _HighValues(NamedTuple):
    """The values above some knot, in one block of rows."""

    first_row: int
    block: np.ndarray  # all the block's log values
    row: np.ndarray  # of each high value, within the block
    cell: np.ndarray  # in a flat (sites, knots) table, at the last knot that the value passes


def _high_values(logs: Store, first_knot: int, knot_count: int) -> Iterator[_HighValues]:
    for first_row, y in logs.rows():
        row, site = np.nonzero(y > first_knot * _KNOT_SPACING)
        knot = np.minimum(np.ceil(y[row, site] / _KNOT_SPACING).astype(int) - 1, knot_count - 1)
        yield _HighValues(first_row, y, row, site * knot_count + knot)


def _through_ranks(of_errors: np.ndarray, values: Standardised) -> np.ndarray:
    """Gives each row's share in the errors of the ranks, times the influence of those errors."""
    site_count, knot_count, parameter_count = of_errors.shape
    first_knot = int(np.argmax(of_errors.any(axis=(0, 2))))  # a censored method needs few values

    last_passed = np.zeros(site_count * knot_count)
    for high in _high_values(values.logs, first_knot, knot_count):
        last_passed += np.bincount(high.cell, minlength=len(last_passed))
    from_the_top = last_passed.reshape(site_count, knot_count)[:, ::-1]
    count_above = np.cumsum(from_the_top, axis=1)[:, ::-1, None]

    # A value acts on the error at every knot that it passes.
    of_one_value = np.cumsum(of_errors / np.maximum(count_above, 1), axis=1)
    of_one_value = of_one_value.reshape(-1, parameter_count)
    site_means = (of_errors * (count_above > 0)).sum(axis=1) / values.observed[:, None]

    influence = np.empty((values.logs.shape[0], parameter_count))
    for first_row, y, row, cell in _high_values(values.logs, first_knot, knot_count):
        own = [np.bincount(row, column[cell], len(y)) for column in of_one_value.T]
        influence[first_row : first_row + len(y)] = ~np.isnan(y) @ site_means - np.stack(own, 1)
    return influence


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

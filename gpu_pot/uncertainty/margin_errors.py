"""What each row adds to the estimates, both as an event and through the margins.

Say that A of a site's n values are above the log level k. To first order, each row adds
-(1{y > k} - A / n) / A to the error of its ranks there. The error is taken as linear between
evenly spaced knots. Generalised Pareto tails are treated as ranks, which they only smooth.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import NotPositiveDefiniteError, get_backend
from ..data.store import Store
from ..estimators.sensitivity import MarginSensitivity
from ..optimise.search import Estimate, Study
from ..optimise.transform import ParameterTransform

_SPACING = 0.25


@dataclass
class Influence:
    """Changes of the estimates, in the order of their names along the last axis."""

    of_events: np.ndarray  # (events, names)
    of_errors: np.ndarray  # (sites, knots, names), for a unit error at each knot


def _at_knots(
    pull: MarginSensitivity, sizes: list[np.ndarray], sites: int, knots: int
) -> np.ndarray:
    """Shares each of these sizes of a pull between the knots on either side of its level."""
    seen = ~np.isnan(pull.level)
    place = pull.level[seen] / _SPACING
    below = np.clip(place, 0, knots - 2).astype(int)
    at = np.broadcast_to(pull.site, seen.shape)[seen] * knots + below
    if pull.to_slope:
        upper = ((place > 0) & (place < knots - 1)) / _SPACING
        lower = -upper
    else:
        upper = np.clip(place - below, 0, 1)
        lower = 1 - upper
    tables = [
        np.bincount(at, size[seen] * lower, sites * knots)
        + np.bincount(at + 1, size[seen] * upper, sites * knots)
        for size in sizes
    ]
    return np.stack(tables, axis=1).reshape(sites, knots, -1)


def measure(
    study: Study, task: dict[str, Any], tick: Callable[[float], None] | None = None
) -> Influence:
    """A task: one evaluation at the estimate, and one more for each parameter."""
    found, backend = Estimate(**task["whole"]), get_backend(study.backend)
    model, sites = study.model.replace(**found.params), study.events.sites
    chart = ParameterTransform(model, found.names, sites)
    x = chart.point(model)
    jacobian = chart.jacobian(x)
    back = np.linalg.inv(jacobian)
    # Along the Hessian's own axes, a ridge's slight slope is not a difference of large ones.
    flatness, axes = np.linalg.eigh(back @ np.array(found.inverse_hessian) @ back.T)
    # Mirrored sites share their integrals, but not their margins.
    objective = study.method.objective(backend, study.events, model, mirror=False)
    with backend.linear_algebra(objective.work):
        objective.renew_plan(model, found.seed, found.points or 0)
        terms, pulls = objective.margin_sensitivities(chart.model(x))
        rises, changes = [], []
        for axis in axes.T:
            step = objective.difference_step
            try:
                moved = objective.margin_sensitivities(chart.model(x + step * axis))
            except NotPositiveDefiniteError:
                step = -step
                moved = objective.margin_sensitivities(chart.model(x + step * axis))
            rises.append((moved[0] - terms) / step)
            changes.append(
                [(b.derivative - a.derivative) / step for a, b in zip(pulls, moved[1], strict=True)]
            )
    knots = math.ceil(math.log(task["rows"] + 1) / _SPACING) + 1
    table = sum(
        _at_knots(pull, list(sizes), len(sites), knots)
        for pull, sizes in zip(pulls, zip(*changes, strict=True), strict=True)
    )
    response, slopes = -(jacobian @ axes * flatness).T, np.stack(rises, axis=1)
    return Influence((slopes - slopes.mean(axis=0)) @ response, table @ response)


def _passes(logs: Store, first: int, knots: int) -> Iterator[tuple[Any, ...]]:
    """For blocks of rows: where they start, their values, and of each value above the `first`
    knot its row and its place in a flat (sites, knots) table, at the last knot that it passes."""
    for top, y in logs.rows():
        row, site = np.nonzero(y > first * _SPACING)
        knot = np.minimum(np.ceil(y[row, site] / _SPACING).astype(int) - 1, knots - 1)
        yield top, y, row, site * knots + knot


def through_margins(of_errors: np.ndarray, logs: Store, observed: np.ndarray) -> np.ndarray:
    """(rows, names): each row's share in the errors of the margins, times their influence."""
    sites, knots, count = of_errors.shape
    first = int(np.argmax(of_errors.any(axis=(0, 2))))  # a censored method needs few values
    reached = np.zeros(sites * knots)
    for _, _, _, at in _passes(logs, first, knots):
        reached += np.bincount(at, minlength=sites * knots)
    above = np.cumsum(reached.reshape(sites, knots)[:, ::-1], axis=1)[:, ::-1, None]
    each = np.cumsum(of_errors / np.maximum(above, 1), axis=1).reshape(-1, count)
    means = (of_errors * (above > 0)).sum(axis=1) / observed[:, None]
    out = np.empty((logs.shape[0], count))
    for top, y, row, at in _passes(logs, first, knots):
        own = [np.bincount(row, column[at], len(y)) for column in each.T]
        out[top : top + len(y)] = ~np.isnan(y) @ means - np.stack(own, axis=1)
    return out

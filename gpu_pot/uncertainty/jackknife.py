"""The block jackknife, which fits again without each part of the record in turn."""

from dataclasses import dataclass, replace

import numpy as np

from ..optimise.curvature import Curvature
from ..optimise.problem import Estimate, FitProblem
from ..optimise.search import SETTLED, Search
from ..optimise.surface import Tick, no_tick
from ..optimise.tasks import Runner


@dataclass(frozen=True)
class _LeaveOut:
    whole: Estimate
    kept: np.ndarray  # a mask of the rows of the data


def part_of_rows(problem: FitProblem, part_count: int) -> np.ndarray:
    """Gives the part of each row of the data. The parts have about as many blocks with events."""
    with_events = problem.blocks_with_events
    position = np.minimum(np.searchsorted(with_events, problem.blocks), len(with_events) - 1)
    return position * part_count // len(with_events)


def _expected_curvature(whole: Estimate, jacobian: np.ndarray, share: float) -> Curvature:
    """Gives the curvature for this share of the events. Both of its matrices are sums over them."""
    to_coordinates = np.linalg.inv(jacobian)
    hessian = np.linalg.inv(to_coordinates @ np.array(whole.inverse_hessian) @ to_coordinates.T)
    variability = hessian @ to_coordinates @ np.array(whole.covariance) @ to_coordinates.T @ hessian
    return Curvature(share * hessian, share * variability)


def _point_without_part(problem: FitProblem, task: _LeaveOut, tick: Tick = no_tick) -> list[float]:
    """The events differ little from the whole fit's, so its plan and its Hessian serve again."""
    whole = task.whole
    problem = replace(problem, events=problem.events.only_in_rows(task.kept))
    backend = problem.engine()
    model = problem.model.replace(**whole.params)

    search = Search(backend, problem, model, whole.seed, tick)
    search.restart(model, whole.names)
    search.points = whole.points or 0
    share = problem.events.weight.mean()
    curvature = _expected_curvature(whole, search.transform.jacobian(search.point), share)
    with backend.linear_algebra(search.objective.work):
        search.renew_plan()
        search.descend(curvature, SETTLED)
        return (search.point + search.newton_step(curvature)).tolist()


def points_without_parts(
    runner: Runner[FitProblem], whole: Estimate, part_of_row: np.ndarray, label: str
) -> np.ndarray:
    """Gives the optimiser's point without each part of the rows, as (parts, parameters)."""
    part_count = part_of_row.max() + 1
    tasks = {
        f"{label} {part + 1} of {part_count}": _LeaveOut(whole, part_of_row != part)
        for part in range(part_count)
    }
    return np.array(runner.run(_point_without_part, tasks))


def jackknife_deviations(
    runner: Runner[FitProblem], whole: Estimate, part_count: int
) -> np.ndarray:
    """Gives the estimates without each part, less their mean, as (parts, parameters)."""
    part_of_row = part_of_rows(runner.shared, part_count)
    points = points_without_parts(runner, whole, part_of_row, "jackknife")
    model, transform = runner.shared.around(whole)
    return (points - points.mean(axis=0)) @ transform.jacobian(transform.point(model)).T


def jackknife_covariance(deviations: np.ndarray) -> np.ndarray:
    """Gives the covariance of the estimates, from the deviations of the parts."""
    part_count = len(deviations)
    return deviations.T @ deviations * (part_count - 1) / part_count

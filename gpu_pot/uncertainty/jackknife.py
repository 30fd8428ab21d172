"""The block jackknife, which fits again without each part of the record in turn."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends import get_backend
from ..optimise.curvature import Curvature
from ..optimise.problem import Estimate, FitProblem
from ..optimise.search import SETTLED, Search
from ..optimise.surface import Tick, no_tick
from ..optimise.tasks import Runner


@dataclass(frozen=True)
class _LeaveOut:
    whole: Estimate
    part: int
    part_count: int


def part_of_blocks(problem: FitProblem, blocks: np.ndarray, part_count: int) -> np.ndarray:
    """Gives the part of each of these blocks. The parts have about as many blocks with events."""
    with_events = problem.blocks_with_events
    position = np.minimum(np.searchsorted(with_events, blocks), len(with_events) - 1)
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
    kept = part_of_blocks(problem, problem.blocks, task.part_count) != task.part
    problem = replace(problem, events=replace(problem.events, weight=kept.astype(float)))
    backend = get_backend(problem.backend)
    model = problem.model.replace(**whole.params)

    search = Search(backend, problem, model, whole.seed, tick)
    search.restart(model, whole.names)
    search.points = whole.points or 0
    curvature = _expected_curvature(whole, search.transform.jacobian(search.point), kept.mean())
    with backend.linear_algebra(search.objective.work):
        search.renew_plan()
        search.descend(curvature, SETTLED)
        return (search.point + search.newton_step(curvature)).tolist()


def jackknife_deviations(
    runner: Runner[FitProblem], whole: Estimate, part_count: int
) -> np.ndarray:
    """Gives the estimates without each part, less their mean, as (parts, parameters)."""
    tasks = {
        f"jackknife {part + 1} of {part_count}": _LeaveOut(whole, part, part_count)
        for part in range(part_count)
    }
    points = np.array(runner.run(_point_without_part, tasks))
    model, transform = runner.shared.around(whole)
    return (points - points.mean(axis=0)) @ transform.jacobian(transform.point(model)).T


def jackknife_covariance(deviations: np.ndarray) -> np.ndarray:
    """Gives the covariance of the estimates, from the deviations of the parts."""
    part_count = len(deviations)
    return deviations.T @ deviations * (part_count - 1) / part_count

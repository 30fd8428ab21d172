"""Runs searches as tasks: from several starts, with several seeds, or at higher thresholds."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..hints import FilePath, Json
from ..probability.effort import kernel_seed
from .problem import LEAST_EVENTS, Estimate, FitProblem
from .progress import Progress
from .search import find_estimate
from .starts import scattered_starts
from .surface import Tick, no_tick
from .tasks import Executor, Runner

_REPLICATE_SEED = 3  # numbers the stream of seeds that comes from the fit's own


@dataclass(frozen=True)
class _SearchTask:
    start: dict[str, float]
    seed: int
    threshold_factor: float | None = None


class Refit(NamedTuple):
    """An estimate at a multiple of a fit's threshold."""

    factor: float
    event_count: int
    estimate: Estimate


def runner_for(
    problem: FitProblem,
    run: list[object],
    progress: Progress,
    executor: Executor | None,
    checkpoint: FilePath | None,
) -> Runner[FitProblem]:
    """Gives a runner of the problem's tasks. `run` has the other settings that decide them."""
    fingerprint = problem.fingerprint(run) if checkpoint else ""
    return Runner(problem, progress, executor, checkpoint, fingerprint)


def _at_higher_threshold(problem: FitProblem, factor: float) -> FitProblem:
    events = problem.events.raised(factor)
    return replace(problem, events=events.take(events.is_extreme | events.keeps_quiet))


def _search(problem: FitProblem, task: _SearchTask, tick: Tick = no_tick) -> Json:
    if task.threshold_factor is not None:
        problem = _at_higher_threshold(problem, task.threshold_factor)
    start = problem.model.replace(**task.start)
    return asdict(find_estimate(problem.engine(), problem, start, task.seed, tick))


def _estimates(runner: Runner[FitProblem], tasks: Mapping[str, _SearchTask]) -> list[Estimate]:
    return [Estimate(**result) for result in runner.run(_search, tasks)]


def best_estimate(
    runner: Runner[FitProblem], starts: int, replicates: int, seed: int
) -> tuple[Estimate, list[str]]:
    """Gives the best estimate of that many starts, averaged over replicates, and any warning."""
    problem = runner.shared
    seed = kernel_seed(seed)
    models = scattered_starts(problem.model, problem.free, problem.events.sites, starts, seed)
    names = [f"start {number + 1}" for number in range(starts)] if starts > 1 else ["fitting"]
    tasks = [_SearchTask(model.params, seed) for model in models]
    ends = _estimates(runner, dict(zip(names, tasks, strict=True)))
    best = min(ends, key=lambda end: (not end.settled, end.total))
    notes = _about_starts(problem, best, ends)
    if replicates > 1:
        best = _average_of_replicates(runner, best, replicates)
    return best, notes


def _about_starts(problem: FitProblem, best: Estimate, ends: list[Estimate]) -> list[str]:
    """Warns if some searches ended far from the best one."""
    if len(ends) == 1 or not best.names or not best.definite:
        return []
    model, transform = problem.around(best)
    best_point = transform.point(model)
    errors = np.sqrt(np.diag(best.covariance))
    far_count = 0
    for end in ends:
        step = transform.point(model.replace(**end.params)) - best_point
        far_count += bool(np.any(np.abs(transform.jacobian(best_point) @ step) > errors))
    if not far_count:
        return []
    return [
        f"{far_count} of the {len(ends)} starts ended over a standard error from the best, which "
        "is shown."
    ]


def _average_of_replicates(runner: Runner[FitProblem], first: Estimate, count: int) -> Estimate:
    """Gives the mean of fits with independent shifts. Their scatter is its Monte Carlo error."""
    tasks = {}
    for number in range(1, count):
        seed = kernel_seed(first.seed, _REPLICATE_SEED, number)
        tasks[f"replicate {number + 1}"] = _SearchTask(first.params, seed)
    replicates = [first, *_estimates(runner, tasks)]
    if not first.names:
        return first
    if any(replicate.names != first.names for replicate in replicates):
        return replace(first, settled=False)  # they disagree on what is at a bound

    model, transform = runner.shared.around(first)
    points = transform.points_together([model.replace(**each.params) for each in replicates])
    mean = points.mean(axis=0)
    deviations = (points - mean) @ transform.jacobian(mean).T
    return replace(
        first,
        params=transform.reported_model(mean).params,
        total=float(np.mean([replicate.total for replicate in replicates])),
        mc_covariance=(deviations.T @ deviations / (count * (count - 1))).tolist(),
        settled=all(replicate.settled for replicate in replicates),
    )


def at_thresholds(
    runner: Runner[FitProblem], whole: Estimate, factors: Sequence[float]
) -> list[Refit]:
    """Fits again at those multiples of the threshold that leave enough events."""
    problem = runner.shared
    least_events = max(2 * LEAST_EVENTS, 3 * len(problem.free))
    counts = {factor: problem.events.raised(factor).extreme_row_count for factor in factors}
    usable = [factor for factor in factors if counts[factor] >= least_events]
    higher = [factor for factor in usable if factor != 1]
    tasks = {
        f"threshold x {factor:.6g}": _SearchTask(whole.params, whole.seed, factor)
        for factor in higher
    }
    estimates = {1.0: whole} | dict(zip(higher, _estimates(runner, tasks), strict=True))
    return [Refit(factor, counts[factor], estimates[factor]) for factor in usable]

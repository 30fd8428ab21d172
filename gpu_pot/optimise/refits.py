"""Everything that takes more than one estimate: starts, replicates, the jackknife, thresholds."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..backends import get_backend
from ..probability.sampling import kernel_seed
from ..processes.process import Process
from .search import Estimate, Study, estimate, nearby_estimate
from .starts import scattered_starts
from .tasks import Runner
from .transform import ParameterTransform

LEAST_EVENTS = 5


def _silent(value: float) -> None:
    pass


def fingerprint(study: Study, *settings: Any) -> str:
    """Stands for a study's inputs. A user's functions are known by what they give."""
    events, method, model = study.events, study.method, study.model
    typical = model.replace(**{name: model.parameters[name].typical for name in study.free})
    arrays = [
        events.sites,
        events.groups,
        events.row,
        events.log_threshold,
        events.y,
        events.log_risk,
    ]
    arrays += [study.blocks, typical.variogram(events.sites[1:9] - events.sites[0])]
    arrays += method.event_weights(events)
    digest = hashlib.sha256()
    for array in arrays:  # rounded, so that another machine can resume
        digest.update(np.nan_to_num(array, nan=-1e30).astype(np.float32).tobytes())
    chosen = [
        method.name,
        method.options.neighbors,
        method.options.likelihood,
        type(model).__name__,
        typical.params,
    ]
    digest.update(json.dumps([*chosen, study.free, study.points, *settings]).encode())
    return digest.hexdigest()


def _estimate_task(
    study: Study, task: dict[str, Any], tick: Callable[[float], None] = _silent
) -> Any:
    if factor := task.get("factor"):
        events = study.events.raised(factor)
        kept = events.is_extreme | study.method.counts_quiet_rows
        study = replace(study, events=events.take(kept), blocks=study.blocks[kept])
    model = study.model.replace(**task["start"])
    return asdict(estimate(get_backend(study.backend), study, model, task["seed"], tick))


def _jackknife_task(
    study: Study, task: dict[str, Any], tick: Callable[[float], None] = _silent
) -> Any:
    kept = jackknife_parts(study, study.blocks, task["parts"]) != task["part"]
    study = replace(study, events=replace(study.events, weight=kept.astype(float)))
    return nearby_estimate(get_backend(study.backend), study, Estimate(**task["whole"]), tick)


def jackknife_parts(study: Study, blocks: np.ndarray, count: int) -> np.ndarray:
    """The part of each of these blocks of time. The parts have about as many blocks with events."""
    loud = np.unique(study.blocks[study.events.is_extreme])
    return np.minimum(np.searchsorted(loud, blocks), len(loud) - 1) * count // len(loud)


def _chart(study: Study, found: Estimate) -> tuple[ParameterTransform, Process]:
    model = study.model.replace(**found.params)
    return ParameterTransform(model, found.names, study.events.sites), model


def best_of_starts(
    runner: Runner, study: Study, count: int, seed: int
) -> tuple[Estimate, list[str]]:
    starts = scattered_starts(study.model, list(study.free), study.events.sites, count, seed)
    names = [f"start {i + 1}" for i in range(count)] if count > 1 else ["fitting"]
    tasks = {name: {"start": m.params, "seed": seed} for name, m in zip(names, starts, strict=True)}
    found = [Estimate(**result) for result in runner.run(_estimate_task, tasks)]
    best = min(found, key=lambda e: (not e.settled, e.total))
    chart, model = _chart(study, best)
    if count == 1 or not best.names or not best.definite:
        return best, []
    x, apart = chart.point(model), 0
    for other in found:
        step = chart.jacobian(x) @ (chart.point(model.replace(**other.params)) - x)
        apart += bool(np.any(np.abs(step) > np.sqrt(np.diag(best.covariance))))
    note = (
        f"{apart} of the {count} starts ended over a standard error from the best, which is shown."
    )
    return best, [note] * (apart > 0)


def average_replicates(runner: Runner, study: Study, first: Estimate, count: int) -> Estimate:
    """The mean of fits with independent shifts. Their scatter gives its Monte Carlo error."""
    tasks = {
        f"replicate {i + 1}": {"start": first.params, "seed": kernel_seed(first.seed, 3, i)}
        for i in range(1, count)
    }
    found = [first, *(Estimate(**result) for result in runner.run(_estimate_task, tasks))]
    if not first.names or any(e.names != first.names for e in found):
        return replace(first, settled=first.settled and not first.names)
    chart, model = _chart(study, first)
    points = np.array([chart.point(model.replace(**e.params)) for e in found])
    for column, name in enumerate(first.names):
        if not any(column in positions for _, positions in chart._joint):
            nearest = model.parameters[name].nearest_equivalent
            points[:, column] = [nearest(value, points[0, column]) for value in points[:, column]]
    mean = points.mean(axis=0)
    moves = (points - mean) @ chart.jacobian(mean).T
    return replace(
        first,
        params=chart.reported_model(mean).params,
        total=float(np.mean([e.total for e in found])),
        mc_covariance=(moves.T @ moves / (count * (count - 1))).tolist(),
        settled=all(e.settled for e in found),
    )


def jackknife(runner: Runner, study: Study, whole: Estimate, parts: int) -> np.ndarray:
    """The estimates without each of that many parts of the record, less their mean."""
    tasks = {
        f"jackknife {part + 1} of {parts}": {"whole": asdict(whole), "part": part, "parts": parts}
        for part in range(parts)
    }
    points = np.array(runner.run(_jackknife_task, tasks))
    chart, model = _chart(study, whole)
    return (points - points.mean(axis=0)) @ chart.jacobian(chart.point(model)).T


def at_thresholds(
    runner: Runner, study: Study, whole: Estimate, factors: Sequence[float]
) -> list[tuple[float, int, Estimate]]:
    """Refits at those multiples of the threshold that leave enough events."""
    counts = {factor: study.events.raised(factor).extreme_row_count for factor in factors}
    usable = [f for f in factors if counts[f] >= max(2 * LEAST_EVENTS, 3 * len(study.free))]
    tasks = {
        f"threshold x {factor:.6g}": {"start": whole.params, "seed": whole.seed, "factor": factor}
        for factor in usable
        if factor != 1
    }
    found = iter(runner.run(_estimate_task, tasks))
    return [(f, counts[f], whole if f == 1 else Estimate(**next(found))) for f in usable]

"""Runs the replicates of a simulation study: resumably, and on a cluster if one is given."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

from gpu_pot.cli.cluster import cluster
from gpu_pot.optimise.progress import Progress
from gpu_pot.optimise.tasks import Runner

from .common import RESULTS


def parser(description: str | None, replicates: int) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description)
    found.add_argument("--replicates", type=int, default=replicates)
    found.add_argument("--workers", type=int, help="local worker processes")
    found.add_argument("--scheduler", help="the address of a Dask scheduler")
    return found


def _quietly(work: Callable[..., Any], task: list[Any], tick: Any = None) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return work(*task)


def run(
    name: str, work: Callable[..., Any], tasks: list[tuple[Any, ...]], options: Any
) -> dict[Any, Any]:
    """work(*task) for each task. Finished ones are kept in bench/results, and not repeated."""
    RESULTS.mkdir(exist_ok=True)
    with cluster(options.scheduler, options.workers) as executor, Progress(True) as progress:
        runner = Runner(work, progress, executor, RESULTS / f"{name}-checkpoint.json", name)
        return dict(
            zip(tasks, runner.run(_quietly, {str(task): task for task in tasks}), strict=True)
        )

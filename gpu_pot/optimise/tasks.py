"""Runs the independent parts of a fit: here or on an executor, and with a checkpoint."""

import concurrent.futures
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from ..hints import FilePath
from ..io.files import check_writable, read_json, write_json
from .progress import Progress

_CHECKPOINT_VERSION = 1

Shared = TypeVar("Shared")
Result = TypeVar("Result")


class Executor(Protocol):
    """A Dask client, or an executor of `concurrent.futures`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Starts a call, and gives its future."""


def _is_dask(executor: Executor) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "scheduler_info")


def _identity(shared: Shared) -> Shared:
    return shared


def _read_checkpoint(path: FilePath, fingerprint: str) -> dict[str, Any]:
    """Gives the results that a checkpoint holds, by the names of their tasks."""
    check_writable(path)
    if not Path(path).exists():
        return {}
    saved = read_json(path, "checkpoint", _CHECKPOINT_VERSION)
    if saved.get("fingerprint") != fingerprint:
        raise ValueError(
            f"the checkpoint {path} comes from other data or settings: delete it, or name another "
            "file"
        )
    if not isinstance(saved.get("done"), dict):
        raise ValueError(f"{path} is damaged: it lists no results")
    return saved["done"]


class Runner(Generic[Shared]):
    """Calls `work(shared, task)` for named tasks. In this process it also passes a progress tick.

    `fingerprint` stands for the inputs, so that a checkpoint from other ones is refused.
    """

    def __init__(
        self,
        shared: Shared,
        progress: Progress,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        fingerprint: str = "",
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(
                f"executor must be a Dask client or a concurrent.futures one, not {executor!r}"
            )
        self.shared = shared
        self._progress = progress
        self._executor = executor
        self._checkpoint = checkpoint
        self._fingerprint = fingerprint
        self._done = {} if checkpoint is None else _read_checkpoint(checkpoint, fingerprint)
        self._shared_on_cluster: object = None

    def run(self, work: Callable[..., Result], tasks: Mapping[str, object]) -> list[Result]:
        """Gives the results in the order of the tasks. They must be plain JSON values."""
        pending = {name: task for name, task in tasks.items() if name not in self._done}
        for name, result in self._results(work, pending):
            self._done[name] = result
            if self._checkpoint is not None:
                content = {"fingerprint": self._fingerprint, "done": self._done}
                write_json(self._checkpoint, "checkpoint", _CHECKPOINT_VERSION, content)
        return [self._done[name] for name in tasks]

    def run_unrecorded(self, work: Callable[..., Result], name: str, task: object) -> Result:
        """Runs one task whose result is too large for the checkpoint, and may be any object."""
        return dict(self._results(work, {name: task}))[name]

    def _results(
        self, work: Callable[..., Result], tasks: Mapping[str, object]
    ) -> Iterator[tuple[str, Result]]:
        """Yields each task's name and result, as it ends."""
        if self._executor is None:
            for name, task in tasks.items():
                self._progress.begin(name)
                yield name, work(self.shared, task, self._progress.tick)
        elif tasks:
            yield from self._results_from(self._executor, work, tasks)

    def _results_from(
        self, executor: Executor, work: Callable[..., Result], tasks: Mapping[str, object]
    ) -> Iterator[tuple[str, Result]]:
        as_completed: Callable[..., Any] = concurrent.futures.as_completed
        shared: object = self.shared
        options = {}
        if _is_dask(executor):
            from distributed import as_completed

            options = {"pure": False}
            if self._shared_on_cluster is None:
                # The scheduler keeps a task's input, so unlike scattered data it outlives a worker.
                self._shared_on_cluster = executor.submit(_identity, shared, **options)
            shared = self._shared_on_cluster

        names = {
            executor.submit(work, shared, task, **options): name for name, task in tasks.items()
        }
        try:
            for count, future in enumerate(as_completed(list(names)), 1):
                yield names[future], future.result()
                self._progress.begin(f"{names[future]} is done ({count} of {len(tasks)})")
        finally:
            for future in names:
                future.cancel()

"""Runs the independent parts of a fit: here, or on an executor, with a checkpoint."""

import concurrent.futures
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..io.files import check_writable, read_json, write_json
from .progress import Progress

_VERSION = 1


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "scheduler_info")


def _same(shared: Any) -> Any:
    return shared


class Runner:
    """Calls work(shared, task) for named tasks. Results must be plain JSON values.

    `fingerprint` stands for the inputs, so that a checkpoint from other ones is refused.
    """

    def __init__(
        self,
        shared: Any,
        progress: Progress,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        fingerprint: str = "",
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(
                f"executor must be a Dask client or a concurrent.futures one, not {executor!r}"
            )
        self.shared, self.progress, self.executor = shared, progress, executor
        self.checkpoint, self.fingerprint = checkpoint, fingerprint
        self.done: dict[str, Any] = {}
        self.sent: Any = None
        if checkpoint is None:
            return
        check_writable(checkpoint)
        if Path(checkpoint).exists():
            saved = read_json(checkpoint, "checkpoint", _VERSION)
            if saved.get("fingerprint") != fingerprint:
                raise ValueError(
                    f"the checkpoint {checkpoint} comes from other data or settings: delete it, or "
                    "name another file"
                )
            if not isinstance(saved.get("done"), dict):
                raise ValueError(f"{checkpoint} is damaged: it lists no results")
            self.done = saved["done"]

    def _here(self, work: Callable[..., Any], tasks: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, task in tasks.items():
            self.progress.begin(name)
            yield name, work(self.shared, task, self.progress.tick)

    def _away(self, work: Callable[..., Any], tasks: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        completed: Any = concurrent.futures.as_completed
        shared, options = self.shared, {}
        if _is_dask(self.executor):
            from distributed import as_completed as completed

            # The scheduler keeps a task's input, so unlike scattered data it outlives any worker.
            self.sent = self.sent or self.executor.submit(_same, shared, pure=False)
            shared, options = self.sent, {"pure": False}
        futures = {
            self.executor.submit(work, shared, task, **options): name
            for name, task in tasks.items()
        }
        try:
            for count, future in enumerate(completed(list(futures)), 1):
                yield futures[future], future.result()
                self.progress.begin(f"{futures[future]} is done ({count} of {len(tasks)})")
        finally:
            for future in futures:
                future.cancel()

    def _results(
        self, work: Callable[..., Any], tasks: dict[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        return (self._here if self.executor is None else self._away)(work, tasks)

    def run_unrecorded(self, work: Callable[..., Any], name: str, task: Any) -> Any:
        """One task whose result is too large for the checkpoint, and may be any object."""
        return dict(self._results(work, {name: task}))[name]

    def run(self, work: Callable[..., Any], tasks: dict[str, Any]) -> list[Any]:
        """The results, in the order of the tasks."""
        pending = {name: task for name, task in tasks.items() if name not in self.done}
        if pending:
            for name, result in self._results(work, pending):
                self.done[name] = result
                if self.checkpoint is not None:
                    content = {"fingerprint": self.fingerprint, "done": self.done}
                    write_json(self.checkpoint, "checkpoint", _VERSION, content)
        return [self.done[name] for name in tasks]

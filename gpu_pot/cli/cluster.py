"""The Dask cluster that `--workers` starts, or that `--scheduler` names."""

import contextlib
import logging
from collections.abc import Iterator

from ..backends.host import thread_count
from ..optimise.tasks import Executor

_TIMEOUT = 10  # seconds to wait for a scheduler


@contextlib.contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[Executor | None]:
    """Gives a Dask client, or None if neither option was given."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise ValueError("give --scheduler or --workers, not both")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ValueError("--scheduler and --workers need gpu-pot's extra `dask`") from None

    with contextlib.ExitStack() as stack:
        address: object = scheduler
        if workers is not None:
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                dashboard_address=None,
                # Even so it would take port 8787, which is also RStudio Server's.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
                memory_limit=None,
                env={"GPU_POT_THREADS": str(max(thread_count() // workers, 1))},
            )
            address = stack.enter_context(local)
        try:
            client = stack.enter_context(Client(address, timeout=_TIMEOUT))
        except OSError:
            raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
        yield client

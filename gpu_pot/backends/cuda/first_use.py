"""Says that kernels are being compiled, where that takes long enough to wonder about."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 1.0  # seconds. Kernels from CuPy's cache load sooner, and in silence


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """Names on standard error the kernels that its block is still busy with after a moment."""

    def say() -> None:
        message = f"gpu-pot: compiling {what} for this GPU. Later runs find them in CuPy's cache."
        print(message, file=sys.stderr, flush=True)

    timer = threading.Timer(PATIENCE, say)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()

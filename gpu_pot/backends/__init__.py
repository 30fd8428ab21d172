"""The only code that knows about a device."""

import math
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache

from array_api_compat import is_cupy_array

from ..hints import Array
from .base import Backend, BackendUnavailableError, NotPositiveDefiniteError, on_host
from .cuda import CudaBackend, DeviceFaultError
from .native import NativeBackend
from .numpy import NumpyBackend

__all__ = ["NAMES", "Backend", "NotPositiveDefiniteError", "deliver", "get_backend", "on_host"]

# From the fastest down, which is the order of the automatic choice.
_CLASSES: dict[str, Callable[[], Backend]] = {
    "cuda": CudaBackend,
    "native": NativeBackend,
    "numpy": NumpyBackend,
}
NAMES = tuple(_CLASSES)
# Multiply-adds that a CPU does in some 50 ms. Launches, waits and first use would cost a GPU more.
SMALL_WORK = 1e9


@cache
def _load(name: str) -> Backend | BackendUnavailableError:
    """Gives a backend, or the reason why it cannot run, so that the cache keeps either."""
    try:
        return _CLASSES[name]()
    except BackendUnavailableError as error:
        return error


@cache
def _automatic() -> Backend:
    """Gives the fastest backend that works."""
    for name in NAMES:
        outcome = _load(name)
        if isinstance(outcome, Backend):
            return outcome
        # No GPU is ordinary. A GPU that fails, or the loss of the fast CPU code, is news.
        if isinstance(outcome, DeviceFaultError):
            warnings.warn(f"using the CPU, because {outcome}", stacklevel=2)
        if name == "native":
            message = f"using the numpy backend, which is many times slower, because {outcome}"
            warnings.warn(message, stacklevel=2)
    raise AssertionError("the numpy backend always loads")


def compiled_host() -> Backend | None:
    """Gives the `native` backend if it was built. Its jobs prepare a fit for any backend."""
    outcome = _load("native")
    return outcome if isinstance(outcome, Backend) else None


def forget() -> None:
    """Makes the next call look for backends afresh."""
    _load.cache_clear()
    _automatic.cache_clear()


def _after_fork() -> None:
    # A child cannot use its parent's CUDA context. Looking afresh tells it so, and finds the CPU.
    if "cupy" in sys.modules:
        forget()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def settle_choice(choice: str | None, *inputs: object) -> str:
    """Gives the name chosen, else "cuda" for CuPy inputs, else GPU_POT_BACKEND's or "auto"."""
    is_on_device = any(is_cupy_array(x) for x in inputs)
    if choice is None:
        return "cuda" if is_on_device else os.environ.get("GPU_POT_BACKEND") or "auto"
    return _automatic().name if choice == "auto" and is_on_device else choice


def get_backend(choice: str | Backend | None, *inputs: object, work: float = math.inf) -> Backend:
    """Gives the backend of `settle_choice`. For "auto", that is the best for this much work.

    `work` is a rough count of multiply-adds, as gpu_pot/work.py makes them.
    """
    if isinstance(choice, Backend):
        return choice
    choice = settle_choice(choice, *inputs)
    if choice == "auto":
        return (work < SMALL_WORK and compiled_host()) or _automatic()
    if choice not in NAMES:
        raise ValueError(f"unknown backend {choice!r}: choose from {', '.join(NAMES)}")
    outcome = _load(choice)
    if isinstance(outcome, BackendUnavailableError):
        # A copy, since the cached error would gather a traceback at every raise.
        raise type(outcome)(*outcome.args) from outcome.__cause__
    return outcome


def deliver(backend: Backend, result: Array, *inputs: object) -> Array:
    """Gives a result as a CuPy array if any input was one, else as a NumPy array or scalar."""
    if any(is_cupy_array(x) for x in inputs):
        import cupy

        return cupy.asarray(result)
    return backend.to_host(result)[()]

"""The only code that knows about a device."""

import os
import sys
import warnings
from functools import cache
from typing import Any

from array_api_compat import is_cupy_array

from .base import Backend, BackendUnavailableError, NotPositiveDefiniteError
from .cuda import CudaBackend, DeviceFaultError
from .native import NativeBackend
from .numpy import NumpyBackend

__all__ = ["NAMES", "Backend", "NotPositiveDefiniteError", "deliver", "get_backend"]

_CLASSES: dict[str, Any] = {"cuda": CudaBackend, "native": NativeBackend, "numpy": NumpyBackend}
NAMES = tuple(_CLASSES)


@cache
def _load(name: str) -> Backend | BackendUnavailableError:
    try:
        return _CLASSES[name]()
    except BackendUnavailableError as error:
        return error


@cache
def _automatic() -> Backend:
    for name in NAMES:
        found = _load(name)
        if isinstance(found, Backend):
            return found
        # No GPU is ordinary. A GPU that fails, or the loss of the fast CPU code, is news.
        if isinstance(found, DeviceFaultError):
            warnings.warn(f"using the CPU, because {found}", stacklevel=2)
        if name == "native":
            message = f"using the numpy backend, which is many times slower, because {found}"
            warnings.warn(message, stacklevel=2)
    raise AssertionError("the numpy backend always loads")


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


def get_backend(choice: str | Backend | None, *inputs: Any) -> Backend:
    """The backend named, else `cuda` for CuPy inputs, else GPU_POT_BACKEND, else the best."""
    if isinstance(choice, Backend):
        return choice
    if choice is None:
        on_device = any(is_cupy_array(x) for x in inputs)
        choice = "cuda" if on_device else os.environ.get("GPU_POT_BACKEND") or "auto"
    if choice == "auto":
        return _automatic()
    if choice not in NAMES:
        raise ValueError(f"unknown backend {choice!r}: choose from {', '.join(NAMES)}")
    found = _load(choice)
    if isinstance(found, BackendUnavailableError):
        raise type(found)(*found.args) from found.__cause__
    return found


def deliver(backend: Backend, result: Any, *inputs: Any) -> Any:
    """A result as a CuPy array if any input was one, else as a NumPy array or scalar."""
    if any(is_cupy_array(x) for x in inputs):
        import cupy

        return cupy.asarray(result)
    return backend.to_host(result)[()]


def on_host(values: Any) -> Any:
    """Brings a CuPy array to the host, and leaves anything else as it is."""
    return values.get() if is_cupy_array(values) else values

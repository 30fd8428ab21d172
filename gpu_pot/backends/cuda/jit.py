"""Compiles a user's scalar Python variogram into a kernel, with numba-cuda."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

THREADS = 256


def kernel_body(function: Callable[..., float]) -> Callable[..., None]:
    from numba import cuda

    scalar = cuda.jit(device=True)(function)

    def fill(lags: Any, values: Any, out: Any) -> None:
        i = cuda.grid(1)
        if i < out.size:
            out[i] = scalar(lags[i], *values)

    return fill


@lru_cache(maxsize=32)
def _kernel(function: Callable[..., float]) -> Any:
    from numba import cuda

    return cuda.jit(kernel_body(function))


def launch(
    function: Callable[..., float],
    lags: Any,
    values: list[float],
    out: Any,
    device: int,
    stream: int,
) -> None:
    """Fills `out`, on CuPy's device and stream."""
    from numba import cuda

    with cuda.gpus[device]:
        queue = cuda.external_stream(stream) if stream else 0
        blocks = -(-out.size // THREADS)
        _kernel(function)[blocks, THREADS, queue](lags, tuple(map(float, values)), out)

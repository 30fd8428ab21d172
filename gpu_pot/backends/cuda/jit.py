"""Compiles a user's scalar Python variogram into a kernel. Importing this needs numba-cuda."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from numba import cuda

_THREADS, _LEAST_BLOCKS = 64, 128  # Numba warns about fewer blocks


def kernel_body(function: Callable[..., float]) -> Callable[..., None]:
    scalar = cuda.jit(device=True)(function)

    def fill(lags: Any, values: Any, out: Any) -> None:
        i = cuda.grid(1)
        if i < out.size:
            out[i] = scalar(lags[i], *values)

    return fill


@lru_cache(maxsize=32)
def _kernel(function: Callable[..., float]) -> Any:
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
    with cuda.gpus[device]:
        queue = cuda.external_stream(stream) if stream else 0
        blocks = max(-(-out.size // _THREADS), _LEAST_BLOCKS)
        _kernel(function)[blocks, _THREADS, queue](lags, tuple(map(float, values)), out)

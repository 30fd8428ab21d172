"""Compiles a user's scalar Python variogram into a kernel. Importing this needs numba-cuda."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from numba import cuda

from ...hints import Array

_THREADS = 64  # in a block
_LEAST_BLOCKS = 128  # Numba warns about fewer


def kernel_body(function: Callable[..., float]) -> Callable[..., None]:
    """Gives the Python source of a kernel in which each thread evaluates `function` at one lag."""
    scalar = cuda.jit(device=True)(function)

    def fill(lags: Array, values: tuple[float, ...], out: Array) -> None:
        i = cuda.grid(1)
        if i < out.size:
            out[i] = scalar(lags[i], *values)

    return fill


@lru_cache(maxsize=32)
def _kernel(function: Callable[..., float]) -> Any:
    return cuda.jit(kernel_body(function))


def launch(
    function: Callable[..., float],
    lags: Array,
    values: list[float],
    out: Array,
    device: int,
    stream: int,
) -> None:
    """Fills `out` with function(lag, *values) for each of `lags`, on CuPy's device and stream."""
    with cuda.gpus[device]:
        # DLPack has no stream 0, so CuPy's null stream goes by its other name.
        queue = cuda.external_stream(stream) if stream else cuda.legacy_default_stream()
        blocks = max(-(-out.size // _THREADS), _LEAST_BLOCKS)
        _kernel(function)[blocks, _THREADS, queue](lags, tuple(map(float, values)), out)

"""What the two CPU backends share: NumPy arrays and LAPACK."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.sparse
import scipy.special
from array_api_compat import numpy as namespace
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from ..hints import Array
from ..memory import host_memory
from .base import Backend, NotPositiveDefiniteError, on_host

_MOST_THREADS = 4096  # whatever the environment asks for
_MOST_ARRAY_THREADS = 8  # more would wait on memory, and each holds its own temporary arrays
_LEAST_IN_PLACE = 24  # from this size, a LAPACK call for each matrix beats NumPy's for a stack
_MIRROR_BLOCK = 128  # rows of a triangle that are mirrored at a time, to stay in cache
_LEAST_THREADED_WORK = 1e9  # operations in a matrix product that repays BLAS threads

_worker = threading.local()  # marks the threads of `in_threads`, which start no more

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Gives GPU_POT_THREADS, else OMP_NUM_THREADS, else every core that the process may use."""
    if getattr(_worker, "is_one", False):
        return 1
    text = os.environ.get("GPU_POT_THREADS", "").strip()
    if text:
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"GPU_POT_THREADS must be a whole number above 0, not {text!r}")
        return min(int(text), _MOST_THREADS)
    text = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if text.isdecimal() and int(text) > 0:
        return min(int(text), _MOST_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yields work(item) for each item in turn, with only a few results made ahead of need.

    NumPy and the kernels let other threads run. The work inherits NumPy's handling of errors.
    """
    count = min(thread_count(), _MOST_ARRAY_THREADS)
    if count == 1 or (isinstance(items, Sized) and len(items) < 2):
        yield from map(work, items)
        return
    handling = np.geterr()

    def in_worker(item: Item) -> Result:
        _worker.is_one = True
        with np.errstate(**handling):
            return work(item)

    with _serial_blas.hold(), ThreadPoolExecutor(count) as threads:
        begun: deque[Future[Result]] = deque()
        for item in items:
            begun.append(threads.submit(in_worker, item))
            if len(begun) > count:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


class _SerialBlas:
    """Keeps BLAS to one thread while anyone asks. The limit is process-wide, hence the count."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.limiter = _controller().limit(limits=1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.limiter.restore_original_limits()


_controller = cache(ThreadpoolController)
_serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_serial_blas, "lock", threading.Lock()))


class HostBackend(Backend):
    """A backend whose arrays are NumPy's. A subclass supplies the integration."""

    xp = namespace
    special = scipy.special
    is_on_host = True

    def asarray(self, values: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
        return np.asarray(on_host(values), dtype=dtype)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def cholesky(self, matrices: Array) -> Array:
        try:
            factors = np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError("a matrix is not positive definite") from None
        _log_determinant(factors)  # refuses a factor that is not finite
        return factors

    def cholesky_solve(self, factors: Array, values: Array) -> Array:
        # LAPACK has no batched form, and one call for each small matrix costs more than this.
        x = np.array(values)
        size = factors.shape[-1]
        for i in range(size):
            x[:, i] -= (factors[:, i, None, :i] @ x[:, :i])[:, 0]
            x[:, i] /= factors[:, i, i, None]
        for i in reversed(range(size)):
            x[:, i] -= (factors[:, None, i + 1 :, i] @ x[:, i + 1 :])[:, 0]
            x[:, i] /= factors[:, i, i, None]
        return x

    def invert(self, matrices: Array) -> tuple[Array, Array]:
        size = matrices.shape[-1]
        if size < _LEAST_IN_PLACE:
            return _invert_small(self.cholesky(matrices))
        matrices = np.ascontiguousarray(matrices)
        stack = matrices.reshape(-1, size, size)
        log_determinants = np.array([_invert_in_place(matrix) for matrix in stack])
        return matrices, log_determinants.reshape(matrices.shape[:-2])

    def tabulate(self, function: Callable[..., float], lags: Array, values: list[float]) -> Array:
        def one_by_one(some: np.ndarray) -> np.ndarray:
            return np.fromiter((function(h, *values) for h in some.tolist()), float, len(some))

        # A function written with operators or NumPy takes all the lags at once, far faster.
        try:
            whole = np.asarray(function(lags.copy(), *values), dtype=float)
        except (TypeError, ValueError):
            return one_by_one(lags)
        sample = slice(None, None, max(len(lags) // 4, 1))
        if whole.shape == lags.shape and np.allclose(
            whole[sample], one_by_one(lags[sample]), rtol=1e-9, atol=0
        ):
            return whole
        return one_by_one(lags)

    def scatter_sum(self, positions: Array, values: Array, length: int) -> Array:
        if values.ndim == 1:
            return np.bincount(positions, weights=values, minlength=length).astype(float)
        return self.spread(positions[:, None], np.ones((len(values), 1)), values, length)

    def spread(self, columns: Array, weights: Array, values: Array, length: int) -> Array:
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        entries = weights.ravel(), columns.ravel(), starts
        return scipy.sparse.csc_array(entries, shape=(length, len(columns))) @ values

    def working_memory(self) -> int:
        return 1 << 26  # larger pieces only fall out of cache

    def free_memory(self) -> int:
        return host_memory()

    def quiet(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def linear_algebra(self, work: float) -> AbstractContextManager[object]:
        # Idle BLAS threads spin, in NumPy's copy and SciPy's, and take cores from each other and
        # from our kernels. Only large products repay that.
        return _serial_blas.hold() if work < _LEAST_THREADED_WORK else nullcontext()


def _log_determinant(factors: np.ndarray) -> np.ndarray:
    """Gives the log determinants of matrices, from their Cholesky factors (..., m, m)."""
    diagonal = np.diagonal(factors, axis1=-2, axis2=-1)
    if not np.all(np.isfinite(diagonal)):
        raise NotPositiveDefiniteError("a matrix is not finite")
    return 2 * np.log(diagonal).sum(axis=-1)


def _invert_small(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the inverses and log determinants of matrices, from their Cholesky factors."""
    inverse = np.linalg.inv(factors)
    return np.swapaxes(inverse, -1, -2) @ inverse, _log_determinant(factors)


def _invert_in_place(matrix: np.ndarray) -> float:
    """Overwrites a positive definite matrix with its inverse, and gives its log determinant."""
    # The transpose is the same matrix in the column order that LAPACK works on with no copy.
    factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if info != 0:
        raise NotPositiveDefiniteError("a matrix is not positive definite")
    log_determinant = float(_log_determinant(factor))
    lapack.dpotri(factor, lower=True, overwrite_c=True)
    # LAPACK fills one triangle only.
    for start in range(0, len(matrix), _MIRROR_BLOCK):
        stop = start + _MIRROR_BLOCK
        rows = slice(start, stop)
        upper = np.triu(matrix[rows, rows])
        matrix[rows, rows] = upper + np.triu(upper, 1).T
        matrix[stop:, rows] = matrix[rows, stop:].T
    return log_determinant

"""The interface that the statistics are written against."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
from array_api_compat import is_cupy_array
from numpy.typing import ArrayLike, DTypeLike

from ..hints import Array, Namespace
from .batch import Batch, Integrals, Request
from .elimination import Conditionals, eliminate
from .jobs import Job
from .max_stable import FieldLaw, FieldRequest
from .walk import Particles, Walk

Result = TypeVar("Result")
Values = TypeVar("Values")


class NotPositiveDefiniteError(ValueError):
    """A Cholesky factorisation failed."""


class BackendUnavailableError(ValueError):
    """A backend cannot run here. The message says why, and what to install."""


def on_host(values: Values) -> Values:
    """Brings a CuPy array to the host, and leaves anything else as it is."""
    if is_cupy_array(values):
        import cupy

        return cupy.asnumpy(values)
    return values


class Backend(ABC):
    """An array-API namespace, and the few operations that the standard lacks."""

    name: str
    xp: Namespace
    special: Namespace  # the part of scipy.special that CuPy also has
    has_single: bool = True  # whether its integrand can run in float32
    has_jobs: bool = False  # whether it has the compiled kernels of `run_job`
    has_max_stable_kernel: bool = False
    is_on_host: bool = False  # whether its arrays are NumPy's

    def asarray(self, values: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
        """Gives host or device values as an array of this backend. It may share their memory."""
        return self.xp.asarray(values, dtype=dtype)

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """Gives an array of this backend as a NumPy array. It may share its memory."""

    @abstractmethod
    def integrate(self, batch: Batch, request: Request) -> Integrals:
        """Computes what is requested for every problem of a batch."""

    @abstractmethod
    def advance(self, walk: Walk, particles: Particles, steps: range) -> Array:
        """Draws these coordinates of every particle, and gives two logs (runs, 2, particles).

        The first sums the log masses, less what was foreseen. With neighbours, the second takes
        that to the log of the prior's density over the draws', but for the ratios of their `sd`.
        """

    @abstractmethod
    def cholesky(self, matrices: Array) -> Array:
        """Gives the lower factors of matrices (..., m, m), or raises NotPositiveDefiniteError."""

    @abstractmethod
    def cholesky_solve(self, factors: Array, values: Array) -> Array:
        """Gives inv(L L') values, for a stack of small factors (n, m, m) and values (n, m, k)."""

    @abstractmethod
    def invert(self, matrices: Array) -> tuple[Array, Array]:
        """Gives the inverses and the log determinants of positive definite matrices (..., m, m).

        It may overwrite the matrices.
        """

    @abstractmethod
    def tabulate(self, function: Callable[..., float], lags: Array, values: list[float]) -> Array:
        """Gives function(distance, *values) at each of `lags` (n,), for a scalar function."""

    @abstractmethod
    def scatter_sum(self, positions: Array, values: Array, length: int) -> Array:
        """Gives `length` rows, of which row k sums the rows of `values` whose position is k."""

    @abstractmethod
    def spread(self, columns: Array, weights: Array, values: Array, length: int) -> Array:
        """Gives B' values, where row r of the sparse matrix B has weights[r] at columns[r].

        `columns` and `weights` are (n, m), `values` is (n, k), and the result is (length, k).
        """

    @abstractmethod
    def working_memory(self) -> int:
        """Gives the bytes that the temporary arrays of one piece of work should stay within."""

    @abstractmethod
    def free_memory(self) -> int:
        """Gives the bytes that this backend's arrays could still take."""

    @abstractmethod
    def quiet(self) -> AbstractContextManager[object]:
        """Silences warnings where infinities are expected, and masked afterwards."""

    @abstractmethod
    def linear_algebra(self, work: float) -> AbstractContextManager[object]:
        """Prepares for a long run of matrix products of about `work` operations each."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """Gives facts about the hardware, for people to read."""

    def run_job(self, job: Job) -> None:
        """Fills in a job's results, if the backend has such kernels."""
        raise NotImplementedError

    def draw_max_stable(self, law: FieldLaw, request: FieldRequest) -> Array:
        """Draws the logs (n, I) of max-stable fields, if the backend has a kernel for them."""
        raise NotImplementedError

    def eliminate(
        self, prior: Conditionals, added: np.ndarray, right: np.ndarray, is_safe: bool
    ) -> tuple[Conditionals, np.ndarray]:
        """Gives a law whose precision is about the prior's plus diag(added), and a solution."""
        return eliminate(prior, added, right, is_safe)

    def release_memory(self) -> None:  # noqa: B027
        """Gives back cached memory, before a second try."""

    def pieces(
        self, count: int, bytes_each: float, work: Callable[[slice], Result]
    ) -> Iterator[Result]:
        """Yields work(part) for consecutive parts of range(count).

        A part fits the working memory at `bytes_each` an item, and is halved if memory runs out.
        """
        size = max(1, int(self.working_memory() / max(bytes_each, 1)))
        start = 0
        while start < count:
            part = slice(start, min(start + size, count))
            try:
                result = work(part)
            except MemoryError:
                if part.stop - start == 1:
                    raise
                size = (part.stop - start) // 2
            else:
                start = part.stop
                yield result
                continue
            self.release_memory()  # after the handler, whose traceback holds the arrays

    def in_pieces(self, count: int, bytes_each: float, work: Callable[[slice], Array]) -> Array:
        """Gives the results of `pieces`, joined along their first axis."""
        parts = list(self.pieces(count, bytes_each, work)) if count else [work(slice(0, 0))]
        return parts[0] if len(parts) == 1 else self.xp.concat(parts)

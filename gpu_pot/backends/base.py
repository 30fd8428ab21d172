"""The interface that the statistics are written against."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from .batch import Array, Batch, Integrals, Request

Result = TypeVar("Result")


class NotPositiveDefiniteError(ValueError):
    """A Cholesky factorisation failed."""


class BackendUnavailableError(ValueError):
    """A backend cannot run here. The message says why, and what to install."""


class Backend(ABC):
    """An array-API namespace, and the few operations that the standard lacks."""

    name: str
    xp: Any
    special: Any  # the part of scipy.special that CuPy also has
    has_single: bool = True  # whether its integrand can run in float32

    def asarray(self, values: Any, dtype: Any = np.float64) -> Array:
        """Host or device values as an array of this backend. It may share their memory."""
        return self.xp.asarray(values, dtype=dtype)

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def integrate(self, batch: Batch, request: Request) -> Integrals: ...

    @abstractmethod
    def cholesky(self, matrices: Array) -> Array:
        """Lower factors of a stack of matrices, or NotPositiveDefiniteError."""

    @abstractmethod
    def cholesky_solve(self, factors: Array, values: Array) -> Array:
        """inv(L L') values, for a stack of small factors (n, m, m) and values (n, m, k)."""

    @abstractmethod
    def invert(self, matrices: Array) -> tuple[Array, Array]:
        """Inverses and log determinants of positive definite matrices, which it may overwrite."""

    @abstractmethod
    def tabulate(self, function: Callable[..., float], lags: Array, values: list[float]) -> Array:
        """function(distance, *values) at each of `lags`, for a user's scalar function."""

    @abstractmethod
    def scatter_sum(self, positions: Array, values: Array, length: int) -> Array:
        """out[k] is the sum of the rows of `values` whose position is k."""

    @abstractmethod
    def spread(self, columns: Array, weights: Array, values: Array, length: int) -> Array:
        """B' values, where row r of the sparse matrix B has weights[r] at columns[r]."""

    @abstractmethod
    def working_memory(self) -> int:
        """Bytes that the temporary arrays of one piece of work should stay within."""

    @abstractmethod
    def free_memory(self) -> int: ...

    @abstractmethod
    def quiet(self) -> AbstractContextManager[Any]:
        """Silences warnings where infinities are expected, and masked afterwards."""

    @abstractmethod
    def linear_algebra(self, work: float) -> AbstractContextManager[Any]:
        """Prepares for a long run of matrix products of about `work` operations each."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """Facts about the hardware, for people."""

    def release_memory(self) -> None:  # noqa: B027
        """Gives back cached memory, before a second try."""

    def pieces(
        self, count: int, bytes_each: float, work: Callable[[slice], Result]
    ) -> Iterator[Result]:
        """work(part) for consecutive parts of range(count), halved whenever memory runs out."""
        size, start = max(1, int(self.working_memory() / max(bytes_each, 1))), 0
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
        """The results of `pieces`, joined along their first axis."""
        parts = list(self.pieces(count, bytes_each, work)) if count else [work(slice(0, 0))]
        return parts[0] if len(parts) == 1 else self.xp.concat(parts)

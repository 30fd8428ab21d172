"""A covariance that is read only where needed: from a matrix, or from sites and a function."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ..boxes import ASYMMETRY
from ..neighbours import conditioning_sets, max_min_order

_VALUES_AT_ONCE = 1 << 20


class Covariance(ABC):
    """The covariance of d coordinates, on the host."""

    size: int

    @abstractmethod
    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Gives the covariances of the coordinates with these numbers, which have one shape."""

    @abstractmethod
    def take(self, kept: np.ndarray) -> "Covariance":
        """Gives the covariance of some of the coordinates."""

    @abstractmethod
    def sets(self, count: int) -> np.ndarray:
        """Gives a row for each coordinate, in max-min order, as `conditioning_sets` does."""

    @abstractmethod
    def sweep(self) -> np.ndarray:
        """Gives an order that keeps neighbours together."""

    def matrix(self) -> np.ndarray:
        """Gives the whole matrix."""
        matrix = np.empty((self.size, self.size))
        every = np.arange(self.size)
        step = max(_VALUES_AT_ONCE // max(self.size, 1), 1)
        for first in range(0, self.size, step):
            rows = slice(first, first + step)
            matrix[rows] = self.between(*np.broadcast_arrays(every[rows, None], every))
        return matrix

    def variances(self) -> np.ndarray:
        every = np.arange(self.size)
        return self.between(every, every)


class MatrixCovariance(Covariance):
    """A matrix, in which two coordinates are near if their correlation is large in size."""

    def __init__(self, matrix: np.ndarray, kept: np.ndarray | None = None) -> None:
        self._matrix = matrix
        self._kept = np.arange(len(matrix)) if kept is None else kept
        self.size = len(self._kept)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._matrix[self._kept[first], self._kept[second]]

    def take(self, kept: np.ndarray) -> "MatrixCovariance":
        return MatrixCovariance(self._matrix, self._kept[kept])

    def _nearness(self) -> Callable[[int], np.ndarray]:
        """Gives a function for the size of one coordinate's correlations with all of them."""
        scale = 1 / np.sqrt(self.variances())
        columns = (
            slice(None) if np.array_equal(self._kept, np.arange(len(self._matrix))) else self._kept
        )
        return lambda i: np.abs(self._matrix[self._kept[i], columns]) * (scale[i] * scale)

    def sets(self, count: int) -> np.ndarray:
        nearness = self._nearness()
        sets = np.empty((self.size, 1 + count), dtype=np.int64)
        order = np.empty(self.size, dtype=np.int64)
        to_chosen = np.zeros(self.size)  # each one's nearness to the nearest of those so far
        for step in range(self.size):
            order[step] = sets[step] = chosen = int(to_chosen.argmin())
            row = nearness(chosen)
            np.maximum(to_chosen, row, out=to_chosen)
            to_chosen[chosen] = np.inf
            distance = -row[order[:step]]
            nearest = np.argpartition(distance, count)[:count] if step > count else np.arange(step)
            sets[step, 1 : 1 + len(nearest)] = order[nearest[np.argsort(distance[nearest])]]
        self._check_symmetry(sets)
        return sets

    def _check_symmetry(self, sets: np.ndarray) -> None:
        sd = np.sqrt(self.variances())
        own, near = np.broadcast_arrays(sets[:, :1], sets)
        gap = np.abs(self.between(own, near) - self.between(near, own))
        if np.any(gap > ASYMMETRY * sd[own] * sd[near]):
            raise ValueError("cov is not symmetric")

    def sweep(self) -> np.ndarray:
        """Starts at an edge, and takes next the coordinate most like those so far."""
        nearness = self._nearness()
        order = np.empty(self.size, dtype=np.int64)
        pull = np.zeros(self.size)
        pull[nearness(int(nearness(0).argmin())).argmin()] = 1
        for step in range(self.size):
            order[step] = chosen = int(pull.argmax())
            pull += nearness(chosen) ** 2
            pull[chosen] = -np.inf
        return order


class SiteCovariance(Covariance):
    """A function of the distance between two sites, or of the two sites themselves."""

    def __init__(self, sites: np.ndarray, function: Callable[..., np.ndarray]) -> None:
        self._sites = sites
        self._axes = np.ascontiguousarray(sites.T)
        self._function = function
        self._takes_sites = _required_arguments(function) == 2
        self.size = len(sites)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        shape = first.shape
        first = first.ravel()
        second = second.ravel()
        if self._takes_sites:
            values = self._function(self._sites[first], self._sites[second])
        else:
            values = self._function(np.sqrt(sum((x[first] - x[second]) ** 2 for x in self._axes)))
        if np.shape(values) != first.shape:
            raise ValueError(
                f"cov must give a covariance for each pair of sites: it gave the shape "
                f"{np.shape(values)} for {len(first):,} pairs"
            )
        return np.asarray(values, dtype=float).reshape(shape)

    def take(self, kept: np.ndarray) -> "SiteCovariance":
        return SiteCovariance(self._sites[kept], self._function)

    def sets(self, count: int) -> np.ndarray:
        if len(np.unique(self._sites, axis=0)) < self.size:
            raise ValueError("two of the sites are the same: keep one, with the tighter limits")
        order = max_min_order(self._sites)
        first = np.full((1, 1 + count), order[0])
        return np.concatenate([first, conditioning_sets(self._sites, order, count)])

    def sweep(self) -> np.ndarray:
        return KDTree(self._sites).indices


def _required_arguments(function: Callable[..., np.ndarray]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # as for a function that is compiled
        return 1
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(each.kind in positional and each.default is each.empty for each in parameters)

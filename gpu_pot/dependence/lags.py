"""Semivariogram matrices of groups of sites, from one evaluation for each distinct pair.

On a grid, a stationary variogram needs only one evaluation for each distinct lag.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..hints import Array
from .pairs import SitePairs
from .variogram import Variogram

_SAME_LAG = 1e-13  # of a coordinate's span: lags that are closer differ only by rounding


class _GridAxis(NamedTuple):
    """One coordinate that takes few values, as those of a grid do."""

    lags: np.ndarray  # the distinct differences between two values, in increasing order
    lag_number: np.ndarray  # (values, values): the position of each difference in `lags`
    value_number: np.ndarray  # which value each site has


def _grid_axis(coordinate: np.ndarray, most_differences: int) -> _GridAxis | None:
    values, value_number = np.unique(coordinate, return_inverse=True)
    if len(values) ** 2 > most_differences:
        return None
    differences = np.subtract.outer(values, values).ravel()
    rounded = np.rint(differences / (_SAME_LAG * max(np.ptp(values), 1e-300)))
    _, first, lag_number = np.unique(rounded, return_index=True, return_inverse=True)
    lag_number = lag_number.reshape(len(values), -1).astype(np.int32)
    return _GridAxis(differences[first], lag_number, value_number)


def _grid_lags(sites: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Gives the distinct lags (k, n) and their index, or None where that would save little."""
    pair_count = groups.size * groups.shape[1]
    axes = []
    for coordinate in sites.T:
        axis = _grid_axis(coordinate, pair_count // 16)
        if axis is None:
            return None
        axes.append(axis)
    if np.prod([float(len(axis.lags)) for axis in axes]) > pair_count / 4:
        return None

    index = np.zeros((*groups.shape, groups.shape[1]), dtype=np.int64)
    for axis in axes:
        values = axis.value_number[groups]
        index *= len(axis.lags)
        index += axis.lag_number[values[:, :, None], values[:, None, :]]
    lags = np.stack(np.meshgrid(*(axis.lags for axis in axes), indexing="ij"))
    lags = lags.reshape(len(axes), -1)
    # The list is symmetric about the zero lag in its middle, and so is a stationary variogram.
    middle = lags.shape[1] // 2
    index -= middle
    return lags[:, middle + 1 :], np.abs(index, out=index)


def pair_numbers(size: int) -> np.ndarray:
    """Numbers the pairs of `size` sites from 1, in a symmetric matrix with 0 on its diagonal."""
    index = np.zeros((size, size), dtype=np.int64)
    index[np.triu_indices(size, 1)] = np.arange(1, size * (size - 1) // 2 + 1)
    return index + index.T


def _distinct_pairs(
    backend: Backend, sites: np.ndarray, groups: np.ndarray, stationary: bool
) -> tuple[SitePairs, np.ndarray]:
    """Gives the pairs to evaluate, and for each matrix entry its pair's number from 1, or 0."""
    on_grid = _grid_lags(sites, groups) if stationary else None
    if on_grid is not None:
        lags, index = on_grid
        return SitePairs.at_lags(backend, backend.asarray(lags)), index

    rows, columns = np.triu_indices(groups.shape[1], 1)
    within_group = pair_numbers(groups.shape[1])
    group_starts = len(rows) * np.arange(len(groups))[:, None, None]
    index = (within_group + group_starts) * (within_group > 0)
    places = sites.T[:, groups]
    first = np.take(places, rows, axis=2).reshape(len(places), -1)
    second = np.take(places, columns, axis=2).reshape(len(places), -1)
    if stationary:
        first -= second  # in place, since these are the largest arrays here
        return SitePairs.at_lags(backend, backend.asarray(first)), index
    return SitePairs.between(backend, backend.asarray(first), backend.asarray(second)), index


def values_and_derivatives(variogram: Variogram, pairs: SitePairs, names: Sequence[str]) -> Array:
    """Gives G and then its derivative in each parameter as rows, in the kernels' float64."""
    rows = pairs.xp.stack([variogram.evaluate(pairs), *variogram.gradient(pairs, names)])
    return pairs.xp.astype(rows, pairs.xp.float64, copy=False)


class SemivariogramMatrices:
    """Gives the matrices G of some groups of sites, as (groups, size, size), at any parameters.

    It serves variograms of the same kind as the one that it was made for. By default all the
    sites are one group.
    """

    def __init__(
        self,
        backend: Backend,
        variogram: Variogram,
        sites: np.ndarray,
        groups: np.ndarray | None = None,
    ) -> None:
        if groups is None:
            groups = np.arange(len(sites))[None]
        pairs, index = _distinct_pairs(backend, sites, groups, variogram.stationary)
        self.backend = backend
        self.pairs = variogram.restrict(pairs)
        self._index = backend.asarray(index, np.int64)

    def _fill(self, values: Array) -> Array:
        xp = self.backend.xp
        return xp.concat([xp.zeros(1), values])[self._index]

    def at(self, variogram: Variogram) -> Array:
        """Gives the matrices of this variogram."""
        with self.backend.quiet():
            return self._fill(variogram.evaluate(self.pairs))

    def derivatives(self, variogram: Variogram, names: Sequence[str]) -> Iterator[Array]:
        """Yields the derivative of the matrices in each of these parameters."""
        return map(self._fill, variogram.gradient(self.pairs, names))

    def places_of(self, row: int, column: int) -> Array:
        """Gives the place among `pairs` of this entry of each matrix, off its diagonal."""
        return self._index[:, row, column] - 1

    def chain_rule(self, variogram: Variogram, names: Sequence[str], d_matrices: Array) -> Array:
        """Turns a gradient in the matrices into one in the parameters, in one pass over them."""
        xp = self.backend.xp
        index = xp.reshape(self._index, (-1,))
        d_entries = xp.reshape(d_matrices, (-1,))
        d_pairs = self.backend.scatter_sum(index, d_entries, self.pairs.shape[0] + 1)[1:]
        derivatives = variogram.gradient(self.pairs, names)
        return xp.stack([xp.sum(d_pairs * derivative) for derivative in derivatives])

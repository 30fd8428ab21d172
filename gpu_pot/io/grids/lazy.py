"""Makes variables whose values are computed only as they are read, so that they still stream."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

# For each dimension, a position, a slice or an array of positions.
Key = tuple[int | slice | np.ndarray, ...]


class _Computed(BackendArray):
    """What xarray asks of the arrays in a file."""

    def __init__(
        self, shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[Key], np.ndarray]
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def lazy_variable(
    sizes: Mapping[Hashable, int], dtype: DTypeLike, read: Callable[[Key], np.ndarray]
) -> xr.Variable:
    """Gives a variable with these dimensions, whose values come from `read`."""
    values = indexing.LazilyIndexedArray(_Computed(tuple(sizes.values()), dtype, read))
    return xr.Variable(list(sizes), values)


def _in_place_of(array: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    """Gives a variable the name, the attributes and the coordinates of another."""
    coords = {name: each.variable for name, each in array.coords.items()}
    replaced = xr.DataArray(variable, coords, name=array.name, attrs=array.attrs)
    replaced.encoding = array.encoding
    return replaced


def with_new_dimension(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Gives the array with a first dimension of one entry. xarray's own way would load it."""

    def read(key: Key) -> np.ndarray:
        return array.variable[key[1:]].values[None][key[0]]

    return _in_place_of(array, lazy_variable({dim: 1, **array.sizes}, array.dtype, read))


def weighted_sum(arrays: Sequence[xr.DataArray], weights: Sequence[float]) -> xr.DataArray:
    """Gives the sum of arrays with the same dimensions, each times its weight."""

    def read(key: Key) -> np.ndarray:
        terms = [array.variable[key].values.astype(float) for array in arrays]
        return np.tensordot(weights, terms, axes=1)

    first = arrays[0]
    total = _in_place_of(first, lazy_variable(first.sizes, float, read))
    total.attrs = {name: value for name, value in first.attrs.items() if "valid_" not in name}
    return total


def first_present(arrays: Sequence[xr.DataArray]) -> xr.DataArray:
    """Gives at each place the value of the first array that has one there."""

    def read(key: Key) -> np.ndarray:
        values = arrays[0].variable[key].values
        for array in arrays[1:]:
            if np.isnan(values).any():
                values = np.where(np.isnan(values), array.variable[key].values, values)
        return values

    return _in_place_of(arrays[0], lazy_variable(arrays[0].sizes, arrays[0].dtype, read))

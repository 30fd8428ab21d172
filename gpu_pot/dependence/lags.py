"""The lags within groups of sites, each distinct one held once, and the matrices made from them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backends import Backend
from ..backends.batch import Array
from .variogram import Variogram

_SURELY_FREE = 1 << 25  # bytes that are not worth asking the system about


def _axis_differences(x: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """For a coordinate with few values: their distinct differences, the number of the difference
    between each two values, and each site's value. Rounding error does not make two distinct."""
    values, place = np.unique(x, return_inverse=True)
    if len(values) ** 2 > most:
        return None
    differences = np.subtract.outer(values, values).ravel()
    unit = 1e-13 * max(np.ptp(values), 1e-300)
    _, first, number = np.unique(
        np.rint(differences / unit), return_index=True, return_inverse=True
    )
    return differences[first], number.reshape(len(values), -1), place


def _on_grid(sites: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    pairs = groups.size * groups.shape[1]
    found = [_axis_differences(x, pairs // 16) for x in sites.T]
    axes = [axis for axis in found if axis is not None]
    if len(axes) < len(found) or np.prod([float(len(a[0])) for a in axes]) > pairs / 4:
        return None
    index = np.zeros((*groups.shape, groups.shape[1]), dtype=np.int64)
    for differences, number, place in axes:
        index *= len(differences)
        index += number.astype(np.int32)[place[groups][:, :, None], place[groups][:, None, :]]
    lags = np.stack(np.meshgrid(*(axis[0] for axis in axes), indexing="ij")).reshape(len(axes), -1)
    # The list is symmetric about the zero lag in its middle, and so is a variogram.
    middle = lags.shape[1] // 2
    index -= middle
    return lags[:, middle + 1 :], np.abs(index, out=index)


def pair_numbers(size: int) -> np.ndarray:
    """For each two of `size` sites, 1 + their place in the upper triangle; 0 on the diagonal."""
    index = np.zeros((size, size), dtype=np.int64)
    index[np.triu_indices(size, 1)] = np.arange(1, size * (size - 1) // 2 + 1)
    return index + index.T


def _scattered(sites: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(groups.shape[1], 1)
    lags = np.stack([(x[groups][:, first] - x[groups][:, second]).ravel() for x in sites.T])
    index = pair_numbers(groups.shape[1])
    return lags, (index + len(first) * np.arange(len(groups))[:, None, None]) * (index > 0)


class Lags:
    """Matrices come as (groups, size, size). By default all the sites are one group."""

    def __init__(
        self, backend: Backend, sites: np.ndarray, groups: np.ndarray | None = None
    ) -> None:
        groups = np.arange(len(sites))[None] if groups is None else groups
        lags, index = _on_grid(sites, groups) or _scattered(sites, groups)
        self.backend = backend
        self.lags, self.index = backend.asarray(lags), backend.asarray(index, np.int64)

    def _fill(self, values: Array) -> Array:
        xp = self.backend.xp
        return xp.concat([xp.zeros(1), values])[self.index]

    def matrices(self, variogram: Variogram) -> Array:
        with self.backend.quiet():
            return self._fill(variogram.evaluate(self.backend, self.lags))

    def slopes(self, variogram: Variogram, names: Sequence[str]) -> Iterator[Array]:
        """The derivative of the matrices in each parameter."""
        return map(self._fill, variogram.slopes(self.backend, self.lags, names))

    def chain(self, variogram: Variogram, names: Sequence[str], gradient: Array) -> Array:
        """From a gradient in the matrices to one in the parameters, in one pass over them."""
        backend, xp = self.backend, self.backend.xp
        flat = xp.reshape(self.index, (-1,)), xp.reshape(gradient, (-1,))
        by_lag = backend.scatter_sum(*flat, self.lags.shape[1] + 1)[1:]
        return xp.stack([xp.sum(by_lag * s) for s in variogram.slopes(backend, self.lags, names)])


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.0f} MB"


def check_memory(backend: Backend, needed: float, what: str, remedy: str) -> None:
    """Refuses work that cannot fit, before it starts."""
    if needed > _SURELY_FREE and needed > (free := backend.free_memory()):
        raise ValueError(
            f"{what} needs about {_in_words(needed)} of memory, and {_in_words(free)} is "
            f"free: {remedy}"
        )

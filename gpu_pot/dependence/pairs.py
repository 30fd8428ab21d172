"""The pairs of sites at which a variogram is evaluated."""

from dataclasses import dataclass

from ..backends import Backend
from ..hints import Array, Namespace


@dataclass(frozen=True)
class SitePairs:
    """Pairs of distinct sites, as arrays of a backend. The pairs themselves may have any shape.

    Coordinates run along the first axis, so `pairs.first[0]` is the x of each pair's first site.
    A variogram that calls itself stationary is given only the lags, and an isotropic one only the
    distances. So a false claim raises an error, and cannot give a wrong answer.

    Attributes
    ----------
    backend : Backend
        The backend that holds the arrays. It has `to_host`, `asarray` and SciPy's `special`.
    """

    backend: Backend
    _ends: tuple[Array, Array] | None = None
    _lags: Array | None = None
    _squared_distances: Array | None = None

    @classmethod
    def between(cls, backend: Backend, first: Array, second: Array) -> "SitePairs":
        """Makes pairs from two arrays of coordinates (k, ...) with the same shape."""
        return cls(backend, _ends=(first, second))

    @classmethod
    def at_lags(cls, backend: Backend, lags: Array) -> "SitePairs":
        """Makes pairs of which only the lags (k, ...) are known."""
        return cls(backend, _lags=lags)

    @classmethod
    def at_squared_distances(cls, backend: Backend, squares: Array) -> "SitePairs":
        """Makes pairs of which only the distances are known."""
        return cls(backend, _squared_distances=squares)

    @property
    def xp(self) -> Namespace:
        """The array functions to use: NumPy's on a CPU, and CuPy's on a GPU."""
        return self.backend.xp

    @property
    def first(self) -> Array:
        """The coordinates (k, ...) of each pair's first site."""
        return self._known_ends()[0]

    @property
    def second(self) -> Array:
        """The coordinates (k, ...) of each pair's second site."""
        return self._known_ends()[1]

    @property
    def lags(self) -> Array:
        """The vectors (k, ...) from the second site to the first."""
        if self._lags is not None:
            return self._lags
        if self._ends is None:
            raise ValueError(
                "a variogram with isotropic = True is given only distances: to use the lags, "
                "declare stationary = True in its place"
            )
        return self.first - self.second

    @property
    def squared_distances(self) -> Array:
        """The square of each pair's distance."""
        if self._squared_distances is not None:
            return self._squared_distances
        lags = self.lags
        total = lags[0] * lags[0]
        for axis in range(1, lags.shape[0]):
            total += lags[axis] * lags[axis]
        return total

    @property
    def distances(self) -> Array:
        """Each pair's distance, which is above zero."""
        return self.xp.sqrt(self.squared_distances)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with one value for each pair."""
        if self._squared_distances is not None:
            return self._squared_distances.shape
        return (self.first if self._lags is None else self._lags).shape[1:]

    def make_read_only(self) -> None:
        """Makes any attempt to write to its arrays an error. They must be NumPy's."""
        for array in (*(self._ends or ()), self._lags, self._squared_distances):
            if array is not None:
                array.flags.writeable = False

    def _known_ends(self) -> tuple[Array, Array]:
        if self._ends is None:
            raise ValueError(
                "a variogram with stationary = True or isotropic = True is not given the sites "
                "themselves: remove that declaration to use them"
            )
        return self._ends

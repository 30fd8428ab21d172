"""Values, sites and times together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..dependence.sites import site_name
from ..memory import refusing_without_memory
from .geography import Geography
from .store import Store
from .times import Times

# What a file shows of running totals. A name alone may mean a total over one step only. Periods
# that show where the totals start have been acted on in reading the file.
Accumulation = Literal["by name", "by its periods"] | None


@dataclass(frozen=True, repr=False)
class Dataset:
    """Observations at I sites over T time steps, as `read` gives them to `fit`.

    Large data stays in a temporary file, which a fit reads in chunks.

    Attributes
    ----------
    sites : numpy.ndarray
        The coordinates, with shape (I, k), in `distance_unit`. Longitude and latitude have become
        three coordinates in km, as by `lonlat`.
    names : tuple of str or None
        The name of each site, or None where the sites go by position.
    distance_unit : str or None
        The unit of `sites`: "km", or None where the source does not tell it.
    value_unit : str or None
        The unit of the values, such as "mm", or None where the source does not tell it.
    notes : tuple of str
        What was assumed or left out in reading the data. A fit repeats these.
    """

    _store: Store
    sites: np.ndarray
    names: tuple[str, ...] | None = None
    _times: Times | None = None
    distance_unit: str | None = None
    value_unit: str | None = None
    notes: tuple[str, ...] = ()
    _order: np.ndarray | None = None  # where each row was, before they were sorted by time
    _accumulation: Accumulation = None
    _geography: Geography | None = None  # None where it would only repeat `sites`
    _window: int = 1  # the steps in a sliding duration, by which its rows overlap
    _variable: str | None = None  # what the file calls the values
    _unit_is_inferred: bool = False  # from a table's legend or its archive, and not stated as such

    @property
    def shape(self) -> tuple[int, int]:
        """The size of the data, which is known without loading it.

        Returns
        -------
        tuple of int
            The number of time steps T, and the number of sites I.
        """
        return self._store.shape

    @property
    @refusing_without_memory("give the dataset itself to fit, which reads it in chunks")
    def values(self) -> np.ndarray:
        """All the observations, which each use loads into memory afresh.

        Returns
        -------
        numpy.ndarray
            The values in `value_unit`, with shape (T, I). NaN is missing.
        """
        return self._store.load()

    @property
    def times(self) -> np.ndarray | None:
        """The time of each row, in increasing order within each of any `members`.

        Returns
        -------
        numpy.ndarray or None
            The times, with shape (T,): `datetime64`, cftime dates in other calendars, or plain
            numbers where a table only counts its steps. It is None if the data has no times.
        """
        return None if self._times is None else self._times.stamps

    @property
    def members(self) -> np.ndarray | None:
        """The member of each row, where an ensemble was pooled.

        Returns
        -------
        numpy.ndarray or None
            Text such as "number 3", with shape (T,). It is None if nothing was pooled.
        """
        return None if self._times is None else self._times.members

    @property
    def _member_numbers(self) -> np.ndarray:
        """The number of each row's member, which is 0 throughout for a single record."""
        if self._times is None:
            return np.zeros(self.shape[0], dtype=int)
        return self._times.member_numbers

    @property
    def _as_given(self) -> Geography:
        """The sites as the input describes them."""
        return self._geography or Geography(self.sites, self.distance_unit)

    def _place(self, row: int, site: int) -> str:
        """Gives the words for one value's row and site, in a message."""
        when = "" if self._times is None else f" ({self._times.label(row)})"
        return f"row {row}{when}, {site_name(site, self.names)}"

    def __repr__(self) -> str:
        return f"Dataset({self.shape[0]:,} times x {self.shape[1]:,} sites)"

"""Values, sites and times together, from arrays and data frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..dependence.sites import site_name
from ..memory import refusing_without_memory
from .store import Store
from .times import Times

# How a file says that its values accumulate. A name alone may mean over one step only.
Accumulation = Literal["by its bounds", "by name"] | None


@dataclass(frozen=True, repr=False)
class Dataset:
    """Observations at sites over time, as `read` gives them to `fit`."""

    _store: Store
    sites: np.ndarray
    names: tuple[str, ...] | None = None
    _times: Times | None = None
    distance_unit: str | None = None
    value_unit: str | None = None
    notes: tuple[str, ...] = ()
    _order: np.ndarray | None = None  # where each row was, before they were sorted by time
    _accumulation: Accumulation = None

    @property
    def shape(self) -> tuple[int, int]:
        return self._store.shape

    @property
    @refusing_without_memory("give the dataset itself to fit, which reads it in chunks")
    def values(self) -> np.ndarray:
        """The whole (time, sites) matrix, loaded into memory. NaN is missing."""
        return self._store.load()

    @property
    def times(self) -> np.ndarray | None:
        return None if self._times is None else self._times.stamps

    def _place(self, row: int, site: int) -> str:
        when = "" if self._times is None else f" ({self._times.label(row)})"
        return f"row {row}{when}, {site_name(site, self.names)}"

    def __repr__(self) -> str:
        return f"Dataset({self.shape[0]:,} times x {self.shape[1]:,} sites)"

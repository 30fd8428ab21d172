"""Values, sites and times together, from arrays and data frames."""

import contextlib
import itertools
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..backends import on_host
from ..dependence.coordinates import find_axes, table_axes, table_places, to_distances
from ..dependence.names import ID_COLUMNS, match_names, plain_name
from ..dependence.sites import Names, host_numbers, site_name
from ..memory import refusing_without_memory
from .dates import join_parts, looks_dated, part_columns, read_dates
from .numerals import looks_numeric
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


def is_a(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def check_distinct(names: tuple[str, ...]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"{count} columns of the values are named {name!r}")


def known_names(sites: Any) -> list[list[Any]]:
    """Each column of a table of sites that might name them."""
    if not is_a(sites, "pandas", "DataFrame"):
        return []
    axes = find_axes(sites.columns) or ()
    named_index = sites.index.name is not None or sites.index.dtype.kind not in "iu"
    return [sites[c].tolist() for c in sites.columns if c not in axes] + [
        sites.index.tolist()
    ] * named_index


def _rows_by_name(table: Any, names: list[str], axes: tuple[Any, ...]) -> list[int] | None:
    """The row of each site, by whichever column names most of them. None if nothing names rows."""
    columns = [c for c in table.columns if c not in axes]
    labelled = [c for c in columns if plain_name(c) in ID_COLUMNS]
    choices = [table[c].tolist() for c in labelled + [c for c in columns if c not in labelled]]
    indexed = table.index.name is not None or table.index.dtype.kind not in "iu"
    indexed |= None not in match_names(names, table.index.tolist())
    choices += [table.index.tolist()] * indexed
    if not choices:
        return None
    known, rows = min(((c, match_names(names, c)) for c in choices), key=lambda x: x[1].count(None))
    absent = [name for name, row in zip(names, rows, strict=True) if row is None]
    if len(absent) == len(names) and not (labelled or indexed):
        return None
    if absent:
        more = f" and {len(absent) - 1} more" * (len(absent) > 1)
        raise ValueError(f"site {absent[0]!r}{more} of the values cannot be found among the sites")
    texts, present = [str(name).strip() for name in known], [row for row in rows if row is not None]
    places = table[list(axes)].astype(str).to_numpy()
    first = {texts[row]: row for row in present}
    for row, text in enumerate(texts):
        if first.get(text, row) != row and np.any(places[row] != places[first[text]]):
            raise ValueError(f"site {text!r} is listed twice among the sites, at different places")
    return present


def label_columns(table: Any) -> list[Any]:
    """The columns of a table of sites that could be names, as text: distinct, and not fractions."""
    axes = table_axes(table)[0]
    texts = (table[c].astype(str) for c in table.columns if c not in axes)
    return [t for t in texts if t.is_unique and not t.str.fullmatch(r"-?\d*[.,]\d+").any()]


def align(sites: Any, names: Names, count: int, notes: list[str]) -> tuple[np.ndarray, str | None]:
    """Coordinates in the order of the values' columns, and their unit where that is known."""
    unit = None
    if is_a(sites, "pandas", "DataFrame"):
        axes = table_axes(sites)[0]
        rows = None if names is None else _rows_by_name(sites, list(names), axes)
        if names and rows is None and len(sites):
            notes += [
                "The sites were matched by position, since no column of theirs has the values' "
                f"names: {names[0]!r} is the row with {column.iloc[0]!r} under {column.name!r}."
                for column in label_columns(sites)[:1]
            ]
        sites, unit = table_places(sites if rows is None else sites.iloc[rows])
    if sites is not None and np.ndim(on_host(sites)) and len(sites) != count:
        raise ValueError(
            f"the data has {count} columns, one for each site, but there are {len(sites)} sites"
        )
    return sites, unit


def locate(sites: Any, names: Names, count: int, notes: list[str]) -> tuple[np.ndarray, str | None]:
    return to_distances(*align(sites, names, count, notes), names)


def column_names(frame: Any) -> tuple[str, ...] | None:
    """None where they only count, as by default. A pivot's numbers are names, under a heading."""
    if frame.columns.name is None and list(frame.columns) == list(range(frame.shape[1])):
        return None
    names = tuple(str(c).strip() for c in frame.columns)
    check_distinct(names)
    return names


def _with_time_index(frame: Any) -> Any:
    """Moves a column of dates to the index, and reads an index of date text."""
    import pandas as pd

    def dated(values: Any) -> bool:
        if values.dtype.kind == "M" or not len(values):
            return values.dtype.kind == "M"
        return (
            values.dtype.kind == "O"
            and looks_dated(str(values.array[0]))
            and not looks_numeric(values.array[0])
        )

    columns = [i for i in range(frame.shape[1]) if dated(frame.iloc[:, i])]
    parts = part_columns(list(frame.columns), range(frame.shape[1]))
    parts = list(itertools.takewhile(lambda i: i is not None, parts))
    if len(columns) == 1:
        frame = frame.set_index(frame.columns[columns[0]])
    elif len(parts) >= 2:
        stamps = read_dates(join_parts(frame.iloc[:, parts].to_numpy(str)), None, "row {}".format)
        frame = frame.drop(columns=frame.columns[parts]).set_axis(pd.DatetimeIndex(stamps))
    if frame.index.dtype.kind == "O" and frame.index.nlevels == 1 and dated(frame.index):
        with contextlib.suppress(ValueError):  # then the rows simply have no times
            frame = frame.set_axis(pd.DatetimeIndex(read_dates(frame.index.astype(str), None, str)))
    return frame


def from_frame(frame: Any, sites: Any) -> Dataset:
    import pandas as pd

    frame = _with_time_index(frame)
    names = column_names(frame)
    for i, kind in enumerate(frame.dtypes):
        if kind.kind not in "biuf":
            try:
                pd.to_numeric(frame.iloc[:, i])
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"column {frame.columns[i]!r} of the data is not numeric ({error}): every "
                    "column must be a site, and times belong in the index"
                ) from None
    values, times, order, notes = frame.to_numpy(float, na_value=np.nan), None, None, []
    if isinstance(index := frame.index, pd.DatetimeIndex) and not index.is_unique:
        notes.append(f"The time {index[index.duplicated()][0]} is repeated, so times were ignored.")
    elif isinstance(index, pd.DatetimeIndex):
        if not index.is_monotonic_increasing:
            order = index.argsort()
            values, index = values[order], index[order]
        times = Times.of((index if index.tz is None else index.tz_convert(None)).to_numpy())
    places, unit = locate(sites, names, frame.shape[1], notes)
    return Dataset(Store.around(values), places, names, times, unit, None, tuple(notes), order)


def from_array(data: Any, sites: Any) -> Dataset:
    plain = type(data) in (np.ndarray, np.memmap) and data.dtype.kind in "iuf"
    values = data if plain else host_numbers(data, "data")  # a large float32 array is not copied
    if values.ndim != 2:
        raise ValueError(f"data must have shape (time, sites), not {values.shape}")
    places, unit = locate(sites, None, values.shape[1], [])
    return Dataset(Store.around(values), places, distance_unit=unit)

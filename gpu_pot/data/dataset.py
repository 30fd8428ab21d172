"""Values, sites and times together, from arrays and data frames."""

import contextlib
import re
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import on_host
from ..models.sites import Names, check_sites, host_numbers, site_name
from .coordinates import find_axes, plain_name, project
from .dates import looks_dated, read_dates
from .numerals import looks_numeric
from .store import Store
from .times import Times

ID_COLUMNS = (
    *(
        "site",
        "siteid",
        "sitecode",
        "station",
        "stationid",
        "stationsid",
        "stationcode",
        "stn",
        "id",
    ),
    *("code", "gauge", "gaugeid", "cell", "location", "sitename", "stationname", "name"),
)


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

    @property
    def shape(self) -> tuple[int, int]:
        return self._store.shape

    @property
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


def _loosely(name: Any) -> str:
    """As spreadsheets and R mangle a name: its case, its punctuation, and what leads a number."""
    text = re.sub(r"\.0$", "", str(name).strip())
    return re.sub(r"^x?0*(?=\d)", "", plain_name(text))


def match_names(wanted: list[str], known: list[Any]) -> list[int | None]:
    """The position in `known` of each name: exactly if all match so, else loosely where that is
    one to one."""
    places: dict[str, int] = {}
    for i, name in enumerate(str(name).strip() for name in known):
        places.setdefault(name, i)
    found = [places.get(name) for name in wanted]
    loose: dict[str, list[int]] = {}
    for i in sorted(set(places.values()) - set(found)) if None in found else ():
        loose.setdefault(_loosely(known[i]), []).append(i)
    for at, name in enumerate(wanted):
        if found[at] is None and len(loose.get(_loosely(name), ())) == 1:
            found[at] = loose.pop(_loosely(name))[0]
    return found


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


def table_axes(table: Any) -> tuple[tuple[Any, ...], bool]:
    """The coordinate columns of a data frame of sites, and whether they are degrees."""
    if found := find_axes(table.columns):
        return found[:2], found[2]
    numeric = [c for c in table.select_dtypes("number").columns if plain_name(c) not in ID_COLUMNS]
    # Columns with other names might be degrees, identifiers or heights.
    if not numeric or not all(re.fullmatch(r"x|(var|[a-z])?\d", plain_name(c)) for c in numeric):
        listed = ", ".join(map(str, table.columns))
        raise ValueError(
            f"the sites need columns named lon and lat, or x and y, and have: {listed}"
        )
    return tuple(numeric), False


def align(sites: Any, names: Names, count: int) -> tuple[np.ndarray, str | None]:
    """Coordinates in the order of the values' columns, and their unit where that is known."""
    unit = None
    if is_a(sites, "pandas", "DataFrame"):
        axes, degrees = table_axes(sites)
        rows = None if names is None else _rows_by_name(sites, list(names), axes)
        sites = (sites if rows is None else sites.iloc[rows])[list(axes)].to_numpy(
            float, na_value=np.nan
        )
        found = re.search(r"[\W_](k?m)\W*$", str(axes[0]).lower())
        unit = "degrees" if degrees else found[1] if found else None
    if sites is not None and np.ndim(on_host(sites)) and len(sites) != count:
        raise ValueError(
            f"the data has {count} columns, one for each site, but there are {len(sites)} sites"
        )
    return sites, unit


def to_distances(sites: Any, unit: str | None, names: Names) -> tuple[np.ndarray, str | None]:
    """Checked sites, in km where their unit is degrees or metres."""
    if unit == "degrees":
        sites, unit = project(sites[:, 0], sites[:, 1], names), "km"
    elif unit == "m":
        sites, unit = sites / 1000, "km"
    return check_sites(sites, names, least=2), unit


def locate(sites: Any, names: Names, count: int) -> tuple[np.ndarray, str | None]:
    return to_distances(*align(sites, names, count), names)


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
    if len(columns) == 1:
        frame = frame.set_index(frame.columns[columns[0]])
    if frame.index.dtype.kind == "O" and frame.index.nlevels == 1 and dated(frame.index):
        with contextlib.suppress(ValueError):  # then the rows simply have no times
            frame = frame.set_axis(pd.DatetimeIndex(read_dates(frame.index.astype(str), None, str)))
    return frame


def from_frame(frame: Any, sites: Any) -> Dataset:
    import pandas as pd

    frame = _with_time_index(frame)
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = None if unnamed else tuple(str(c).strip() for c in frame.columns)
    check_distinct(names or ())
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
    places, unit = locate(sites, names, frame.shape[1])
    return Dataset(Store.around(values), places, names, times, unit, None, tuple(notes), order)


def from_array(data: Any, sites: Any) -> Dataset:
    plain = type(data) in (np.ndarray, np.memmap) and data.dtype.kind in "iuf"
    values = data if plain else host_numbers(data, "data")  # a large float32 array is not copied
    if values.ndim != 2:
        raise ValueError(f"data must have shape (time, sites), not {values.shape}")
    places, unit = locate(sites, None, values.shape[1])
    return Dataset(Store.around(values), places, distance_unit=unit)

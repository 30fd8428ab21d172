"""Makes a dataset from an array or a data frame that is already in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..data.dataset import Dataset
from ..data.site_matching import align, column_names
from ..data.store import Store
from ..data.times import Times
from ..dependence.sites import host_numbers
from ..hints import SitesLike
from .tables.dates import join_parts, looks_dated, part_columns, read_dates
from .tables.numerals import looks_numeric

if TYPE_CHECKING:
    import pandas as pd


def is_dated(index: pd.Index) -> bool:
    """Says whether an index holds dates as such, in any calendar."""
    return index.dtype.kind == "M" or any(hasattr(first, "calendar") for first in index[:1])


def dates_of(index: pd.Index) -> np.ndarray:
    """Gives the dates of such an index, in UTC if they have a zone."""
    has_zone = getattr(index, "tz", None) is not None
    return (index.tz_convert(None) if has_zone else index).to_numpy()


def _holds_dates(column: pd.Series | pd.Index) -> bool:
    """Says whether a column or an index holds dates, judging text by its first entry."""
    if column.dtype.kind == "M":
        return True
    if column.dtype.kind != "O" or not len(column):
        return False
    first = column.array[0]
    return looks_dated(str(first)) and not looks_numeric(first)


def _with_dates_moved(frame: pd.DataFrame) -> pd.DataFrame:
    """Moves a column of dates to the index, or else columns for the year, the month and so on."""
    import pandas as pd

    columns = range(frame.shape[1])
    date_columns = [column for column in columns if _holds_dates(frame.iloc[:, column])]
    if len(date_columns) == 1:
        return frame.set_index(frame.columns[date_columns[0]])
    date_parts = part_columns(list(frame.columns), columns).of_date()
    if not date_parts:
        return frame
    texts = join_parts(frame.iloc[:, date_parts].to_numpy(str))
    stamps = read_dates(texts, None, lambda row: f"row {row}")
    return frame.drop(columns=frame.columns[date_parts]).set_axis(pd.Index(stamps))


def _with_index_parsed(frame: pd.DataFrame) -> pd.DataFrame:
    """Turns an index of date text into dates. If it cannot be read, the rows have no times."""
    import pandas as pd

    index = frame.index
    if index.dtype.kind != "O" or index.nlevels != 1 or is_dated(index) or not _holds_dates(index):
        return frame
    try:
        return frame.set_axis(pd.Index(read_dates(index.astype(str), None, str)))
    except ValueError:
        return frame


def with_dates_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Gives the frame with any dates as its index, wherever and however it held them."""
    return _with_index_parsed(_with_dates_moved(frame))


def _check_numeric(frame: pd.DataFrame) -> None:
    """Fails unless every column holds numbers, or what can be turned into numbers."""
    import pandas as pd

    for column, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biuf":
            continue
        try:
            pd.to_numeric(frame.iloc[:, column])
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"column {frame.columns[column]!r} of the data is not numeric ({error}): every "
                "column must be a site, and times belong in the index"
            ) from None


def _index_times(index: pd.Index, notes: list[str]) -> tuple[Times | None, np.ndarray | None]:
    """Gives the index's times in increasing order, and the rows' order if they need sorting."""
    if not is_dated(index):
        return None, None
    if not index.is_unique:
        notes.append(f"The time {index[index.duplicated()][0]} is repeated, so times were ignored.")
        return None, None
    order = None
    if not index.is_monotonic_increasing:
        order = index.argsort()
        index = index[order]
    return Times.of(dates_of(index)), order


def from_frame(frame: pd.DataFrame, sites: SitesLike | None) -> Dataset:
    """Gives the dataset of a data frame that has a column for each site."""
    frame = with_dates_as_index(frame)
    names = column_names(frame)
    _check_numeric(frame)
    values = frame.to_numpy(float, na_value=np.nan)
    notes: list[str] = []
    times, order = _index_times(frame.index, notes)
    if order is not None:
        values = values[order]
    geography = align(sites, names, frame.shape[1], notes)
    places, unit = geography.distances(names)
    return Dataset(
        Store.around(values),
        places,
        names,
        times,
        distance_unit=unit,
        notes=tuple(notes),
        _order=order,
        _geography=geography,
    )


def _as_array(data: object) -> np.ndarray:
    """Gives the data as a NumPy array of numbers. A large float32 array is not copied."""
    # Other subclasses, such as masked arrays, mean more than their numbers say.
    is_plain = type(data) in (np.ndarray, np.memmap)
    if is_plain and isinstance(data, np.ndarray) and data.dtype.kind in "iuf":
        return data
    return host_numbers(data, "data")


def from_array(data: object, sites: SitesLike | None) -> Dataset:
    """Gives the dataset of an array (time, sites), whose sites go by position."""
    values = _as_array(data)
    if values.ndim != 2:
        raise ValueError(f"data must have shape (time, sites), not {values.shape}")
    geography = align(sites, None, values.shape[1], [])
    places, unit = geography.distances(None)
    return Dataset(Store.around(values), places, distance_unit=unit, _geography=geography)

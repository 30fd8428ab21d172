"""Makes a dataset from an array or a data frame that is already in memory."""

import contextlib
import itertools
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.site_matching import column_names, locate
from ..data.store import Store
from ..data.times import Times
from ..dependence.sites import host_numbers
from ..io.tables.dates import join_parts, looks_dated, part_columns, read_dates
from ..io.tables.numerals import looks_numeric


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

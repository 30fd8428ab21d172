"""Writes an event set a chunk at a time, so that memory does not grow with its years."""

import importlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...hints import FilePath
from ...io.files import check_writable, replacing_path
from .event_layout import on_map
from .event_sets import EventSet

_STORED_VALUES = 1 << 18  # in one of a NetCDF file's own chunks
_STORED_EVENTS = 4096  # likewise, of a variable that has one number for each event


def _write_netcdf(events: EventSet, path: Path) -> int:
    import netCDF4

    geography = events.fit._geography
    nothing = on_map(geography, np.zeros((0, len(events.fit.sites)), dtype=np.float32))
    map_shape = nothing.shape[1:]
    encoding: dict[str, dict] = {
        name: {"chunksizes": (_STORED_EVENTS,)} for name in ("event", "year", "rate")
    }
    encoding["value"] = {"chunksizes": (max(_STORED_VALUES // math.prod(map_shape), 1), *map_shape)}
    empty = events.dataset(np.zeros(0, dtype=np.int32), nothing)
    for name in empty.dims:  # CF allows no missing values along an axis
        encoding.setdefault(str(name), {})["_FillValue"] = None
    known = {name: options for name, options in encoding.items() if name in empty.variables}
    empty.to_netcdf(path, engine="netcdf4", unlimited_dims=["event"], encoding=known)

    count = 0
    with netCDF4.Dataset(path, "a") as file:
        for chunk in events.chunks():
            rows = slice(count, count + len(chunk.years))
            file["value"][rows] = on_map(geography, chunk.values)
            file["event"][rows] = np.arange(rows.start, rows.stop) + 1
            file["year"][rows] = chunk.years
            file["rate"][rows] = np.full(len(chunk.years), events.rate)
            count = rows.stop
    return count


def _write_parquet(events: EventSet, path: Path) -> int:
    """Writes a row for each event and site, which suits any number of sites."""
    import pyarrow as pa
    from pyarrow import parquet

    fit = events.fit
    site_count = len(fit.sites)
    labels = pa.array(fit._site_labels)

    def table(first: int, years: np.ndarray, values: np.ndarray) -> pa.Table:
        site = np.tile(np.arange(site_count, dtype=np.int32), len(years))
        columns = {
            "event": np.repeat(first + 1 + np.arange(len(years)), site_count),
            "year": np.repeat(years, site_count),
            "rate": np.full(len(site), events.rate),
            "site": pa.DictionaryArray.from_arrays(site, labels),
            **{name: axis[site] for name, axis in fit._geography.axes.items()},
            "value": values.ravel(),
        }
        # pandas reads this key as a data frame's attrs.
        described = events.attributes | {"units": fit.settings["value_unit"]}
        return pa.table(columns, metadata={"PANDAS_ATTRS": json.dumps(described)})

    schema = table(0, np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.float32)).schema
    count = 0
    with parquet.ParquetWriter(path, schema) as file:
        for chunk in events.chunks():
            file.write_table(table(count, *chunk))
            count += len(chunk.years)
    return count


class _Format(NamedTuple):
    write: Callable[[EventSet, Path], int]
    extra: str
    module: str


_FORMATS = {
    **dict.fromkeys((".nc", ".nc4", ".netcdf"), _Format(_write_netcdf, "netcdf", "netCDF4")),
    **dict.fromkeys((".parquet", ".pq"), _Format(_write_parquet, "parquet", "pyarrow")),
}


def write_event_set(events: EventSet, path: FilePath) -> int:
    """Does the work of `Fit.write_event_set`, and gives the number of events."""
    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"an event set is NetCDF or Parquet: end {path} in .nc or .parquet")
    try:
        importlib.import_module(kind.module)
    except ImportError:
        raise ValueError(f"writing {path} needs gpu-pot's extra `{kind.extra}`") from None
    check_writable(path)
    with replacing_path(path) as partial:
        return kind.write(events, partial)

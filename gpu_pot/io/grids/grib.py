"""Reads a GRIB file as what it is: a list of fields, each with its own header.

cfgrib reads the messages. Its datasets are not used, since they pad the fields out to a box of
runs and steps, drop the periods of accumulations, and hold whole fields to read a region.
"""

import contextlib
import functools
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import cfgrib
import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from ...data.times import shifted
from ..choices import FILE, RUN, NothingToReadError, list_entries, matches, no_such_entry
from ..options import Options
from .lazy import Key, lazy_variable
from .time.names import END, LEAD, START, VALID

_FIELD = "field"  # the dimension that counts the messages
_HEADER_KEYS = ("number", "level:float", "typeOfLevel", "stepType", "expver", "md5GridSection")
_MUST_AGREE = ("typeOfLevel", "level", "stepType", "md5GridSection")  # among a variable's fields
_OUR_NAMES = {"member": "number", RUN: "time"}
_ABSENT = "none"  # in place of a key that a message lacks

# The seconds in each of ecCodes' units of steps.
_STEP_SECONDS = {
    0: 60,
    1: 3600,
    2: 86400,
    3: 2592000,
    10: 10800,
    11: 21600,
    12: 43200,
    13: 1,
    14: 900,
    15: 1800,
    254: 1,
}
_GRIDS_KEPT = 4


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except eccodes.GribInternalError as error:
        raise OSError(str(error)) from None


def _get(message: cfgrib.Message, key: str) -> object:
    try:
        return message[key]
    except KeyError:
        return _ABSENT


def _date(message: cfgrib.Message, prefix: str) -> np.datetime64:
    day = f"{message[f'{prefix}Date']:08d}"
    clock = f"{message[f'{prefix}Time']:04d}"
    return np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "s")


def _header(message: cfgrib.Message, keys: list[str]) -> dict[str, object]:
    """Gives a message's times, and these of its keys."""
    header = {key.partition(":")[0]: _get(message, key) for key in keys}
    run = _date(message, "data")
    valid = _date(message, "validity")
    steps = message["endStep:int"] - message["startStep:int"]
    seconds = steps * _STEP_SECONDS.get(message["stepUnits:int"], 0)
    return header | {"time": run, "step": valid - run, "valid_time": valid, "seconds": seconds}


def _names(message: cfgrib.Message) -> list[str]:
    """Gives the names of a message's variable: cfgrib's, that of ecCodes, and its number."""
    names = [str(_get(message, key)) for key in ("cfVarName", "shortName", "paramId")]
    if names[1] == "unknown" and message["edition"] == 2:
        parts = ("discipline", "parameterCategory", "parameterNumber")
        return [".".join(str(message[key]) for key in parts)]
    return [name for name in names if name not in ("unknown", _ABSENT)]


def _headers(stream: cfgrib.FileStream, options: Options) -> tuple[str, pd.DataFrame]:
    """Gives the name of the wanted variable or the only one, and a row for each of its fields."""
    asked = [_OUR_NAMES.get(name, name) for name in (*options.select, *options.pool)]
    keys = [*asked, *_HEADER_KEYS]
    seen = {}
    rows = []
    for offset, message in stream.items():
        names = _names(message)
        is_wanted = options.variable in (None, *names)
        seen[names[0]] = is_wanted
        if is_wanted and sum(seen.values()) == 1:
            rows.append(_header(message, keys) | {"offset": offset})
    wanted = [name for name, is_wanted in seen.items() if is_wanted]
    if not wanted:
        listed = ", ".join(seen)
        raise NothingToReadError(
            f"there is no variable {options.variable!r}. The file has: {listed}"
        )
    if len(wanted) > 1:
        raise ValueError(
            f"say which variable to read, with --variable. The file has: {', '.join(wanted)}"
        )
    return wanted[0], pd.DataFrame(rows)


def _column(fields: pd.DataFrame, name: str) -> np.ndarray:
    """Gives one key of the fields, as text if some lack it."""
    values = fields[name].to_numpy()
    return values.astype(str) if values.dtype == object else values


def _chosen(fields: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Gives the fields that the user selects, which must be of one kind."""
    for name in (*options.select, *options.pool):
        fields[name] = fields[_OUR_NAMES.get(name, name)]
        if name in set(fields["typeOfLevel"]):  # as in isobaricInhPa=850
            fields = fields[fields["typeOfLevel"] == name].assign(**{name: fields["level"]})
        if name != FILE and (fields[name] == _ABSENT).all():
            raise NothingToReadError(f"the fields have no key {name!r}")
    for name, wanted in options.select.items():
        is_wanted = matches(_column(fields, name), wanted)
        if not is_wanted.any():
            raise no_such_entry(name, wanted, _column(fields, name))
        fields = fields[is_wanted]
    for name in _MUST_AGREE:
        if fields[name].nunique() > 1 and name not in options.pool:
            entries = _column(fields, name)
            raise ValueError(
                f"the variable's fields differ in {name}: {list_entries(entries)}. Give one, as "
                f"--select {name}={list_entries(entries[:1])}"
            )
    return fields


def _once_each(fields: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keeps the shortest period, where a forecast gives several totals that end at one step."""
    if fields["stepType"].iloc[0] != "accum":
        return fields
    same_step = [name for name in fields.columns if name not in ("offset", "seconds")]
    is_repeat = fields.sort_values("seconds", kind="stable").duplicated(same_step).sort_index()
    if is_repeat.any():
        notes.append("Of several totals that end at one step, the first of the shortest was read.")
    return fields[~is_repeat]


class _Grid(NamedTuple):
    """The cells of a field, in the order of its values."""

    sizes: dict[Hashable, int]
    coordinates: dict[str, xr.Variable]


def _grid_of(message: cfgrib.Message) -> _Grid:
    """Gives a field's cells, with longitude and latitude as its axes where they can be."""
    try:
        lon, lat = (np.atleast_1d(message[key]) for key in ("longitudes", "latitudes"))
    except (KeyError, eccodes.GribInternalError):
        raise ValueError(
            f"its fields, of type {message['gridType']}, have no longitudes and latitudes: put "
            "them on a grid first, as with `cdo sp2gp` or `cdo remapnn`"
        ) from None
    n_columns, n_rows = (message.message_get(key, default=0) for key in ("Ni", "Nj"))
    dims: tuple[str, ...] = ("values",)
    if n_columns * n_rows == len(lon):
        by_column = message.message_get("jPointsAreConsecutive", default=0)
        dims = ("x", "y") if by_column else ("y", "x")
        shape = (n_columns, n_rows) if by_column else (n_rows, n_columns)
        lon, lat = lon.reshape(shape), lat.reshape(shape)
    east = xr.Variable(dims, lon, {"standard_name": "longitude", "units": "degrees_east"})
    north = xr.Variable(dims, lat, {"standard_name": "latitude", "units": "degrees_north"})
    if len(dims) == 2 and (east == east.isel(y=0)).all() and (north == north.isel(x=0)).all():
        names = {"x": "longitude", "y": "latitude"}
        east = xr.Variable("longitude", east.isel(y=0).values, east.attrs)
        north = xr.Variable("latitude", north.isel(x=0).values, north.attrs)
        dims = tuple(names[dim] for dim in dims)
    return _Grid(dict(zip(dims, lon.shape, strict=True)), {"longitude": east, "latitude": north})


@functools.lru_cache(_GRIDS_KEPT)
def _known_grids(checksum: str) -> list[_Grid]:
    """Gives a place to keep a grid, so that thousands of files can share one copy of it."""
    return []


def _values(message: cfgrib.Message, shape: tuple[int, ...]) -> np.ndarray:
    values = np.reshape(message["values"], shape)
    values[values == message["missingValue"]] = np.nan
    # Every second row may be stored backwards, which the coordinates do not follow.
    if len(shape) == 2 and message.message_get("alternativeRowScanning", default=0):
        values[1::2] = values[1::2, ::-1].copy()
    return values


def _lazy_fields(stream: cfgrib.FileStream, offsets: list[object], grid: _Grid) -> xr.Variable:
    """Gives the fields at these offsets. Each is cut to the wanted cells once it is decoded."""
    shape = tuple(grid.sizes.values())

    def read(key: Key) -> np.ndarray:
        positions = np.arange(len(offsets))[key[0]]
        fields = []
        for position in np.ravel(positions):
            with _reporting_damage():
                field = xr.Variable(list(grid.sizes), _values(stream[offsets[position]], shape))
            fields.append(field[key[1:]].values.astype(np.float32))
        return np.stack(fields) if np.ndim(positions) else fields[0]

    variable = lazy_variable({_FIELD: len(offsets), **grid.sizes}, np.float32, read)
    variable.encoding["preferred_chunks"] = grid.sizes
    return variable


def _coordinates(fields: pd.DataFrame) -> dict[str, tuple[str, np.ndarray]]:
    """Gives the fields' headers, and our coordinates of time."""
    names = [name for name in fields.columns if name not in ("offset", "seconds", FILE)]
    columns = {name: _column(fields, name) for name in names}
    columns |= {VALID: columns["valid_time"], LEAD: columns["step"]}
    if fields["stepType"].iloc[0] != "instant":
        starts = shifted(columns[VALID], -fields["seconds"].to_numpy())
        columns |= {START: starts, END: columns[VALID]}
    return {name: (_FIELD, values) for name, values in columns.items()}


def open_grib(path: Path, options: Options) -> xr.DataArray:
    """Gives the chosen fields of a file's variable, one after another."""
    stream = cfgrib.FileStream(str(path), errors="raise")
    with _reporting_damage():
        name, fields = _headers(stream, options)
        fields = _once_each(_chosen(fields, options), options.notes)
        offsets = fields["offset"].tolist()
        first = stream[offsets[0]]
        grids = _known_grids(first["md5GridSection"])
        if not grids:
            grids.append(_grid_of(first))
        attrs = {"long_name": first["name"], "GRIB_stepType": first["stepType"]}
        if first["units"] != "unknown":
            attrs["units"] = first["units"]
    variable = _lazy_fields(stream, offsets, grids[0])
    array = xr.DataArray(
        variable, _coordinates(fields) | grids[0].coordinates, name=name, attrs=attrs
    )
    array.encoding = variable.encoding
    return array

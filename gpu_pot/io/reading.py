"""From a user's files or objects to a `Dataset`."""

import codecs
import contextlib
import glob
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.site_matching import is_a
from ..dependence.parameters import POSITIVE
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..memory import refusing_without_memory
from . import aggregation, subsets
from .formats import kind_of
from .frames import from_array, from_frame
from .grids.opening import choose_variable, open_variable
from .grids.variables import from_variables
from .missing_codes import find_code
from .options import Options
from .read_errors import naming
from .running_totals import undo_running_totals
from .tables.site_table import read_sites
from .tables.value_table import from_table


def _paths(values: Any) -> list[Path]:
    found: list[Path] = []
    for given in values if isinstance(values, list | tuple | Iterator) else [values]:
        if not isinstance(given, str | os.PathLike):
            raise ValueError("read takes files or xarray objects: give other data straight to fit")
        name = os.path.expanduser(given)
        found += (
            [Path(name)] if os.path.exists(name) else map(Path, sorted(glob.glob(name)) or [name])
        )
    if not found:
        raise ValueError("no file of values was given")
    return found


@refusing_without_memory("read a region or a season, or convert a table to NetCDF")
def read(
    values: Any,
    sites: Any = None,
    *,
    variable: str | None = None,
    season: Any = None,
    region: Any = None,
    aggregate: Any = None,
    statistic: str = "sum",
    missing: Any = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    sites_sheet: str | None = None,
    cell_size: float | None = None,
    running_totals: bool | None = None,
) -> Dataset:
    """Reads observations for `fit`. Errors name each option as the command line spells it.

    Args:
        values: A CSV, TSV, xlsx or Parquet table, wide or long, compressed or not; or NetCDF files
            or Zarr stores: one, a list, or a pattern such as "radar/*.nc"; or an xarray object.
        sites: A table of sites with lon and lat, or x and y. Grids need none.
        variable: The variable of a grid, or the column of a long table, that holds the values.
        season: The months to keep, such as "JJA", "6-9" or [12, 1, 2].
        region: (west, east, south, north), in the file's own coordinates.
        aggregate: Combines time steps: a number of them, or a duration such as "1h".
        statistic: How: "sum", "mean", "max" or "min". The sum of a rate, such as mm/h, is the
            amount over the period, in mm.
        missing: Codes for missing values, such as -9999. "none" says that such values are real.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        decimal: "." or ",", where the numbers do not show it.
        encoding: Of text files that are not Unicode. The default is then Windows-1252.
        sheet, sites_sheet: The sheets of a workbook. The default is the first with content.
        cell_size: Ignores a grid's coordinates, and puts its cells this many km apart.
        running_totals: Whether the values accumulate over steps, and must be turned into amounts.
            By default they are, where both the file and the values say so.
    """
    if not isinstance(running_totals, bool | None):
        raise ValueError(f"running_totals must be True, False or None, not {running_totals!r}")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise ValueError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {date_order!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if aggregate is None and statistic != "sum":
        raise ValueError("--statistic applies to --aggregate")
    if region is not None and not (
        np.shape(region) == (4,) and np.isfinite(host_numbers(region, "region")).all()
    ):
        raise ValueError(
            f"region must be four numbers, west, east, south and north, not {region!r}"
        )
    try:
        encoding = encoding and codecs.lookup(encoding).name
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    options = Options(
        variable,
        tuple(missing) if isinstance(missing, list | tuple) else (missing,),
        date_order,
        decimal,
        encoding,
        None if season is None else subsets.parse_season(season),
        None if region is None else tuple(map(float, region)),
        POSITIVE.check("cell_size", cell_size),
        running_totals=bool(running_totals),
        bins_times=season is not None or aggregate is not None,
    )
    if isinstance(sites, str | os.PathLike):
        with naming(sites):
            sites = read_sites(Path(sites).expanduser(), options, sites_sheet)

    if is_a(values, "xarray", "Dataset"):
        values = choose_variable(values, variable)
    if is_a(values, "xarray", "DataArray"):
        data = from_variables([("the data", values)], sites, options)
    else:
        paths, arrays = _paths(values), []
        with contextlib.ExitStack() as stack:
            for path in paths:
                with naming(path):
                    if kind_of(path) == "grid":
                        arrays.append((path, open_variable(path, variable, stack)))
                    elif len(paths) > 1:
                        raise ValueError(
                            "only grids can come in several files: join tables into one"
                        )
            data = (
                from_variables(arrays, sites, options)
                if arrays
                else from_table(paths[0], sites, options, sheet)
            )
    data, doubts = undo_running_totals(data, running_totals)
    data = subsets.keep_season(data, options.months)
    if aggregate is not None:
        data, unit_doubts = aggregation.aggregate(data, aggregate, statistic)
        doubts += unit_doubts
    # These change what the values mean, so they do not wait for a fit to repeat them.
    warn(*doubts)
    return replace(data, notes=(*data.notes, *doubts))


def as_dataset(data: Any, sites: Any) -> Dataset:
    if isinstance(data, Dataset):
        if sites is not None:
            raise ValueError("the data already has its sites: give them to read, and not again")
        return data
    if isinstance(data, str | os.PathLike):
        return read(data, sites)
    if isinstance(sites, str | os.PathLike):
        with naming(sites):
            sites = read_sites(Path(sites).expanduser(), Options(), None)
    if is_a(data, "xarray", "DataArray") or is_a(data, "xarray", "Dataset"):
        found = read(data, sites, missing="none")
    else:
        found = (from_frame if is_a(data, "pandas", "DataFrame") else from_array)(data, sites)
        found = replace(found, notes=(*found.notes, *undo_running_totals(found, None)[1]))
    # In memory there is no option to settle it, so this only warns.
    if code := find_code(found._store, found._place):
        note = "{} at {} looks like a code for a missing value: if it is, make it NaN.".format(
            *code
        )
        return replace(found, notes=(*found.notes, note))
    return found

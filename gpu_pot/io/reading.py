"""Turns a user's files or objects into a `Dataset`."""

from __future__ import annotations

import codecs
import contextlib
import glob
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..data.dataset import Dataset
from ..data.site_matching import is_data_frame
from ..dependence.parameters import POSITIVE
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..hints import FilePath, SitesLike, Span
from ..memory import refusing_without_memory
from . import aggregation, subsets
from .formats import kind_of
from .frames import from_array, from_frame
from .grids.opening import choose_variable, is_xarray_dataset, is_xarray_variable, open_variable
from .grids.variables import from_variables
from .missing_codes import find_code
from .options import Options
from .read_errors import naming
from .running_totals import undo_running_totals
from .stations.value_table import from_table
from .tables.site_table import read_sites

if TYPE_CHECKING:
    import xarray as xr


def _check_region(region: Sequence[float] | None) -> tuple[float, ...] | None:
    """Gives the region's four edges as floats."""
    if region is None:
        return None
    if np.shape(region) != (4,) or not np.isfinite(host_numbers(region, "region")).all():
        raise ValueError(
            f"region must be four numbers, west, east, south and north, not {region!r}"
        )
    return tuple(map(float, region))


def _check_encoding(encoding: str | None) -> str | None:
    """Gives Python's own name for an encoding."""
    if not encoding:
        return None
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None


def _load_sites(
    sites: FilePath | SitesLike | None, options: Options, sheet: str | None
) -> SitesLike | None:
    """Reads the sites if they are given as a file, and gives any others back as they are."""
    if not isinstance(sites, str | os.PathLike):
        return sites
    with naming(sites):
        return read_sites(Path(sites).expanduser(), options, sheet)


def _list_paths(values: object) -> list[Path]:
    """Gives the files that one or several names or patterns stand for."""
    given = values if isinstance(values, list | tuple | Iterator) else [values]
    paths: list[Path] = []
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            raise ValueError("read takes files or xarray objects: give other data straight to fit")
        name = os.path.expanduser(entry)
        matches = [] if os.path.exists(name) else sorted(glob.glob(name))
        # A name that matches nothing stays, so that opening it gives the error.
        paths.extend(map(Path, matches or [name]))
    if not paths:
        raise ValueError("no file of values was given")
    return paths


def _from_files(
    paths: list[Path], sites: SitesLike | None, options: Options, sheet: str | None
) -> Dataset:
    """Gives the dataset in one table, or in any number of grids."""
    with contextlib.ExitStack() as open_files:
        variables = []
        for path in paths:
            with naming(path):
                if kind_of(path) == "grid":
                    variables.append((path, open_variable(path, options.variable, open_files)))
                elif len(paths) > 1:
                    raise ValueError("only grids can come in several files: join tables into one")
        if variables:
            return from_variables(variables, sites, options)
    return from_table(paths[0], sites, options, sheet)


def _from_source(
    values: object, sites: SitesLike | None, options: Options, sheet: str | None
) -> Dataset:
    """Gives the dataset in an xarray object or in files, with its time steps as they are stored."""
    if is_xarray_dataset(values):
        values = choose_variable(values, options.variable)
    if is_xarray_variable(values):
        return from_variables([("the data", values)], sites, options)
    return _from_files(_list_paths(values), sites, options, sheet)


@refusing_without_memory("read a region or a season, or convert a table to NetCDF")
def read(
    values: FilePath | Sequence[FilePath] | Iterator[FilePath] | xr.DataArray | xr.Dataset,
    sites: FilePath | SitesLike | None = None,
    *,
    variable: str | None = None,
    season: str | int | Sequence[int | str] | None = None,
    region: Sequence[float] | None = None,
    aggregate: Span | None = None,
    statistic: str = "sum",
    missing: float | str | Sequence[float | str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    sites_sheet: str | None = None,
    cell_size: float | None = None,
    running_totals: bool | None = None,
    sliding: bool = False,
    unit: str | None = None,
) -> Dataset:
    """Reads observations at I sites over T time steps, for `fit`.

    The kind of a file is told by its content, and not by its name. Where a file is ambiguous,
    reading stops, and the error names the option that settles it as the command line spells it:
    `--date-order` is `date_order`.

    Parameters
    ----------
    values : path, list of paths, xarray.DataArray or xarray.Dataset
        The observations, in any unit. A table is a CSV, TSV, xlsx or Parquet file, compressed or
        not. It is wide, with a column for each site, or long, with a row for each site and time.
        Grids and station series are NetCDF files or Zarr stores: one, a list, or a pattern such as
        `"radar/*.nc"`. Arrays and data frames go straight to `fit`.
    sites : path, pandas.DataFrame or array_like, optional
        A table of sites with columns lon and lat in degrees, or x and y, which is matched with the
        values by name. An array with shape (I, k) is matched by position. Grids need none, and
        nor does a long table that has the coordinates in its own columns.
    variable : str, optional
        The variable of a grid, or the column of a long table, that holds the values. It is needed
        only where there are several.
    season : str, int or list of int, optional
        The months to keep, such as `"JJA"`, `"6-9"`, `"nov-mar"` or `[12, 1, 2]`. The default is
        the whole year.
    region : sequence of 4 floats, optional
        The sites to keep, as `(west, east, south, north)` in the file's own coordinates. A site on
        an edge is inside. On a projected grid that also has longitude and latitude, the numbers
        are taken as degrees if they would otherwise hold no cell.
    aggregate : int, str or timedelta, optional
        The length of the periods into which time steps are combined: a number of steps, or a
        duration such as `"1h"` or `"3d"`. A period that lacks a time step is left out, and one
        with a missing value is missing at that site.
    statistic : one of "sum", "mean", "max" or "min"
        How `aggregate` combines the steps. The sum of a rate, such as mm/h, is the amount over the
        period, in mm. Tables have no unit, so their sums are plain sums.
    missing : float, str or list of them
        Codes for missing values, such as `-9999` or `"T"`, besides empty cells, `NA` and the like.
        A number that looks like a code is refused until it is listed here. `"none"` says that such
        numbers are real.
    date_order : one of "dmy", "mdy" or "ymd", optional
        The order of day, month and year in a table, where its dates do not show it.
    decimal : one of ".", " or ", optional
        The decimal mark of a table, where its numbers do not show it.
    encoding : str, optional
        The encoding of text files, such as `"latin-1"`. By default Unicode is recognised, and
        anything else is read as Windows-1252.
    sheet : str, optional
        The sheet of a workbook that holds the values. The default is the first with content.
    sites_sheet : str, optional
        The sheet of a workbook that holds the sites. The default is the first with content.
    cell_size : float, optional
        The distance between a grid's cells in km. The grid's own coordinates are then ignored.
    running_totals : bool, optional
        Whether the values accumulate over time steps, and must be turned into the amount of each
        step. By default they are turned where both the file and the values say so.
    sliding : bool, default False
        Whether a period of `aggregate` starts at every time step, as in "any 24 hours". Answers in
        years then count storms, since the rows overlap.
    unit : str, optional
        The unit of the values, such as "mm", where the file does not tell it. Nothing is converted.

    Returns
    -------
    Dataset
        The values, with shape (T, I) and NaN where they are missing, and their sites and times.
        Coordinates in degrees or metres have become km. Its `notes` say what was assumed or left
        out.

    Raises
    ------
    ValueError
        If a file is absent, damaged or ambiguous, if a site of the values is not among the sites,
        if an option is not valid, or if the data does not fit in memory.

    Examples
    --------
    A wide table of daily rain, and the table of its gauges:

    >>> import tempfile
    >>> from pathlib import Path
    >>> import gpu_pot as gp
    >>> folder = tempfile.TemporaryDirectory()
    >>> rain = Path(folder.name, "rain.csv")
    >>> _ = rain.write_text('''date,Bern,Chur
    ... 2001-05-31,4.0,-9999
    ... 2001-06-01,0.0,1.5
    ... 2001-06-02,12.5,3.0
    ... ''')
    >>> gauges = Path(folder.name, "gauges.csv")
    >>> _ = gauges.write_text('''site,lon,lat
    ... Chur,9.53,46.85
    ... Bern,7.45,46.95
    ... ''')
    >>> data = gp.read(rain, gauges, missing=-9999)
    >>> data.names, data.distance_unit
    (('Bern', 'Chur'), 'km')
    >>> print(data.values)
    [[ 4.   nan]
     [ 0.   1.5]
     [12.5  3. ]]

    The totals over two days, in summer only:

    >>> summer = gp.read(rain, gauges, missing=-9999, season="JJA", aggregate=2)
    >>> print(summer.values)
    [[12.5  4.5]]
    >>> folder.cleanup()
    """
    if not isinstance(running_totals, bool | None):
        raise ValueError(f"running_totals must be True, False or None, not {running_totals!r}")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise ValueError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {date_order!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if aggregate is None and statistic != "sum":
        raise ValueError("--statistic applies to --aggregate")
    if aggregate is None and sliding:
        raise ValueError("--sliding applies to --aggregate")
    options = Options(
        variable=variable,
        missing=tuple(missing) if isinstance(missing, list | tuple) else (missing,),
        date_order=date_order,
        decimal=decimal,
        region=_check_region(region),
        encoding=_check_encoding(encoding),
        months=None if season is None else subsets.parse_season(season),
        cell_size=POSITIVE.check("cell_size", cell_size),
        running_totals=bool(running_totals),
        bins_times=season is not None or aggregate is not None,
    )

    sites = _load_sites(sites, options, sites_sheet)
    data = _with_unit(_from_source(values, sites, options, sheet), unit)
    data, doubts = undo_running_totals(data, running_totals)
    data = subsets.keep_season(data, options.months)
    if aggregate is not None:
        data, unit_doubts = aggregation.aggregate(data, aggregate, statistic, sliding)
        doubts += unit_doubts
    # These change what the values mean, so they do not wait for a fit to repeat them.
    warn(*doubts)
    return _with_notes(data, doubts)


def _with_unit(data: Dataset, unit: str | None) -> Dataset:
    if unit is None:
        return data
    if not isinstance(unit, str) or not unit.strip():
        raise ValueError(f"unit must be text such as 'mm', not {unit!r}")
    if data.value_unit not in (None, unit):
        raise ValueError(
            f"the file's values are in {data.value_unit}, and unit does not convert them to {unit}"
        )
    return replace(data, value_unit=unit)


def _with_notes(data: Dataset, notes: list[str]) -> Dataset:
    return replace(data, notes=(*data.notes, *notes))


def _from_memory(data: object, sites: SitesLike | None) -> Dataset:
    """Gives the dataset of an xarray object, a data frame or an array."""
    if is_xarray_variable(data) or is_xarray_dataset(data):
        return read(data, sites, missing="none")
    dataset = from_frame(data, sites) if is_data_frame(data) else from_array(data, sites)
    # Nothing here can say that the values accumulate, so at most they raise a doubt.
    _, doubts = undo_running_totals(dataset, None)
    return _with_notes(dataset, doubts)


def as_dataset(data: object, sites: FilePath | SitesLike | None) -> Dataset:
    """Gives the dataset for whatever a user hands to `fit` as its data and its sites."""
    if isinstance(data, Dataset):
        if sites is not None:
            raise ValueError("the data already has its sites: give them to read, and not again")
        return data
    if isinstance(data, str | os.PathLike):
        return read(data, sites)

    dataset = _from_memory(data, _load_sites(sites, Options(), sheet=None))
    code = find_code(dataset._store, dataset._place)
    if code is None:
        return dataset
    # `fit` has no option by which to say that such a value is real, so this is no error.
    note = (
        f"{code.text} at {code.place} looks like a code for a missing value: if it is, make it NaN."
    )
    return _with_notes(dataset, [note])

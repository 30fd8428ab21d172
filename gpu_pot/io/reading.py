"""Turns a user's files or objects into a `Dataset`."""

from __future__ import annotations

import codecs
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from ..data.dataset import Dataset
from ..data.site_matching import is_a, is_data_frame
from ..dependence.parameters import POSITIVE
from ..doubts import warn
from ..hints import FilePath, OutlineLike, SitesLike, Span
from ..memory import refusing_without_memory
from . import aggregation, subsets
from .choices import check_pool, check_select
from .formats import kind_of
from .frames import from_array, from_frame
from .missing_codes import find_code
from .options import Options
from .read_errors import naming
from .regions.box import Box
from .regions.outline import Outline
from .regions.region import IN_DEGREES, ON_MAP, Region
from .running_totals import undo_running_totals
from .stations.value_table import from_tables
from .tables.site_table import read_sites
from .times.calendars import check_calendar
from .times.regularity import about_times
from .units import about_fractions, times_larger

if TYPE_CHECKING:
    import xarray as xr


def _is_xarray(value: object) -> TypeGuard[xr.Dataset | xr.DataArray]:
    return is_a(value, "xarray", "Dataset") or is_a(value, "xarray", "DataArray")


def _one_of(name: str, value: str | None, allowed: tuple[str, ...]) -> str | None:
    """Gives back an option, if it is absent or one of these."""
    if value is not None and value not in allowed:
        listed = ", ".join(map(repr, allowed[:-1]))
        raise ValueError(f"{name} must be {listed} or {allowed[-1]!r}, not {value!r}")
    return value


def _regions(
    region: Sequence[float] | None, outline: OutlineLike | None, coordinates: str | None
) -> tuple[Region, ...]:
    _one_of("region_in", coordinates, (IN_DEGREES, ON_MAP))
    regions: list[Region] = []
    if region is not None:
        regions.append(Box(region, coordinates))
    if outline is not None:
        regions.append(Outline(outline, coordinates))
    if coordinates is not None and not regions:
        raise ValueError("--region-in applies to --region or --outline")
    return tuple(regions)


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


def _list_paths(values: object, sites: object) -> list[Path]:
    """Gives the files that some names or patterns stand for. No pattern takes the sites' file."""
    of_sites = (
        os.path.realpath(os.path.expanduser(sites))
        if isinstance(sites, str | os.PathLike)
        else None
    )
    given = values if isinstance(values, list | tuple | Iterator) else [values]
    paths: list[Path] = []
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            raise ValueError("read takes files or xarray objects: give other data straight to fit")
        name = os.path.expanduser(entry)
        matches = [] if os.path.exists(name) else sorted(glob.glob(name))
        matches = [match for match in matches if os.path.realpath(match) != of_sites]
        # A name that matches nothing stays, so that opening it gives the error.
        paths.extend(map(Path, matches or [name]))
    if not paths:
        raise ValueError("no file of values was given")
    return paths


def _from_files(
    paths: list[Path], sites: SitesLike | None, options: Options, sheet: str | None
) -> Dataset:
    """Gives the dataset in any number of tables, or in any number of grids."""
    examples = {}
    for path in paths:
        with naming(path):
            examples[kind_of(path) in ("grid", "grib")] = path
    if len(examples) > 1:
        raise ValueError(f"{examples[True]} is a grid, and {examples[False]} is not: give one kind")
    if False in examples:
        return from_tables(paths, sites, options, sheet)
    from .grids.variables import from_grid_files

    return from_grid_files(paths, sites, options)


def _from_source(
    values: object,
    sites: FilePath | SitesLike | None,
    options: Options,
    sheets: tuple[str | None, str | None],
) -> Dataset:
    """Gives the dataset in an xarray object or in files, with its time steps as they are stored."""
    sheet, sites_sheet = sheets
    loaded_sites = _load_sites(sites, options, sites_sheet)
    if _is_xarray(values):
        from .grids.variables import from_xarray

        return from_xarray(values, loaded_sites, options)
    return _from_files(_list_paths(values, sites), loaded_sites, options, sheet)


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
    select: Mapping[str, object] | None = None,
    pool: str | Sequence[str] | None = None,
    overlap: str | None = None,
    outline: OutlineLike | None = None,
    region_in: str | None = None,
    calendar: str | None = None,
    keep_flagged: bool = False,
) -> Dataset:
    """Reads observations at I sites over T time steps, for `fit`.

    The kind of a file is told by its content, and not by its name. Where a file is ambiguous,
    reading stops, and the error names the option that settles it as the command line spells it:
    `--date-order` is `date_order`.

    Parameters
    ----------
    values : path, list of paths, xarray.DataArray or xarray.Dataset
        The observations, in any unit: one file, a list, or a pattern such as `"radar/*.nc"`. A
        table is a CSV, TSV, xlsx, Parquet or .dly file, compressed or not. It is wide, with a
        column for each site, or long, with a row for each site and time. Grids and station series
        are NetCDF, GRIB or Zarr. Arrays and data frames go straight to `fit`.
    sites : path, pandas.DataFrame or array_like, optional
        A table of sites with columns lon and lat in degrees, or x and y, which is matched with the
        values by name. An array with shape (I, k) is matched by position. Grids need none, and
        nor does a long table that has the coordinates in its own columns.
    variable : str, optional
        The variable of a grid, or the column or element of a long table, that holds the values. It
        is needed only where there are several. In NetCDF, `"RAINC+RAINNC"` is the sum of two.
    season : str, int or list of int, optional
        The months to keep, such as `"JJA"`, `"6-9"`, `"nov-mar"` or `[12, 1, 2]`. The default is
        the whole year.
    region : sequence of 4 floats, optional
        The sites to keep, as `(west, east, south, north)` in the file's own coordinates. A site on
        an edge is inside. On a projected or rotated grid, the numbers are taken as longitude and
        latitude if they would otherwise hold no cell.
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
        The unit of the values, such as "mm", where the file does not tell it. A multiple of it,
        such as 0.1 mm or m, is converted.
    select : mapping, optional
        The entries to keep, by the name of a dimension, a coordinate, a GRIB key or a column, as in
        `{"level": 850}`. An entry may be a list, or a range such as `"6h..18h"`.
    pool : str or list of str, optional
        The dimension, coordinate or column whose entries are the members of an ensemble. `"file"`
        makes each file a member, and `"run"` each forecast. Members count as further years, and no
        block, storm or sum spans two of them.
    overlap : one of "first" or "last", optional
        The file or the forecast that counts, where two have the same time.
    outline : path, mapping or shapely geometry, optional
        GeoJSON polygons, such as a catchment, within which the sites are kept. A name such as
        `"basins.geojson#Aare"` chooses one feature.
    region_in : one of "lonlat" or "grid", optional
        The coordinates of `region` or `outline`, on a grid that has both sets.
    calendar : str, optional
        The CF calendar of dates that do not state one, such as `"360_day"` or `"noleap"`. Dates of
        any other calendar are converted to it.
    keep_flagged : bool, default False
        Whether to keep the values that failed the quality checks of GHCN-Daily or ECA&D.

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
    if aggregate is None and statistic != "sum":
        raise ValueError("--statistic applies to --aggregate")
    if aggregate is None and sliding:
        raise ValueError("--sliding applies to --aggregate")
    options = Options(
        variable=variable,
        missing=tuple(missing) if isinstance(missing, list | tuple) else (missing,),
        select=check_select(select),
        pool=check_pool(pool),
        overlap=_one_of("overlap", overlap, ("first", "last")),
        keep_flagged=bool(keep_flagged),
        calendar=check_calendar(calendar),
        date_order=_one_of("date_order", date_order, ("dmy", "mdy", "ymd")),
        decimal=_one_of("decimal", decimal, (".", ",")),
        regions=_regions(region, outline, region_in),
        encoding=_check_encoding(encoding),
        months=None if season is None else subsets.parse_season(season),
        cell_size=POSITIVE.check("cell_size", cell_size),
        running_totals=running_totals,
        bins_times=season is not None or aggregate is not None,
    )

    data = _from_source(values, sites, options, (sheet, sites_sheet))
    data = _with_notes(data, about_times(data._times))
    data, about_totals = undo_running_totals(data, running_totals)
    # Totals are differenced first, since a conversion would hide the precision that they have.
    data = _with_unit(data, unit)
    doubts = [*dict.fromkeys(options.doubts), *about_totals]
    if unit is None:
        doubts += about_fractions(data.value_unit)
    data = subsets.keep_season(data, options.months)
    if aggregate is not None:
        data, unit_doubts = aggregation.aggregate(data, aggregate, statistic, sliding)
        doubts += unit_doubts
    # These change what the values mean, so they do not wait for a fit to repeat them.
    warn(*doubts)
    return _with_notes(data, doubts)


def _with_unit(data: Dataset, unit: str | None) -> Dataset:
    """Labels the values with the user's unit, and converts them if theirs is a multiple of it."""
    if unit is None:
        return data
    if not isinstance(unit, str) or not unit.strip():
        raise ValueError(f"unit must be text such as 'mm', not {unit!r}")
    if data.value_unit in (None, unit):
        return replace(data, value_unit=unit)
    divisor = times_larger(unit, data.value_unit)
    if divisor is None and data._unit_is_inferred:
        note = f"The values seem to be in {data.value_unit}, and were only labelled {unit}."
        return _with_notes(replace(data, value_unit=unit), [note])
    if divisor is None:
        raise ValueError(
            f"the file's values are in {data.value_unit}, and unit does not convert them to {unit}"
        )
    store = data._store.map_columns(data.shape[0], lambda _, block: block / divisor)
    return replace(data, _store=store, value_unit=unit)


def _with_notes(data: Dataset, notes: list[str]) -> Dataset:
    return replace(data, notes=(*data.notes, *notes))


def _from_memory(data: object, sites: SitesLike | None) -> Dataset:
    """Gives the dataset of an xarray object, a data frame or an array."""
    if _is_xarray(data):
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

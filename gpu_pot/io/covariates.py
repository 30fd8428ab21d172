"""Gathers the covariates that formulas use: from the sites, the dates, and the user's tables."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..data.dataset import Dataset
from ..data.geography import Geography, table_columns
from ..data.margins.terms.covariates import SITE, Columns, Covariates
from ..data.site_matching import is_a, is_data_frame, rows_by_name
from ..data.store import Store
from ..dependence.coordinates import axis_labels
from ..dependence.sites import Names, site_name
from ..hints import FilePath
from .frames import dates_of, is_dated, with_dates_as_index
from .missing_codes import find_code
from .options import Options
from .read_errors import naming
from .stations.wide_table import read_wide
from .tables.numerals import looks_numeric
from .tables.table import Table
from .tables.time_columns import find_time_columns, is_time_heading

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

_OneTable: TypeAlias = "pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | FilePath"
CovariatesLike: TypeAlias = "_OneTable | Sequence[_OneTable] | None"

_DATE_LENGTHS = (4, 7, 10, 19)  # of a date as text, to the year, the month, the day and the second
_TIME_NAMES = ("year", "month", "season")


def _read_file(path: Path) -> pd.DataFrame:
    """Reads a table of numbers by time step, by date or by year."""
    import pandas as pd

    def header_score(cells: list[str]) -> int:
        return sum(is_time_heading(cell) or cell.lower() == "year" for cell in cells)

    options = Options()
    table = Table(path, options, None, header_score)
    if table.header is None:
        raise ValueError("the covariates need a header, by which a formula can name them")
    first_row = next(table.blocks())[1][0]
    time_columns = find_time_columns(table.header, first_row, [False] * table.width)
    others = [column for column in range(table.width) if column not in time_columns]
    read = read_wide(table, options, time_columns, others)
    frame = pd.DataFrame(read.values, columns=read.names)
    if read.times is not None and read.times.are_dates:
        frame.index = pd.Index(read.times.stamps)
    elif read.times is not None:
        frame[table.header[time_columns[0]]] = read.times.stamps
    return frame


def _as_frames(given: object) -> list[pd.DataFrame]:
    import pandas as pd

    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [frame for each in given for frame in _as_frames(each)]
    if isinstance(given, str | os.PathLike):
        with naming(given):
            return [_read_file(Path(given).expanduser())]
    if isinstance(given, Mapping):
        tables = [each for each in given.values() if is_data_frame(each)]
        others = {name: each for name, each in given.items() if not is_data_frame(each)}
        return tables + [pd.Series(each).to_frame(name) for name, each in others.items()]
    if is_data_frame(given) or is_a(given, "pandas", "Series"):
        return [pd.DataFrame(given)]
    raise ValueError(
        f"covariates must be data frames by site or by step, not {type(given).__name__}"
    )


def _rows_by_key(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    import pandas as pd

    index = pd.Index(keys)
    if not index.is_unique:
        raise ValueError(f"the covariates have {index[index.duplicated()][0]} twice")
    rows = index.get_indexer(wanted)
    if np.any(rows < 0):
        raise ValueError(f"the covariates have no row for {wanted[np.argmin(rows)]}")
    return rows


def _as_text(stamps: np.ndarray) -> np.ndarray:
    """Gives dates of any calendar in the same form."""
    texts = stamps.astype(str) if stamps.dtype == object else stamps.astype("M8[s]").astype(str)
    return np.char.replace(texts, " ", "T")


def _rows_by_date(dates: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Matches by the longest periods that tell the covariates' rows apart, such as months."""
    known = _as_text(dates)
    wanted = _as_text(stamps)
    for length in _DATE_LENGTHS:
        keys = known.astype(f"U{length}")
        if len(np.unique(keys)) == len(keys):
            break
    return _rows_by_key(keys, wanted.astype(f"U{length}"))


def _match(frame: pd.DataFrame, data: Dataset, of_time: Columns) -> tuple[bool, np.ndarray]:
    """Says whether a table goes by site, and gives its row for each site or else for each step."""
    import pandas as pd

    row_count, site_count = data.shape
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    has_dates = is_dated(index)
    if has_dates and data._times is not None and data._times.are_dates:
        return False, _rows_by_date(dates_of(index), data._times.stamps)
    if len(frame) == row_count and (has_dates or row_count != site_count):
        return False, np.arange(row_count) if data._order is None else data._order
    years = frame.get("year", index)
    if years.name == "year" and "year" in of_time and years.is_unique:
        return False, _rows_by_key(years.to_numpy(float), of_time["year"].astype(int))
    rows = data.names and rows_by_name(frame, list(data.names), axis_labels(frame.columns))
    if rows:
        return True, np.array(rows)
    if len(frame) == site_count != row_count and not has_dates:
        return True, np.arange(site_count)
    raise ValueError(
        f"a table of covariates has {len(frame):,} rows, and the data has {site_count:,} sites and "
        f"{row_count:,} time steps: give it the sites' names, dates, years, or a row for each"
    )


def check_column(name: str, values: np.ndarray, place: str, names: Names = None) -> np.ndarray:
    """Refuses a covariate with gaps, codes for gaps, or a slip that made its numbers text."""

    def where(position: int, _: int = 0) -> str:
        return site_name(position, names) if place == "site" else f"{place} {position}"

    is_text = values.dtype.kind == "U"
    is_missing = values == "" if is_text else ~np.isfinite(values)
    if is_missing.any():
        raise ValueError(f"the covariate {name} is missing at {where(int(is_missing.argmax()))}")
    if not is_text:
        if code := find_code(Store.around(values[:, None]), where):
            raise ValueError(
                f"{name} is {code.text} at {code.place}, which looks like a missing value"
            )
        return values
    are_numbers = np.array([looks_numeric(text) for text in values])
    if name != SITE and are_numbers.mean() > 0.5:
        odd = int(are_numbers.argmin())
        raise ValueError(
            f"{name} is the text {str(values[odd])!r} at {where(odd)}: make it a number, and write "
            f"C({name}) for categories"
        )
    return values


def site_columns(geography: Geography, names: Names) -> Columns:
    """Gives all that is known of the sites themselves."""
    labels = np.array(names or np.arange(len(geography.places))).astype(str)
    return geography.axes | geography.columns | {SITE: labels}


def gather(data: Dataset, of_time: Columns, given: CovariatesLike, wanted: list[str]) -> Covariates:
    """Gives the wanted covariates. The user's tables come before the sites' and the dates' own."""
    by_step = dict(of_time)
    by_site = site_columns(data._as_given, data.names)
    for frame in _as_frames(given):
        dated = with_dates_as_index(frame)
        frame = frame.set_axis(dated.index)  # with any columns of years and months still there
        is_by_site, rows = _match(frame, data, by_step)
        for name, values in table_columns(frame).items():
            if name != SITE:
                (by_step if is_by_site else by_site).pop(name, None)
                (by_site if is_by_site else by_step)[name] = values[rows]

    for name in wanted:
        if name in by_site and name in by_step:
            raise ValueError(f"{name} is both a column of the sites and a time: rename the first")
        if name not in by_site and name not in by_step:
            remedy = ", or else dates or steps_per_year" if name in _TIME_NAMES else ""
            raise ValueError(
                f"there is no covariate {name!r}: give it in covariates{remedy}. There are: "
                f"{', '.join([*by_site, *by_step])}"
            )
    return Covariates(
        {
            name: check_column(name, by_site[name], "site", data.names)
            for name in wanted
            if name in by_site
        },
        {name: check_column(name, by_step[name], "row") for name in wanted if name in by_step},
    )

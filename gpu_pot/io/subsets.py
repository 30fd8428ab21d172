"""A season, and a region."""

import calendar
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.float_error import coordinate_slack
from ..data.times import Times

_NAMES = [name.lower() for name in calendar.month_abbr]


def _month(text: str) -> int:
    number = int(text) if text.isdecimal() else _NAMES.index(text[:3]) if text[:3] in _NAMES else 0
    if not 1 <= number <= 12:
        raise ValueError(
            f"{text!r} is not a month: give a season such as JJA, 6-8, jun-sep or 12,1,2"
        )
    return number


def parse_season(season: Any) -> tuple[int, ...]:
    text = (
        (season if isinstance(season, str) else ",".join(map(str, np.ravel(season))))
        .lower()
        .strip()
    )
    if len(text) > 1 and text not in _NAMES and (at := ("jfmamjjasond" * 2).find(text)) >= 0:
        return tuple((at + i) % 12 + 1 for i in range(len(text)))
    months: list[int] = []
    for part in re.split(r"[,\s]+", text):
        first, last = _month(part.partition("-")[0]), _month(part.rpartition("-")[2])
        months += [(first - 1 + i) % 12 + 1 for i in range((last - first) % 12 + 1)]
    return tuple(months)


def in_season(
    times: Times | None, months: tuple[int, ...] | None, rows: int, totals: bool = False
) -> np.ndarray:
    """Says which rows fall in these months. Running `totals` also need the stamp that ends them."""
    if months is None:
        return np.ones(rows, dtype=bool)
    if times is None or not times.months.all():
        raise ValueError("a season needs dates, and the data has none")
    chosen = np.isin(times.months, months)
    return chosen | np.isin(times.as_ends().months, months) if totals else chosen


def keep_season(data: Dataset, months: tuple[int, ...] | None) -> Dataset:
    """Drops the rows that were read only in case the values were running totals."""
    rows = np.flatnonzero(in_season(data._times, months, data.shape[0]))
    if data._times is None or len(rows) == data.shape[0]:
        return data
    if not len(rows):
        raise ValueError("no time step falls in the season")
    store = data._store.map_columns(len(rows), lambda _, block: block[:, rows])
    return replace(data, _store=store, _times=data._times[rows])


def inside(places: np.ndarray, degrees: bool, region: tuple[float, ...]) -> np.ndarray:
    """Longitudes go round, so a region may cross the antimeridian and use either convention."""
    west, east, south, north = region
    x, y = places[:, 0], places[:, min(places.shape[1] - 1, 1)]
    # A cell whose centre is on an edge is inside, however its coordinates were rounded.
    x_slack, y_slack = coordinate_slack(x, degrees), coordinate_slack(y, degrees)
    across = (min(west, east) - x_slack <= x) & (x <= max(west, east) + x_slack)
    if degrees:
        width = 360 if east - west >= 360 else (east - west) % 360
        across = (x - west + x_slack) % 360 <= width + 2 * x_slack
    return across & (min(south, north) - y_slack <= y) & (y <= max(south, north) + y_slack)


def check_region(chosen: np.ndarray, places: np.ndarray) -> np.ndarray:
    if chosen.sum() < 2:
        spans = " and ".join(f"{np.nanmin(x):.6g} to {np.nanmax(x):.6g}" for x in places.T[:2])
        raise ValueError(
            f"the region holds {chosen.sum()} sites. Their coordinates run from {spans}"
        )
    return chosen

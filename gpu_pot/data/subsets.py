"""A season, a region, and aggregation in time."""

import calendar
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .dataset import Dataset
from .times import Times, clock

_NAMES = [name.lower() for name in calendar.month_abbr]
_STATISTICS: dict[str, Any] = {"sum": np.add, "mean": np.add, "max": np.maximum, "min": np.minimum}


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


def in_season(times: Times | None, months: tuple[int, ...] | None, rows: int) -> np.ndarray:
    if months is None:
        return np.ones(rows, dtype=bool)
    if times is None or not times.months.all():
        raise ValueError("a season needs dates, and the data has none")
    return np.isin(times.months, months)


def inside(places: np.ndarray, degrees: bool, region: tuple[float, ...]) -> np.ndarray:
    """Longitudes go round, so a region may cross the antimeridian and use either convention."""
    (west, east, south, north), x, y = (
        region,
        places[:, 0],
        places[:, -1 if places.shape[1] == 1 else 1],
    )
    across = (min(west, east) <= x) & (x <= max(west, east))
    if degrees:
        across = ((x - west) % 360 <= (east - west) % 360) | (east - west >= 360)
    return across & (min(south, north) <= y) & (y <= max(south, north))


def check_region(chosen: np.ndarray, places: np.ndarray) -> np.ndarray:
    if chosen.sum() < 2:
        spans = " and ".join(f"{np.nanmin(x):.6g} to {np.nanmax(x):.6g}" for x in places.T[:2])
        raise ValueError(
            f"the region holds {chosen.sum()} sites. Their coordinates run from {spans}"
        )
    return chosen


def aggregate(data: Dataset, span: Any, statistic: str) -> Dataset:
    """A period with a gap in it is missing, since its total would be too low."""
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}")
    time, length = clock(data._times, data.shape[0], span, "aggregate")
    step = float(np.median(np.diff(time))) if len(time) > 1 else length
    if abs(length / step - round(length / step)) > 1e-6 or length < step:
        raise ValueError(
            f"aggregate must be a whole number of the data's time steps, and {span} is "
            f"{length / step:.3g}"
        )
    _, starts, counts = np.unique(time // length, return_index=True, return_counts=True)
    whole = counts >= round(length / step)
    if not whole.any():
        raise ValueError(f"the data has no complete period of {span}")

    def combine(first: int, block: np.ndarray) -> np.ndarray:
        found = _STATISTICS[statistic].reduceat(block, starts, axis=1)
        # Rounding would split the ties between equal totals, and so change their ranks.
        found = found.astype(np.float32) if statistic in ("sum", "mean") else found
        return (found / counts if statistic == "mean" else found)[:, whole]

    times = None if data._times is None else data._times[starts[whole]]
    notes = (f"{np.sum(~whole)} incomplete periods of {span} were left out.",) * (not whole.all())
    return replace(
        data,
        _store=data._store.map_columns(int(whole.sum()), combine),
        _times=times,
        notes=data.notes + notes,
    )

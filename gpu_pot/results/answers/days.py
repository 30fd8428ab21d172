"""The return period of a time step that was observed."""

import math
import numbers
import re

import numpy as np

from ..kept_rows import KeptRows, area_means
from ..record import FitRecord
from .periods import Question, ReturnPeriod, by_site, return_period, sites_and_weights

_JUST_UNDER = 1e-6  # relative, so that the step itself is among those above its level


def _rows_at(labels: np.ndarray, text: str) -> np.ndarray:
    """Finds the rows whose time starts with this text. Any member follows it in brackets."""
    time, bracket, member = text.partition(" (")
    time = re.sub(r"\.0+$", "", time.replace("T", " "))
    of_member = np.char.endswith(labels, (bracket + member).encode())
    matches = of_member & np.char.startswith(labels, time.encode())
    if not matches.any():  # a daily value may be stamped at any hour
        date = time.removesuffix(" 00:00:00")
        matches = of_member & np.char.startswith(labels, date.encode())
    return np.flatnonzero(matches)


def _position(rows: KeptRows, day: object) -> int:
    """Finds a row among those that were kept, by its number or its time."""
    if isinstance(day, numbers.Integral):
        matches = np.flatnonzero(rows.rows == day)
    else:
        if not len(rows.labels):
            raise ValueError(f"the record has no dates: give a row's number, not {day!r}")
        matches = _rows_at(rows.labels, str(day).strip())
    if len(matches) > 1:
        example = rows.labels[matches[0]].decode()
        raise ValueError(f"{len(matches):,} time steps match {day}: give one, such as '{example}'")
    if not len(matches):
        where = "the record" if rows.is_whole else "the high rows that a large fit keeps"
        raise ValueError(
            f"{day} is not in {where}: give a date as YYYY-MM-DD, or the step's values"
        )
    return int(matches[0])


def _values(fit: FitRecord, day: object) -> np.ndarray:
    """Gives a value for every site, with NaN where there is none."""
    if hasattr(day, "items") or np.ndim(day):  # type: ignore[arg-type]
        values = np.full(len(fit.sites), np.nan)
        sites, given = by_site(fit, day, None, "the step's values")
        values[sites] = given
        return values
    if fit._rows is None or "moved" in fit.settings:
        raise ValueError("this fit holds no record of its places and times: give the step's values")
    return fit._rows.values[_position(fit._rows, day)].astype(float)


def period_of_day(fit: FitRecord, day: object, question: Question) -> ReturnPeriod:
    """Does the work of `Fit.period_of_day`, which describes the arguments."""
    sites, weights = sites_and_weights(fit, question)
    values = _values(fit, day)[sites]
    mean = float(area_means(values[None], weights)[0])
    if math.isnan(mean):
        raise ValueError("under half of the area was observed in that step: choose sites that were")
    return return_period(fit, mean - _JUST_UNDER * abs(mean), "mean", question)

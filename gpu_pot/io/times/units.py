"""Turns numbers into dates, by units such as "days since 1850-01-01"."""

import re

import numpy as np

from ...data.times import seconds_between, shifted
from .calendars import STANDARD, as_stamps, calendar_named, date_class

_DAY = 86400

# The seconds in each unit of a fixed length, by its spellings in the singular.
_SECONDS = {
    **dict.fromkeys(("nanosecond", "ns"), 1e-9),
    **dict.fromkeys(("microsecond", "us"), 1e-6),
    **dict.fromkeys(("millisecond", "msec", "ms"), 1e-3),
    **dict.fromkeys(("second", "sec", "s"), 1),
    **dict.fromkeys(("minute", "min"), 60),
    **dict.fromkeys(("hour", "hr", "h"), 3600),
    **dict.fromkeys(("day", "d"), _DAY),
    "week": 7 * _DAY,
    "common_year": 365 * _DAY,
}
# The months in each of the other units.
_MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12}

# The patterns apply to text in lower case.
_SINCE = re.compile(
    r"(?P<unit>[a-z_]+)\s+(?:since|after|from|ref|@)\s+(?P<origin>[^()\[\]]*\d[^()\[\]]*)"
)
# The origin as CF writes it, perhaps without its leading zeros or its later parts.
_CF_ORIGIN = re.compile(
    r"(?P<year>-?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?"
    r"(?:[t_ ]\s*(?P<hour>\d\d?)(?P<rest>(?::\d[\d.]*)*))?"
    r"\s*(?:z|utc|gmt)?(?P<zone>\s*[+-]\d\d?(?::?\d\d)?| 0?0:00)?"
)
_DIGITS_AS_DATE = "day as %y%m%d"  # CDO's absolute times, such as 20010112.5 for noon
_FIRST_GREGORIAN_DAY = np.datetime64("1582-10-15")


def _singular(unit: str) -> str:
    text = unit.strip().lower()
    return text if text in _SECONDS else text.removesuffix("s")


def seconds_in(unit: str) -> float | None:
    """Gives the seconds in a unit such as "hours", or None if it is no fixed length of time."""
    return _SECONDS.get(_singular(unit))


def _since(text: str) -> re.Match[str] | None:
    """Finds units such as "days since 1850-01-01" in some text."""
    since = _SINCE.search(text.lower())
    if since is None or _singular(since["unit"]) not in _SECONDS | _MONTHS:
        return None
    return since


def gives_dates(text: str) -> bool:
    """Says whether some text holds units that turn numbers into dates."""
    return _since(text) is not None or _DIGITS_AS_DATE in text.lower()


def _in_cf_form(origin: str) -> re.Match[str]:
    """Takes an origin apart. pandas reads those that are not written as CF asks."""
    import pandas as pd

    parts = _CF_ORIGIN.fullmatch(origin)
    # In 01-01-2000, the last part is no time zone.
    if parts and (parts["day"] or not parts["zone"]) and not re.match(r"\d\d?-\d\d?-\d{4}", origin):
        return parts
    numbers = re.match(r"(\d\d?)([./-])(\d\d?)\2\d{4}", origin)
    if numbers:
        one, other = int(numbers[1]), int(numbers[3])
        if numbers[2] != "." and one != other and max(one, other) <= 12:
            raise ValueError("the order of day and month is ambiguous")
        if numbers[2] == ".":
            origin = f"{other}/{one}/{origin[numbers.end() - 4 :]}"
    parts = _CF_ORIGIN.fullmatch(pd.Timestamp(origin).isoformat().lower())
    assert parts is not None
    return parts


def _origin(text: str, calendar: str) -> np.ndarray:
    """Gives the instant from which the units count, as an array of one cftime date in UTC."""
    import cftime

    parts = _in_cf_form(text.strip())
    date = f"{parts['year']}-{parts['month'] or 1}-{parts['day'] or 1}"
    clock = f"{parts['hour'] or 0}{parts['rest'] or ':00'}"
    units = f"seconds since {date} {clock}{parts['zone'] or ''}"
    # Before 1582, CF's standard calendar is Julian, and its proleptic one is not.
    if "proleptic" in calendar.lower():
        return cftime.num2date([0], units, "proleptic_gregorian")
    return cftime.num2date([0], units, calendar_named(calendar) or STANDARD)


def _after_seconds(origin: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Gives the dates that many seconds after an origin, as NumPy's where those can hold them."""
    if calendar_named(origin[0].calendar) == STANDARD:
        epoch = origin[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
        since_1970 = seconds_between(np.array([epoch.replace(microsecond=0)]), origin) + seconds
        stamps = shifted(np.array(["1970-01-01"], dtype="M8[ms]"), since_1970)
        if origin[0].calendar != STANDARD or np.all(stamps >= _FIRST_GREGORIAN_DAY):
            return stamps
    return shifted(origin, seconds)


def _after_months(origin: np.ndarray, months: np.ndarray, calendar: str) -> np.ndarray:
    """Gives the dates that many months of the calendar after an origin."""
    start = origin[0]
    make = date_class(calendar)

    def first_days(later: np.ndarray) -> np.ndarray:
        years, in_year = np.divmod(12 * start.year + start.month - 1 + later.astype(int), 12)
        pairs = zip(years.tolist(), in_year.tolist(), strict=True)
        return as_stamps([make(year, month + 1, 1) for year, month in pairs], calendar)

    whole, share = np.divmod(months, 1)
    starts = first_days(whole)
    lengths = seconds_between(starts, first_days(whole + 1))
    # A late day of the origin, such as the 31st, must not run over into the next month.
    days = np.minimum(_DAY * (start.day - 1), lengths - _DAY)
    clock = 3600 * start.hour + 60 * start.minute + start.second
    return shifted(starts, days + clock + share * lengths)


def _from_digits(numbers: np.ndarray, calendar: str) -> np.ndarray:
    """Gives the dates of numbers whose whole part is YYYYMMDD."""
    whole, share = np.divmod(numbers, 1)
    make = date_class(calendar)
    dates = [make(n // 10000, n // 100 % 100, n % 100) for n in whole.astype(int).tolist()]
    return shifted(as_stamps(dates, calendar), np.rint(_DAY * share))


def to_dates(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Gives the dates that numbers of any shape stand for, in units for which `gives_dates` holds.

    Months and years are those of the calendar. CF gives them a fixed length instead, but the files
    that use them do not mean it.
    """
    flat = np.asarray(numbers, dtype=float).ravel()
    name = calendar_named(calendar)
    assert name is not None
    since = _since(units)
    try:
        if since is None:
            dates = _from_digits(flat, name)
        elif seconds := seconds_in(since["unit"]):
            dates = _after_seconds(_origin(since["origin"], calendar), seconds * flat)
        else:
            months = _MONTHS[_singular(since["unit"])] * flat
            dates = _after_months(_origin(since["origin"], calendar), months, name)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"the times in {units!r} are not dates of the {name} calendar: {error}"
        ) from None
    return dates.reshape(np.shape(numbers))

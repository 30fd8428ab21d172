"""Reads dates and times as people write them."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...dependence.names import plain_name
from ..times.calendars import STANDARD, as_stamps, date_class
from .numerals import tidy, tidy_whole

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNKNOWN_ORDER = "?"  # of a date such as 01/02/03, which does not show it

# The patterns apply to text in lower case.
_YEAR = r"(?:1[6-9]|2[0-3])\d\d"  # from 1600 to 2399
_MONTH = r"(?:0[1-9]|1[0-2])"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|\bat\b")  # as in "1st of May 2001 at"
# YYYYMMDD, and perhaps the hour, the minute and the second.
_COMPACT = re.compile(rf"({_YEAR})(\d\d)(\d\d)t?(\d\d)?(\d\d)?(\d\d)?z?")
# The time of day that ends a date, such as "7:05 pm" or "t19:05:00+02:00".
_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?P<am_pm>[ap]\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?\s*(?:(?P<zone_sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)

# The forms that pandas reads far faster, by their patterns.
_PLAIN_FORMS = {
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    rf"{_YEAR}{_MONTH}[0-3]\d": "%Y%m%d",
    rf"{_YEAR}{_MONTH}[0-3]\d(?:[01]\d|2[0-3])": "%Y%m%d%H",
    rf"{_YEAR}{_MONTH}[0-3]\d(?:[01]\d|2[0-3])[0-5]\d": "%Y%m%d%H%M",
}


class _WrittenDate(NamedTuple):
    """A date that has been taken apart, but is not yet known to exist."""

    parts: list[str]  # the digits of the day, the month and the year, in the order below
    order: str  # "dmy", "mdy", "ymd" or `_UNKNOWN_ORDER`
    seconds: float  # since midnight, less the offset of any time zone

    def to_datetime(
        self, order_if_unknown: str, calendar: str = STANDARD
    ) -> datetime.datetime | None:
        """Gives the date and time, or None if the calendar has no such date."""
        order = order_if_unknown if self.order == _UNKNOWN_ORDER else self.order
        year = _whole_year(self.parts[order.index("y")])
        month = int(self.parts[order.index("m")])
        day = int(self.parts[order.index("d")])
        try:
            return date_class(calendar)(year, month, day) + datetime.timedelta(seconds=self.seconds)
        except (ValueError, OverflowError):
            return None


def _whole_year(digits: str) -> int:
    """Gives a year in full. One with two digits is taken to be past, as observations are."""
    year = int(digits)
    if len(digits) > 2:
        return year
    century = 2000 if 2000 + year <= datetime.date.today().year else 1900
    return century + year


def _clock_seconds(clock: re.Match[str]) -> float | None:
    """Gives a time of day as seconds since midnight in UTC, or None if there is no such time."""
    hour = int(clock["hour"])
    minute = int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59:
        return None
    if clock["am_pm"]:
        hour %= 12
        if clock["am_pm"].startswith("p"):
            hour += 12
    zone_offset = 3600 * int(clock["zone_hour"] or 0) + 60 * int(clock["zone_minute"] or 0)
    if clock["zone_sign"] == "-":
        zone_offset = -zone_offset
    return 3600 * hour + 60 * minute + second - zone_offset


def _split_day(text: str) -> tuple[list[str], str] | None:
    """Gives the three parts of a date that has no time of day, and their order."""
    parts = re.findall(r"\d+|[a-z]+", _FILLER.sub("", text))
    words = [position for position, part in enumerate(parts) if part.isalpha()]
    if words:
        month_name = parts[words[0]][:3]
        if len(words) > 1 or month_name not in _MONTHS:
            return None
        parts[words[0]] = str(_MONTHS.index(month_name) + 1)

    lengths = [len(part) for part in parts]
    could_be_decimal = not words and re.search("[.,]", text)
    if len(parts) == 2 and 4 in lengths and not could_be_decimal:
        # A month, such as 2001-05 or May 2001, is dated by its first day.
        year, month = sorted(parts, key=len, reverse=True)
        return [year, month, "1"], "ymd"
    if len(parts) != 3:
        return None
    if lengths[0] == 4:
        return parts, "ymd"
    if lengths[2] not in (2, 4):
        return None
    if not words:
        return parts, _UNKNOWN_ORDER
    return parts, "mdy" if words == [0] else "dmy"


def _split(text: str) -> _WrittenDate | None:
    """Takes a date and any time of day apart. The result is None for other text."""
    text = _WEEKDAY.sub("", text.lower())
    seconds: float | None = 0.0
    if clock := _CLOCK.search(text):
        seconds = _clock_seconds(clock)
        text = text[: clock.start()]
    if seconds is not None and (compact := _COMPACT.fullmatch(text)):
        year, month, day, hour, minute, second = compact.groups("0")
        seconds += 3600 * int(hour) + 60 * int(minute) + int(second)
        return _WrittenDate([year, month, day], "ymd", seconds)

    parts_and_order = _split_day(text)
    if seconds is None or parts_and_order is None:
        return None
    return _WrittenDate(*parts_and_order, seconds)


def looks_dated(cell: object) -> bool:
    """Says whether a cell is text in the form of a date, whether or not that date exists."""
    return isinstance(cell, str) and _split(tidy(cell)) is not None


class PartColumns(NamedTuple):
    """The columns of a table that each hold one part of its times, or None for absent parts."""

    year: int | None
    month: int | None
    day: int | None
    hour: int | None
    minute: int | None

    def of_date(self) -> list[int]:
        """Gives the columns up to the first absent part, or none without a year and a month."""
        columns = _until_absent(self)
        return columns if len(columns) >= 2 else []

    def of_clock(self) -> list[int]:
        """Gives the columns of the hour and of any minute, or none without an hour."""
        return _until_absent([self.hour, self.minute])


def _until_absent(columns: Iterable[int | None]) -> list[int]:
    """Gives the columns that come before the first None."""
    present = []
    for column in columns:
        if column is None:
            break
        present.append(column)
    return present


def part_columns(header: Sequence[object], among: Iterable[int]) -> PartColumns:
    """Finds the year, month, day, hour and minute among these columns, by their headings."""
    headings = {column: plain_name(header[column]) for column in among}

    def first_headed(*names: str) -> int | None:
        return next((column for column, heading in headings.items() if heading in names), None)

    return PartColumns(
        year=first_headed("year", "yyyy", "yy", "yr"),
        month=first_headed("month", "mm", "mo", "mon"),
        day=first_headed("day", "dd", "dy"),
        hour=first_headed("hour", "hh", "hr", "uur", "stunde"),
        minute=first_headed("minute", "min"),
    )


def join_parts(rows: Iterable[Sequence[object]]) -> list[str]:
    """Gives text for `read_dates` from rows of year, month and perhaps day, hour and minute."""
    defaults = ["", "", "1", "0", "0"]  # the start of the month
    texts = []
    for row in rows:
        given = [tidy_whole(cell) for cell in row]
        year, month, day, hour, minute = given + defaults[len(given) :]
        if year.isdecimal():
            year = str(_whole_year(year))
        texts.append(f"{year}-{month}-{day} {hour}:{minute.zfill(2)}")
    return texts


def _from_day_of_year(text: str, calendar: str) -> str:
    """Gives YYYYDDD as a date in full. A day that the year lacks stays as it is, to be refused."""
    year = int(text[:4])
    date = date_class(calendar)(year, 1, 1) + datetime.timedelta(days=int(text[4:]) - 1)
    return f"{year}-{date.month}-{date.day}" if date.year == year else text


def punctuate(texts: Sequence[str], calendar: str | None) -> list[str] | None:
    """Gives text for `read_dates` from dates that are only digits, and None for anything else.

    YYYYMMDD gives None too, since it is read as it stands. A spreadsheet may have dropped the
    leading zeros of the other forms.
    """

    def all_match(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    if all_match(rf"{_YEAR}{_MONTH}[0-3]\d"):  # YYYYMMDD
        return None
    if all_match(rf"{_YEAR}[0-3]\d\d"):  # YYYYDDD
        return [_from_day_of_year(text, calendar or STANDARD) for text in texts]
    if all_match(rf"{_YEAR}{_MONTH}"):  # YYYYMM
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    if all_match(rf"[0-3]?\d[0-3]\d{_YEAR}"):  # DDMMYYYY or MMDDYYYY
        return [f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}" for text in texts]
    if max(map(len, texts)) == 6 and all_match(r"\d{0,2}[0-3]?\d\d\d"):  # three pairs, as YYMMDD
        padded = [text.zfill(6) for text in texts]
        return [f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in padded]
    return None


def _likeliest_orders(dates: list[_WrittenDate], first_text: str) -> list[str]:
    """Gives the orders of day, month and year under which most of these dates exist.

    The result has several only if they lead to different dates, and the punctuation of the first
    date favours none.
    """
    orders = ["dmy", "mdy"]
    if len(dates[0].parts[2]) == 2:
        orders.append("ymd")
    days = [date._replace(seconds=0) for date in dates]
    readings = {order: tuple(day.to_datetime(order) for day in days) for order in orders}
    fewest_faults = min(reading.count(None) for reading in readings.values())
    best = [order for order in orders if readings[order].count(None) == fewest_faults]

    # By custom, a short year comes first only with hyphens, and points mean that the day does.
    if "ymd" in best and len(best) > 1 and "-" not in first_text:
        best.remove("ymd")
    if "dmy" in best and re.match(r"\d+\.", first_text):
        return ["dmy"]
    all_agree = len({readings[order] for order in best}) == 1
    return best[:1] if all_agree else best


def _infer_order(
    dates: list[_WrittenDate | None], texts: list[str], place: Callable[[int], str]
) -> str:
    """Gives the order of day, month and year for those dates that do not show it themselves."""
    unordered = {
        position: date
        for position, date in enumerate(dates)
        if date is not None and date.order == _UNKNOWN_ORDER
    }
    if not unordered:
        return _UNKNOWN_ORDER
    first = min(unordered)
    orders = _likeliest_orders(list(unordered.values()), texts[first])
    if len(orders) > 1:
        choices = " or ".join(f"--date-order {order}" for order in orders)
        raise ValueError(
            f"{place(first)}: the order of day and month in {texts[first]!r} is ambiguous. Give "
            f"{choices}"
        )
    return orders[0]


def _read_plainly(texts: list[str]) -> np.ndarray | None:
    """Reads standard dates all at once if they share one of the commonest forms, or gives None."""
    import pandas as pd

    for pattern, form in _PLAIN_FORMS.items():
        if all(map(re.compile(pattern).fullmatch, texts)):
            stamps = pd.to_datetime(texts, format=form, errors="coerce")
            return None if stamps.hasnans else stamps.to_numpy().astype("M8[ms]")
    return None


def _has_thirty_day_months(dates: list[datetime.datetime | None]) -> bool:
    """Says whether these are all dates of the 360-day calendar, as no slip could make them."""
    days = {(date.month, date.day) for date in dates if date is not None}
    return None not in dates and {(2, 29), (2, 30)} <= days


def _about_other_calendars(readings: dict[str, list[datetime.datetime | None]]) -> str:
    """Gives the way round, if some calendar has all the dates."""
    for calendar, dates in readings.items():
        if None not in dates:
            return f". If the table's calendar is {calendar}, give --calendar {calendar}"
    return ""


def read_dates(
    cells: Sequence[object],
    order: str | None,
    place: Callable[[int], str],
    calendar: str | None = None,
) -> np.ndarray:
    """Gives the cells as NumPy dates, or cftime's in another calendar. Times go over to UTC.

    `order` is that of day, month and year, or None to infer it. `place` names a row in an error.
    Dates that plainly have twelve months of 30 days are read so, whatever the `calendar`.
    """
    import pandas as pd

    # A long table repeats each date for every site, so each distinct cell is read once.
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
    texts = [tidy(cell) for cell in distinct]
    calendar = calendar or STANDARD
    if calendar == STANDARD and (plain := _read_plainly(texts)) is not None:
        return plain[codes]

    def first_place(code: int) -> str:
        return place(int(np.argmax(codes == code)))

    written = [_split(text) for text in texts]
    known_order = order or _infer_order(written, texts, first_place)

    def dates_in(name: str) -> list[datetime.datetime | None]:
        return [None if date is None else date.to_datetime(known_order, name) for date in written]

    dates = dates_in(calendar)
    if None not in dates:
        return as_stamps(dates, calendar)[codes]
    readings = {name: dates_in(name) for name in (STANDARD, "360_day", "all_leap")}
    if _has_thirty_day_months(readings["360_day"]):
        return as_stamps(readings["360_day"], "360_day")[codes]
    bad = dates.index(None)
    if not texts[bad]:
        raise ValueError(f"{first_place(bad)}: the date is empty")
    advice = _about_other_calendars(readings)
    raise ValueError(f"{first_place(bad)}: {texts[bad]!r} is not a date{advice}")

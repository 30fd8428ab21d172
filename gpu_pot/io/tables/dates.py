"""Dates and times as people write them."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...dependence.names import plain_name
from .numerals import tidy

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?\s*(?:([+-]\d\d):?(\d\d)?)?$"
)
_YEAR = r"(?:1[6-9]|2[0-3])\d\d"
_COMPACT = re.compile(rf"({_YEAR})(\d\d)(\d\d)t?(\d\d)?(\d\d)?(\d\d)?z?")
_PARTS = ("year|yyyy|yy|yr", "month|mm|mo|mon", "day|dd|dy", "hour|hh|hr", "minute|min")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")


def _split(text: str) -> tuple[list[str], str, float] | None:
    """The parts of the date, their order ("?" for day and month either way), and the seconds."""
    text, seconds = _WEEKDAY.sub("", text.lower()), 0.0
    if found := _COMPACT.fullmatch(text):
        clock = (
            int(part or 0) * unit
            for part, unit in zip(found.groups()[3:], (3600, 60, 1), strict=True)
        )
        return list(found.groups()[:3]), "ymd", sum(clock)
    if found := _CLOCK.search(text):
        hour, minute, second, half, zone, zone_minute = found.groups("")
        if int(hour) > 24 or int(minute) > 59:
            return None
        hours = int(hour) % 12 + 12 * half.startswith("p") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
        seconds -= int(zone or 0) * 3600 + int(zone[:1] + (zone_minute or "0")) * 60
        text = text[: found.start()]
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|\bat\b", "", text))
    words = [i for i, part in enumerate(parts) if part.isalpha()]
    if len(words) == 1 and parts[words[0]][:3] in _MONTHS:
        parts[words[0]] = str(_MONTHS.index(parts[words[0]][:3]) + 1)
    elif words:
        return None
    if len(parts) == 2 and (words or not re.search("[.,]", text)) and 4 in map(len, parts):
        return [*sorted(parts, key=len, reverse=True), "1"], "ymd", seconds  # a month
    if len(parts) != 3 or (len(parts[0]) != 4 and len(parts[2]) not in (2, 4)):
        return None
    if len(parts[0]) == 4:
        return parts, "ymd", seconds
    if words:
        return parts, "mdy" if words == [0] else "dmy", seconds
    return parts, "?", seconds


def looks_dated(cell: Any) -> bool:
    return isinstance(cell, str) and _split(tidy(cell)) is not None


def _whole_year(text: str) -> int:
    """Of one that may have two digits. Observations are not in the future."""
    if len(text) > 2:
        return int(text)
    return int(text) + (2000 if 2000 + int(text) <= datetime.date.today().year else 1900)


def part_columns(header: Sequence[Any], among: Iterable[int]) -> list[int | None]:
    """Where the year, month, day, hour and minute are."""
    names = {i: plain_name(header[i]) for i in among}
    return [next((i for i in names if re.fullmatch(part, names[i])), None) for part in _PARTS]


def join_parts(rows: Iterable[Sequence[Any]]) -> list[str]:
    """Rows of a year, a month and perhaps a day, hour and minute, as text for `read_dates`."""
    texts = []
    for row in rows:
        given = [re.sub(r"\.0$", "", tidy(cell)) for cell in row]
        year, month, day, hour, minute = given + ["1", "0", "0"][len(row) - 2 :]
        year = str(_whole_year(year)) if year.isdecimal() else year
        texts.append(f"{year}-{month}-{day} {hour}:{minute.zfill(2)}")
    return texts


def punctuate(texts: Sequence[str]) -> list[str] | None:
    """Dates that are only digits, and not YYYYMMDD, as text for `read_dates`. None if they are not.

    A spreadsheet may have dropped their leading zeros.
    """

    def every(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    if every(_YEAR + r"(0[1-9]|1[0-2])[0-3]\d"):
        return None
    if every(_YEAR + r"[0-3]\d\d"):  # the day of the year
        days = [np.datetime64(t[:4], "D") + (int(t[4:]) - 1) for t in texts]
        return [str(d) if str(d)[:4] == t[:4] else t for d, t in zip(days, texts, strict=True)]
    if every(_YEAR + "(0[1-9]|1[0-2])"):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    if every(r"[0-3]?\d[0-3]\d" + _YEAR):
        return [f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}" for text in texts]
    if max(map(len, texts)) == 6 and every(r"\d{0,2}[0-3]?\d\d\d"):
        return ["-".join(re.findall("..", text.zfill(6))) for text in texts]
    return None


def _stamp(parts: list[str], order: str, seconds: float) -> datetime.datetime | None:
    year = _whole_year(parts[order.index("y")])
    month, day = (int(parts[order.index(letter)]) for letter in "md")
    try:
        return datetime.datetime(year, month, day) + datetime.timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def _settle_order(
    open_ones: dict[int, tuple[list[str], str, float]],
    texts: list[str],
    place: Callable[[int], str],
) -> str:
    """The order under which the dates exist. Dots mean day first."""
    first = next(iter(open_ones))
    faults = {
        order: sum(_stamp(parts, order, 0) is None for parts, _, _ in open_ones.values())
        for order in ("dmy", "mdy", *["ymd"] * (len(open_ones[first][0][2]) == 2))
    }
    best = [order for order, count in faults.items() if count == min(faults.values())]
    if "ymd" in best and len(best) > 1 and "-" not in texts[first]:
        best.remove("ymd")
    if len(best) == 1 or ("dmy" in best and re.match(r"\d+\.", texts[first])):
        return best[0]
    if len({tuple(_stamp(p, order, 0) for p, _, _ in open_ones.values()) for order in best}) == 1:
        return best[0]
    choices = " or ".join(f"--date-order {order}" for order in best)
    raise ValueError(
        f"{place(first)}: the order of day and month in {texts[first]!r} is ambiguous. Give "
        f"{choices}"
    )


def read_dates(cells: Sequence[Any], order: str | None, place: Callable[[int], str]) -> np.ndarray:
    """As datetime64. Times with a zone become UTC. `place` names a row."""
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
    texts = [tidy(cell) for cell in distinct]

    def where(number: int) -> str:
        return place(int(np.argmax(codes == number)))

    split = [_split(text) for text in texts]
    open_ones = {i: found for i, found in enumerate(split) if found and found[1] == "?"}
    if open_ones and order is None:
        order = _settle_order(open_ones, texts, where)
    stamps = [s and _stamp(s[0], (order or "dmy") if s[1] == "?" else s[1], s[2]) for s in split]
    if None in stamps:
        bad = stamps.index(None)
        raise ValueError(
            f"{where(bad)}: "
            + (f"{texts[bad]!r} is not a date" if texts[bad] else "the date is empty")
        )
    return np.array(stamps, dtype="M8[ms]")[codes]

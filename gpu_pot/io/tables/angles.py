"""Reads longitudes and latitudes as people and archives write them."""

import re

from .cells import Cell
from .numerals import tidy

# A coordinate with any sign for degrees and any point of the compass, such as 105.9°W.
_COMPASS = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<number>[+-]?[\d.,]+)\s*[°º]?\s*(?P<after>[NSEW]?)"
)
# Degrees, minutes and any seconds, such as +52:06:00, 52°6.5'N or N 52 06 00.
_SEXAGESIMAL = re.compile(
    r"(?P<before>[NSEW+\u2212-]?)\s*(?P<degrees>\d{1,3})\s*[:°ºd\s]\s*"
    r"(?P<minutes>\d\d?(?:[.,]\d+)?)"
    r"(?:\s*[:'\u2032\u2019m\s]\s*(?P<seconds>\d\d?(?:[.,]\d+)?))?"
    r"[\s'\"\u2032\u2033\u2019\u201d]*(?P<after>[NSEW]?)"
)
_NEGATIVE = ("S", "W", "-", "\u2212")


def _is_negative(angle: re.Match[str]) -> bool:
    return angle["before"] in _NEGATIVE or angle["after"] in _NEGATIVE


def _decimal_degrees(angle: re.Match[str]) -> float:
    """Gives degrees, minutes and seconds as one number. The sign of -0:30 applies to all three."""
    parts = [angle[name] or "0" for name in ("degrees", "minutes", "seconds")]
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
    # Archives do round 59.7 seconds up to 60.
    if max(minutes, seconds) > 60:
        raise ValueError(f"the angle {angle[0]!r} has more than 60 minutes or seconds")
    size = (3600 * degrees + 60 * minutes + seconds) / 3600
    return -size if _is_negative(angle) else size


def angle_as_number(cell: Cell) -> Cell:
    """Gives an angle such as 105.9°W or -105:54:00 as -105.9, and any other cell as it is."""
    if not isinstance(cell, str):
        return cell
    if compass := _COMPASS.fullmatch(tidy(cell)):
        number = compass["number"]
        return "-" + number.lstrip("+-") if _is_negative(compass) else number
    angle = _SEXAGESIMAL.fullmatch(tidy(cell))
    return cell if angle is None else _decimal_degrees(angle)


def looks_like_angle(cell: Cell) -> bool:
    """Says whether a cell could be a longitude or a latitude."""
    return any(form.fullmatch(tidy(cell)) for form in (_COMPASS, _SEXAGESIMAL))

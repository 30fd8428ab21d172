"""Units of values: rates and amounts, which a sum treats differently, and multiples of a unit."""

import re
import unicodedata
from typing import TypeGuard

# The seconds in each unit of time that has a fixed length.
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    "week": 604800,
}
_FIXED_UNITS = "|".join(_SECONDS)

# A fixed length of time, such as "h", "days" or "5 min".
_TIME = rf"(?P<count>\d+(?:\.\d+)?\s*)?(?P<unit>{_FIXED_UNITS})s?(?![a-z])"

# The ways to write a division by such a time. What is left of the unit is that of the amount.
_PER_TIME = (
    rf"\s*(?:/|\bper\b)\s*{_TIME}(?![\d^]|\*\*)",  # mm/h, mm per day, mm/5min, but not m/s2
    rf"(?:[\s.*]+|(?<=m)|(?<=m-2))\(?{_TIME}\)?(?:\^|\*\*)?\{{?-1\}}?",  # mm h-1, kgm-2s-1
    rf"[\s.*]+{_TIME}(?=\))",  # kg/(m2 s)
    rf"(?<=/\(){_TIME}[\s.*]+",  # kg/(s m2)
)

# Watts, with any prefix, are joules a second.
_WATTS = r"^([kMm]?)(?:W|[Ww]atts?)(?=m|\b)"

# Any unit of time, including those that have no fixed length.
_ANY_TIME = rf"({_FIXED_UNITS}|mon|month|yr|year|a)s?(?![a-z])"

# Units of quantities that do not add up to a total.
_NOT_AMOUNTS = (
    rf".*(/|\bper\b)[\s\d.]*{_ANY_TIME}.*",  # mm/month
    rf".*[\s\d.*]{_ANY_TIME}\W*-\d.*",  # m s-2
    r"k|kelvin|(deg(rees?)?|°)?\s*(c|f|k|celsius|fahrenheit)",  # temperatures
    r"[hk]?pa|%|dbz",  # pressures, shares and radar reflectivity
    r"knots?|kts?|mph",  # speeds
)

_FACTOR = r"^(\d+(?:\.\d+)?)\s*(?=\D)"  # as in 0.1 mm
_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000, "m of water equivalent": 1000, "in": 25.4}
_CELSIUS = r"(deg(rees?)?|°)?\s*(c|celsius)"


def _tidy(unit: str) -> str:
    """Gives the unit with plain digits, minus signs and spaces, so that m⁻² becomes m-2."""
    text = unicodedata.normalize("NFKC", unit)
    return text.replace("\u2212", "-").replace("_", " ").strip()


def split_rate(unit: str) -> tuple[str, float] | None:
    """Gives a rate's unit of amount and its time in seconds: ("mm", 3600) for mm/h."""
    text = _tidy(unit)
    if re.match(_WATTS, text):
        return re.sub(_WATTS, r"\1J", text), 1
    for pattern in _PER_TIME:
        if per_time := re.search(pattern, text, flags=re.IGNORECASE):
            amount = text[: per_time.start()] + text[per_time.end() :]
            seconds = float(per_time["count"] or 1) * _SECONDS[per_time["unit"].lower()]
            return amount.strip(), seconds
    return None


def is_amount(unit: str) -> bool:
    """Says whether values in this unit add up to a total in the same unit."""
    return split_rate(unit) is None and not is_a_state(unit)


def is_a_state(unit: str) -> bool:
    """Says whether a unit is that of something which never accumulates, such as a temperature."""
    text = re.sub(_FACTOR, "", _tidy(unit))
    return split_rate(unit) is None and any(
        re.fullmatch(pattern, text, flags=re.IGNORECASE) for pattern in _NOT_AMOUNTS
    )


def _size(unit: str) -> tuple[float, str]:
    """Gives a unit as a multiple of a plainer one: (0.1, "mm") for 0.1 mm, (10, "mm") for cm."""
    text = _tidy(unit)
    factor = re.match(_FACTOR, text)
    count = float(factor[1]) if factor else 1.0
    name = re.sub(_FACTOR, "", text)
    if name in _MILLIMETRES:
        return count * _MILLIMETRES[name], "mm"
    return count, "degC" if re.fullmatch(_CELSIUS, name, flags=re.IGNORECASE) else name


def times_larger(unit: str, other: str) -> float | None:
    """Gives how many of `other` make one `unit`, or None if they are not multiples of one unit."""
    size, name = _size(unit)
    other_size, other_name = _size(other)
    return size / other_size if name == other_name and size and other_size else None


def is_fraction(unit: str | None) -> TypeGuard[str]:
    """Says whether a unit is a part of a usual one, as 0.1 mm is."""
    return unit is not None and bool(re.match(r"0\.\d+\s*[^\d\s]", unit))


def about_fractions(unit: str | None) -> list[str]:
    """Warns of a unit such as 0.1 mm, in which a level is easily read as ten times too high."""
    if not is_fraction(unit):
        return []
    whole = re.sub(_FACTOR, "", unit)
    return [
        f"The values are in {unit}, and so will all answers be: unit={whole!r} (--unit {whole}) "
        "converts them."
    ]

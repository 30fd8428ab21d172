"""What a sum over time steps does to a unit."""

import re
import unicodedata

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    "week": 604800,
}
_TIME = rf"(?P<count>\d+(?:\.\d+)?\s*)?(?P<unit>{'|'.join(_SECONDS)})s?(?![a-z])"
_RATES = (
    rf"\s*(?:/|\bper\b)\s*{_TIME}(?![\d^]|\*\*)",  # mm/h, mm per day, mm/5min, but not m/s2
    rf"(?:[\s.*]+|(?<=m)|(?<=m-2))\(?{_TIME}\)?(?:\^|\*\*)?\{{?-1\}}?",  # mm h-1, kgm-2s-1
    rf"[\s.*]+{_TIME}(?=\))",  # kg/(m2 s)
    rf"(?<=/\(){_TIME}[\s.*]+",  # kg/(s m2)
)
_WATTS = r"^([kMm]?)(?:W|[Ww]atts?)(?=m|\b)"
# Anything else that is divided by a time, and quantities that do not add up at all.
_ANY_TIME = rf"({'|'.join(_SECONDS)}|mon|month|yr|year|a)s?(?![a-z])"
_NOT_AMOUNTS = (
    rf".*(/|\bper\b)[\s\d.]*{_ANY_TIME}.*|.*[\s\d.*]{_ANY_TIME}\W*-\d.*"
    r"|k|kelvin|(deg(rees?)?|°)?\s*(c|f|k|celsius|fahrenheit)|[hk]?pa|%|dbz|knots?|kts?|mph"
)


def _tidy(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).replace("\u2212", "-").replace("_", " ").strip()


def split_rate(unit: str) -> tuple[str, float] | None:
    """Gives a rate's unit of amount and its time in seconds: ("mm", 3600) for mm/h."""
    text = _tidy(unit)
    if re.match(_WATTS, text):
        return re.sub(_WATTS, r"\1J", text), 1
    for pattern in _RATES:
        if found := re.search(pattern, text, flags=re.I):
            amount = (text[: found.start()] + text[found.end() :]).strip()
            return amount, float(found["count"] or 1) * _SECONDS[found["unit"].lower()]
    return None


def is_amount(unit: str) -> bool:
    """Says whether values in this unit add up to a total in the same unit."""
    return split_rate(unit) is None and not re.fullmatch(_NOT_AMOUNTS, _tidy(unit), flags=re.I)

"""Reads what the lines above a table say of its values and its stations."""

from __future__ import annotations

import html
import itertools
import re
from typing import TYPE_CHECKING

from ...dependence.coordinates import find_axes
from ..tables.numerals import looks_numeric
from .archives import Meaning

if TYPE_CHECKING:
    import pandas as pd

_MISSING_CODE = re.compile(
    r"missing[ _]values?(?: code)?\s*(?:is|[=:])\s*(-\d+(?:\.\d+)?|9{3,}(?:\.9+)?)", re.IGNORECASE
)
_SCALED_UNIT = re.compile(
    r"(?:\bin |[(\[])(0[.,]0*1) ?((?:degrees? |graden )?[^\s(),;\]]+)"
)  # in 0.1 mm
_CELSIUS = re.compile(r"(degrees? |graden |[°º\ufffd])?C(elsius)?")
_TRACE = re.compile(r"\((-\d) \w+ <")  # as in "(-1 for <0.05 mm)"


def _entry(preamble: list[str], variable: str) -> str:
    """Gives the text after "RH :" or "RH =", where only marks and positions come before that."""
    pattern = re.compile(rf"[\W\d]*\b{re.escape(variable)}\s*[:=](.*)")
    entries = (pattern.match(line) for line in preamble)
    return next((html.unescape(entry[1]) for entry in entries if entry), "")


def missing_codes_in(preamble: list[str]) -> tuple[float, ...]:
    """Gives the codes that a table declares, as in "missing value code is -9999"."""
    return tuple(map(float, _MISSING_CODE.findall("\n".join(preamble))))


def with_legend(meaning: Meaning, preamble: list[str], variable: str) -> Meaning:
    """Gives what a variable's heading and the lines above it say, and else this meaning."""
    entry = _entry(preamble, variable)
    unit = meaning.unit
    if scaled := _SCALED_UNIT.search(f"{variable} {entry}"):
        name = "degC" if _CELSIUS.fullmatch(scaled[2]) else scaled[2].rstrip(".")
        unit = f"{scaled[1].replace(',', '.')} {name}"
    trace = _TRACE.search(entry)
    missing = meaning.missing + missing_codes_in(preamble)
    return Meaning(unit, missing, float(trace[1]) if trace else meaning.trace)


def sites_in_preamble(preamble: list[str]) -> pd.DataFrame | None:
    """Gives the stations that a file lists above its table, under headings such as LON and LAT."""
    import pandas as pd

    rows = [line.lstrip("# ").replace(";", " ").split() for line in preamble]
    for position, headings in enumerate(rows):
        axes = find_axes(dict.fromkeys(headings))
        if axes is None or not axes.are_degrees:
            continue
        columns = [headings.index(axes.x), headings.index(axes.y)]
        is_station = [
            len(cells) > max(columns) and all(looks_numeric(cells[each]) for each in columns)
            for cells in rows[position + 1 :]
        ]
        stations = rows[position + 1 :][: len(list(itertools.takewhile(bool, is_station)))]
        if stations and min(columns) > 0:
            places = [
                [float(cells[each].replace(",", ".")) for each in columns] for cells in stations
            ]
            names = [cells[0].rstrip(":") for cells in stations]
            return pd.DataFrame(places, columns=["lon", "lat"]).assign(site=names)
    return None

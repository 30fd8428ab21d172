"""What the tables of the large archives mean by their numbers, where they do not say it.

Reading them needs no code of their own. These are only facts from each archive's description of
its format: its code for a missing value, its units, and how it flags doubtful values.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..tables.numerals import looks_missing


@dataclass(frozen=True)
class Meaning:
    """What one variable's numbers stand for."""

    unit: str | None = None
    missing: tuple[float, ...] = ()  # codes for missing values
    trace: float | None = None  # the code for an amount too small to measure


@dataclass(frozen=True)
class Archive:
    """An archive, which is known by its headings, as `plain_name` gives them."""

    has_headings: Callable[[list[str]], bool]
    missing: tuple[float, ...]
    units: dict[str, str]  # each with the variables that have it, between spaces
    traces: dict[str, float] = field(default_factory=dict)

    def meaning(self, variable: str) -> Meaning:
        name = variable.upper()
        unit = next((unit for unit, names in self.units.items() if name in names.split()), None)
        return Meaning(unit, self.missing, self.traces.get(name))


def _are_of_ghcn(headings: list[str]) -> bool:
    has_row_for_each_element = {"element", "mflag", "qflag"} <= set(headings)
    # NOAA's ordering service converts the units, and only the order of its columns tells it apart.
    start = ["station", "date", "latitude", "longitude", "elevation", "name"]
    has_attributes = any(heading.endswith("attributes") for heading in headings)
    return has_row_for_each_element or (headings[: len(start)] == start and has_attributes)


def _are_of_ecad(headings: list[str]) -> bool:
    has_flags = any(f"q{heading}" in headings for heading in headings)
    return has_flags and not {"staid", "souid"}.isdisjoint(headings)


GHCN_DAILY = Archive(
    _are_of_ghcn,
    missing=(-9999,),
    units={
        "0.1 mm": "PRCP EVAP MDEV MDPR THIC WESD WESF",
        "0.1 degC": "TMAX TMIN TAVG TOBS MDTN MDTX MNPN MXPN",
        "0.1 m/s": "AWND WSF1 WSF2 WSF5 WSFG WSFI WSFM",
        "mm": "SNOW SNWD",
    },
)
_ARCHIVES = (
    GHCN_DAILY,
    Archive(  # NOAA's other services. Only rain shows whether they convert, by its fractions
        {"station", "prcpattributes"}.issubset,
        missing=(-9999,),
        units={"0.1 mm": "PRCP"},
    ),
    Archive(  # the European Climate Assessment and Dataset
        _are_of_ecad,
        missing=(-9999,),
        units={"0.1 mm": "RR", "0.1 degC": "TG TN TX", "0.1 m/s": "FG FX", "cm": "SD"},
    ),
    Archive(  # KNMI
        {"stn", "yyyymmdd"}.issubset,
        missing=(),
        units={
            "0.1 mm": "RD RH RHX",
            "0.1 degC": "T TD TG TN TX",
            "0.1 m/s": "FF FG FH FHX FX FXX",
        },
        traces={"RH": -1, "RHX": -1, "SQ": -1},
    ),
    Archive(  # the Deutscher Wetterdienst
        {"stationsid", "messdatum"}.issubset,
        missing=(-999,),
        units={"mm": "R1 RS RSK RWS_10", "degC": "TMK TNK TXK TT_10 TT_TU", "m/s": "F FM FX"},
    ),
)


def archive_meaning(headings: list[str], variable: str) -> Meaning:
    """Gives what a variable means in the archive that has these plain headings, if any has."""
    for archive in _ARCHIVES:
        if archive.has_headings(headings):
            return archive.meaning(variable)
    return Meaning()


class Flags(NamedTuple):
    """A table's column of quality flags."""

    column: int
    has_failed: Callable[[str], bool]


def _is_set(flag: str) -> bool:
    return flag != "0" and not looks_missing(flag)


def _has_second_entry(attributes: str) -> bool:
    """Reads NOAA's lists such as "T,,7,0700", whose second entry is any flag's capital letter."""
    entries = re.split("[,;]", attributes)
    return len(entries) > 2 and bool(re.fullmatch("[A-Z]", entries[1].strip()))


def find_flags(headings: list[str], value_column: int) -> Flags | None:
    """Finds the flags of the values among these plain headings, if their meaning is known."""
    variable = headings[value_column]
    # Each rule has the flags' heading, and others of which one must be there to show the archive.
    rules: list[tuple[str, set[str], Callable[[str], bool]]] = [
        ("qflag", {"mflag", "sflag"}, _is_set),
        (f"{variable}attributes", {"station"}, _has_second_entry),
        (f"q{variable}", {"staid", "souid"}, _is_set),
    ]
    for heading, signs, has_failed in rules:
        if heading in headings and signs.intersection(headings):
            return Flags(headings.index(heading), has_failed)
    return None

"""Finds sites by the names that people give them."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from .sites import Names, check_levels

_SITE_WORDS = ("site", "station", "stations", "stn", "sta", "gauge", "gage", "wmo")
_ID_WORDS = ("", "id", "code", "no", "nr", "num", "number")

# Headings of a column that names sites, as `plain_name` gives them, with the likeliest first.
ID_COLUMNS = (
    *(site_word + id_word for site_word in _SITE_WORDS for id_word in _ID_WORDS),
    *("stationabbr", "numposte", "climateid", "climateidentifier"),  # of some weather services
    *("id", "code", "cell", "cellid", "location", "locationid"),
    *("sitename", "stationname", "gaugename", "name"),
)


def plain_name(name: object) -> str:
    """Gives the name in lower case, with its letters and digits only."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", text)


def _loose_name(name: object) -> str:
    """Gives what is left of a name however a spreadsheet or R has mangled it.

    They change its case, its punctuation, and what leads a number: 007 becomes 7.0 or X007.
    """
    text = re.sub(r"\.0$", "", str(name).strip())
    return re.sub(r"^x?0*(?=\d)", "", plain_name(text))


class KnownNames:
    """A list of names in which others can be looked up, many times at little cost."""

    def __init__(self, names: Sequence[object]) -> None:
        self.names = names
        self._position_of: dict[str, int] = {}
        for position, name in enumerate(names):
            self._position_of.setdefault(str(name).strip(), position)

    @property
    def are_distinct(self) -> bool:
        return len(self._position_of) == len(self.names)

    @functools.cached_property
    def _loose_positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for name, position in self._position_of.items():
            positions.setdefault(_loose_name(name), []).append(position)
        return positions

    def match(self, wanted: Sequence[str]) -> list[int | None]:
        """Gives the position of each wanted name, or None where it has none.

        Exact matches come first. The remaining names match loosely, where that is one to one.
        """
        positions = [self._position_of.get(name) for name in wanted]
        claimed = set(positions)
        for i, name in enumerate(wanted):
            if positions[i] is not None:
                continue
            alike = self._loose_positions.get(_loose_name(name), [])
            unclaimed = [position for position in alike if position not in claimed]
            if len(unclaimed) == 1:
                positions[i] = unclaimed[0]
                claimed.add(unclaimed[0])
        return positions


def match_names(wanted: Sequence[str], known: Sequence[object]) -> list[int | None]:
    """Gives the position in `known` of each wanted name, as `KnownNames.match` does."""
    return KnownNames(known).match(wanted)


def is_plain_index(keys: Sequence[object], names: Names) -> bool:
    """Says whether keys only count from 0, as a Series does by default, and are not site names."""
    if list(keys) != list(range(len(keys))):
        return False
    return None in match_names([str(key) for key in keys], list(names or ()))


def _no_such_site(site: object, count: int, known: list[str], numbered: bool) -> ValueError:
    """Gives the error for an unknown site, which tells the ways to name one."""
    ways = []
    if not numbered:
        ways.append(f"a position from 0 to {count - 1}")
    if known:
        ways.append(f"a name such as {known[0]!r}")
    return ValueError(f"there is no site {site!r}: give {', or '.join(ways)}")


def site_numbers(wanted: Iterable[object], count: int, names: Names = None) -> np.ndarray:
    """Gives the positions, among `count` sites, of sites that are given by name or by position.

    Where a site is named by a number, every number is a name: else one station's number could be
    taken for another's position.
    """
    wanted = list(wanted)
    known = list(names or ())
    by_name = match_names([str(site).strip() for site in wanted], known)
    numbered = any(_loose_name(name).isdecimal() for name in known)
    positions = []
    for site, match in zip(wanted, by_name, strict=True):
        # A loose match drops the sign, and -1 is not station 1.
        if match is not None and str(site).startswith("-") == known[match].startswith("-"):
            positions.append(match)
        elif not numbered and isinstance(site, int | np.integer) and 0 <= site < count:
            positions.append(int(site))
        else:
            raise _no_such_site(site, count, known, numbered)
    if len(set(positions)) < len(positions):
        raise ValueError("a site is given twice")
    return np.array(positions, dtype=np.int64)


def site_levels(levels: object, count: int, names: Names, what: str = "threshold") -> np.ndarray:
    """Gives a positive level for each of `count` sites. An error calls a level `what`.

    A mapping or a Series is matched by name, and may hold other sites too.
    """
    if hasattr(levels, "items"):
        pairs = list(levels.items())
        keys = [key for key, _ in pairs]
        known = list(names or map(str, range(count)))
        rows = match_names(known, keys)
        if None in rows and is_plain_index(keys, known):
            rows = list(range(len(keys)))
        if None in rows:
            advice = "" if names else ", and the sites have no names: give an array"
            raise ValueError(f"there is no {what} for site {known[rows.index(None)]!r}{advice}")
        levels = [pairs[row][1] for row in rows if row is not None]
    return check_levels(levels, count, what, names)

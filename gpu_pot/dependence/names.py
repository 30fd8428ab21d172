"""Finds sites by the names that people give them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from .sites import Names, check_levels

# Headings of a column that names sites, as `plain_name` gives them, with the likeliest first.
ID_COLUMNS = (
    *(
        owner + kind
        for owner in ("site", "station", "stations", "stn", "sta", "gauge", "gage", "wmo")
        for kind in ("", "id", "code", "no", "nr", "num", "number")
    ),
    *("id", "code", "cell", "cellid", "location", "locationid"),
    *("sitename", "stationname", "gaugename", "name"),
)


def plain_name(name: Any) -> str:
    """In lower case, with letters and digits only."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _loosely(name: Any) -> str:
    """As spreadsheets and R mangle a name: its case, its punctuation, and what leads a number."""
    text = re.sub(r"\.0$", "", str(name).strip())
    return re.sub(r"^x?0*(?=\d)", "", plain_name(text))


def match_names(wanted: list[str], known: list[Any]) -> list[int | None]:
    """The position in `known` of each name: exactly if all match so, else loosely where that is
    one to one."""
    places: dict[str, int] = {}
    for i, name in enumerate(str(name).strip() for name in known):
        places.setdefault(name, i)
    found = [places.get(name) for name in wanted]
    loose: dict[str, list[int]] = {}
    for i in sorted(set(places.values()) - set(found)) if None in found else ():
        loose.setdefault(_loosely(known[i]), []).append(i)
    for at, name in enumerate(wanted):
        if found[at] is None and len(loose.get(_loosely(name), ())) == 1:
            found[at] = loose.pop(_loosely(name))[0]
    return found


def is_plain_index(keys: Sequence[Any], names: Names) -> bool:
    """Whether keys only count from 0, as a Series does by default, and are not the sites' names."""
    counted = list(keys) == list(range(len(keys)))
    return counted and None in match_names(list(map(str, keys)), list(names or ()))


def site_numbers(wanted: Any, count: int, names: Names = None) -> np.ndarray:
    """The positions of sites that are given by name or by position.

    Where a site is named by a number, every number is a name: else one station's number could be
    taken for another's position.
    """
    wanted, known = list(wanted), list(names or ())
    by_name = match_names([str(site).strip() for site in wanted], known)
    numbered = any(_loosely(name).isdecimal() for name in known)
    found = []
    for site, at in zip(wanted, by_name, strict=True):
        if at is not None and str(site).startswith("-") != known[at].startswith("-"):
            at = None  # a loose match drops the sign, and -1 is not station 1
        if at is None and not numbered and isinstance(site, int | np.integer) and 0 <= site < count:
            at = int(site)
        if at is None:
            ways = [f"a position from 0 to {count - 1}"] * (not numbered)
            ways += [f"a name such as {name!r}" for name in known[:1]]
            raise ValueError(f"there is no site {site!r}: give {', or '.join(ways)}")
        found.append(at)
    if len(set(found)) < len(found):
        raise ValueError("a site is given twice")
    return np.array(found, dtype=np.int64)


def site_levels(levels: Any, count: int, names: Names, what: str = "threshold") -> np.ndarray:
    """One for each site. A mapping or a Series is matched by name, and may hold other sites too."""
    if hasattr(levels, "items"):
        pairs = list(levels.items())
        keys, known = [key for key, _ in pairs], list(names or map(str, range(count)))
        rows = match_names(known, keys)
        if None in rows and is_plain_index(keys, known):
            rows = list(range(len(keys)))
        if None in rows:
            lack = "" if names else ", and the sites have no names: give an array"
            raise ValueError(f"there is no {what} for site {known[rows.index(None)]!r}{lack}")
        levels = [pairs[row][1] for row in rows if row is not None]
    return check_levels(levels, count, what, names)

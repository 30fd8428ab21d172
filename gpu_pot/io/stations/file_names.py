"""Finds each file's station by the file's name, where its table does not name one."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...data.site_matching import NameColumns

# The parts of a name that may be a station: words, then runs of digits alone.
_PARTS = (r"[^\W_]+", r"\d+")


def stem(path: Path) -> str:
    """Gives a file's name without endings such as .csv.gz."""
    return re.sub(r"(\.[A-Za-z][A-Za-z\d]{0,6}){1,2}$", "", path.name)


def _namings(paths: list[Path]) -> Iterator[list[str]]:
    """Yields the ways to take a station from each file's name, with the same part of every name."""
    stems = [stem(path) for path in paths]
    yield stems
    for pattern in _PARTS:
        parts = [re.findall(pattern, each) for each in stems]
        fewest = min(map(len, parts))
        for position in (*range(fewest), *range(-fewest, 0)):
            yield [each[position] for each in parts]
    # A name of several words may stand between words that all the files share.
    words = [re.split(r"([\W_]+)", each) for each in stems]
    for before, after in ((2, 0), (0, 2), (2, 2)):
        yield ["".join(each[before : len(each) - after]) for each in words]
    yield [path.resolve().parent.name for path in paths]


def stations_of_files(paths: list[Path], known: NameColumns) -> list[str] | None:
    """Gives a known site for each file, if some part of their names tells several sites apart."""
    best: list[str] | None = None
    for labels in _namings(paths):
        distinct = list(dict.fromkeys(labels))
        if len(distinct) <= len(set(best or [""])):
            continue
        for _, column in known:
            rows = dict(zip(distinct, column.match(distinct), strict=True))
            names = {label: column.names[row] for label, row in rows.items() if row is not None}
            if len(names) == len(distinct):
                best = [str(names[label]).strip() for label in labels]
                break
    return best

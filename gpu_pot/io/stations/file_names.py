"""Finds each file's station by the file's name, where its table does not name one."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...data.site_matching import NameColumns
from ...dependence.names import ID_COLUMNS, KnownNames, plain_name
from ..tables.numerals import looks_numeric

_MOST_SHARED_WORDS = 5  # that may stand before a station in its file's name, and after it


def stem(path: Path) -> str:
    """Gives a file's name without endings such as .csv.gz."""
    return re.sub(r"(\.[A-Za-z][A-Za-z\d]{0,6}){1,2}$", "", path.name)


def _words(path: Path) -> list[str]:
    return re.findall(r"[^\W_]+", stem(path))


def _parts_of_names(paths: list[Path]) -> Iterator[list[str]]:
    """Yields the ways to take a station from each file's name, with the same part of every name."""
    stems = [stem(path) for path in paths]
    words = list(map(_words, paths))
    yield stems
    for before, after in itertools.product(range(_MOST_SHARED_WORDS + 1), repeat=2):
        yield [" ".join(each[before : len(each) - after]) for each in words]
    for parts in (words, [re.findall(r"\d+", each) for each in stems]):
        fewest = min(map(len, parts))
        for position in range(-fewest, fewest):
            yield [each[position] for each in parts]
    yield [path.resolve().parent.name for path in paths]


class _Naming(NamedTuple):
    """One part of each file's name, looked up in one column of the sites."""

    labels: list[str]
    rows: list[int | None]  # among the sites
    column: KnownNames

    @property
    def merit(self) -> tuple[int, int]:
        """The number of files that it places, and then how much of their names it explains."""
        return len(self.rows) - self.rows.count(None), sum(map(len, self.labels))

    def station(self, file: int) -> str:
        row = self.rows[file]
        return self.labels[file] if row is None else str(self.column.names[row]).strip()


class FileNames:
    """The files of values, and the names among the user's sites."""

    def __init__(self, paths: list[Path], known: NameColumns) -> None:
        self._paths = paths
        # Other numbers, such as heights, could match by chance.
        self._columns = [
            names
            for heading, names in known
            if heading in ("", *ID_COLUMNS)
            or heading.endswith("id")
            or not any(map(looks_numeric, names.names[:1]))
        ]

    def _namings(self) -> Iterator[_Naming]:
        """Yields each naming that tells several known sites apart, and places half of the files."""
        # A word that every file has tells none of them apart.
        shared = set.intersection(*(set(_words(path)) for path in self._paths))
        for labels in map(list, dict.fromkeys(map(tuple, _parts_of_names(self._paths)))):
            distinct = [label for label in dict.fromkeys(labels) if label and label not in shared]
            for column in self._columns:
                row_of = dict(zip(distinct, column.match(distinct), strict=True))
                naming = _Naming(labels, [row_of.get(label) for label in labels], column)
                if len(set(naming.rows) - {None}) > 1 and 2 * naming.merit[0] >= len(labels):
                    yield naming

    @functools.cached_property
    def _stations(self) -> dict[Path, str]:
        namings = list(self._namings())
        if not namings:
            return {}
        best = max(namings, key=lambda naming: naming.merit)
        for other, (file, path) in itertools.product(namings, enumerate(self._paths)):
            is_part = plain_name(other.labels[file]) in plain_name(best.labels[file])
            is_shorter = is_part and len(other.labels[file]) < len(best.labels[file])
            if other.rows[file] not in (None, best.rows[file]) and not is_shorter:
                raise ValueError(
                    f"the name of {path} could mean site {best.station(file)!r} or site "
                    f"{other.station(file)!r}: give the tables a column headed site, or rename them"
                )
        return {path: best.station(file) for file, path in enumerate(self._paths)}

    def station(self, path: Path) -> str | None:
        """Gives a file's site, if some part of the files' names tells the known sites apart."""
        return self._stations.get(path)

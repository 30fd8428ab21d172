"""Turns a list of observations, each with its site and time, into a matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data.site_matching import NameColumns
from ...data.times import Times
from ..options import Options
from .layouts import TableValues, empty_matrix, refuse_repeats


def site_order(names: list[str], known: NameColumns) -> np.ndarray:
    """Gives the order of the names in the table of sites, or else their alphabetical order."""
    for _, column in known:
        positions = column.match(names)
        if None not in positions:
            return np.argsort(np.array(positions))
    return np.argsort(np.array(names))


@dataclass(frozen=True)
class Records:
    """Observations in any order. Each array has an entry for each of them."""

    values: np.ndarray
    is_flagged: np.ndarray  # whether each is a value that failed its archive's checks
    times: Times
    sites: np.ndarray  # positions among `names`
    names: list[str]
    lines: np.ndarray  # of the file
    place: Callable[[int], str]  # names the cell that holds a line's value
    advise: Callable[[tuple[int, int]], str] = lambda _: ""  # on two lines that repeat each other

    def as_matrix(self, known: NameColumns, options: Options) -> TableValues:
        """Gives the values by time and site, with NaN for any pair that has no record."""
        # The sites are sorted, so that the order of the records does not matter.
        order = site_order(self.names, known)
        names = tuple(self.names[site] for site in order)
        sites = np.argsort(order)[self.sites]
        times, steps = self.times.distinct()

        def describe(row: int) -> str:
            return f"site {names[sites[row]]!r} at {self.times.label(row)}"

        refuse_repeats(steps * len(names) + sites, self.lines, describe, self.advise)
        values = empty_matrix(len(times.seconds), len(names), "its sites must share their times")
        values[steps, sites] = self.values
        if not options.keep_flagged:
            values[steps[self.is_flagged], sites[self.is_flagged]] = np.nan
        # Only these outlive the records, which take far more memory than the matrix.
        lines = np.zeros(values.shape, dtype=np.int32)
        lines[steps, sites] = self.lines
        place = self.place
        return TableValues(
            values,
            names,
            times,
            lambda step, site: place(lines[step, site]),
            n_flagged=int(self.is_flagged.sum()),
        )

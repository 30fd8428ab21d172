"""Joins tables that hold different stations, different times, or both."""

import numpy as np

from ...data.site_matching import NameColumns
from ...data.times import Times
from ..missing_codes import Place
from ..options import Options
from .joined_times import all_times
from .layouts import Tables, empty_matrix
from .records import site_order


def all_names(tables: Tables, known: NameColumns) -> tuple[str, ...] | None:
    """Gives the sites of all the tables, or None if they go by position."""
    first_path, first = tables[0]
    for path, table in tables:
        are_named = table.names is not None and first.names is not None
        are_alike = table.names == first.names and table.values.shape[1] == first.values.shape[1]
        if not are_named and not are_alike:
            raise ValueError(f"{path}: its columns cannot be matched with those of {first_path}")
    if all(table.names == first.names for _, table in tables):
        return first.names
    names = list(dict.fromkeys(name for _, table in tables for name in table.names or ()))
    return tuple(names[site] for site in site_order(names, known))


def join(
    tables: Tables, names: tuple[str, ...] | None, kept: np.ndarray, options: Options
) -> tuple[np.ndarray, Times | None, Place]:
    """Gives the values (time, sites) at the `kept` positions among all the sites, and their times.

    The last result names the file and the line that a value came from.
    """
    times, steps_of_tables = all_times(tables, options)
    first_path, first = tables[0]
    own_times = times if first.times is not None or options.pool else None
    if len(tables) == 1 and len(kept) == first.values.shape[1]:
        # A single table may be too large to copy.
        return first.values, own_times, lambda *cell: f"{first_path}: {first.place(*cell)}"

    values = empty_matrix(len(times.seconds), len(kept), "read a region, or fewer files")
    site_of = {site if names is None else names[site]: at for at, site in enumerate(kept.tolist())}
    sites_of_tables = [
        np.array([site_of.get(label, -1) for label in table.names or range(table.values.shape[1])])
        for _, table in tables
    ]
    parts = list(zip(tables, steps_of_tables, sites_of_tables, strict=True))

    def sources(step: int, site: int) -> list[str]:
        return [
            f"{path}: {table.place(int(row), int(column))}"
            for (path, table), steps, sites in parts
            for row in np.flatnonzero(steps == step)
            for column in np.flatnonzero(sites == site)
            if not np.isnan(table.values[row, column])
        ]

    # The table that counts is written last, and the others fill its gaps.
    parts.sort(key=lambda part: times.seconds[part[1][0]])
    for (_, table), steps, sites in parts[::-1] if options.overlap == "first" else parts:
        cells = np.ix_(steps, sites[sites >= 0])
        new = table.values[:, sites >= 0]
        old = values[cells]
        clashes = np.argwhere((new != old) & ~np.isnan(new) & ~np.isnan(old))
        if len(clashes) and options.overlap is None:
            step, site = steps[clashes[0, 0]], sites[sites >= 0][clashes[0, 1]]
            raise ValueError(
                f"the time {times.label(step)} occurs twice, with different values, in "
                f"{' and in '.join(sources(step, site)[:2])}. Give --overlap first or --overlap "
                "last for the file that counts, or --pool file if each is a member of an ensemble"
            )
        values[cells] = np.where(np.isnan(new), old, new)

    return values, own_times, lambda step, site: sources(step, site)[0]

"""Joins tables that hold different stations, different times, or both."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...data.site_matching import NameColumns
from ...data.times import Times, shifted
from ..choices import FILE, file_members
from ..missing_codes import Place
from ..options import Options
from ..times.calendars import in_one_calendar
from .layouts import TableValues, empty_matrix
from .records import site_order

Tables = list[tuple[Path, TableValues]]

_ROWS_AT_ONCE = 1 << 18


def all_names(tables: Tables, known: NameColumns) -> tuple[str, ...] | None:
    """Gives the sites of all the tables, or None if they go by position."""
    first_path, first = tables[0]
    for path, table in tables:
        by_position = table.names is None or first.names is None
        if by_position and (table.names, table.values.shape[1]) != (
            first.names,
            first.values.shape[1],
        ):
            raise ValueError(f"{path}: its columns cannot be matched with those of {first_path}")
    if all(table.names == first.names for _, table in tables):
        return first.names
    names = list(dict.fromkeys(name for _, table in tables for name in table.names or ()))
    return tuple(names[site] for site in site_order(names, known))


def _times_of_each(tables: Tables, options: Options) -> list[Times]:
    """Gives the tables' times in one calendar. Tables with none follow each other."""
    kinds = {None if table.times is None else table.times.are_dates: path for path, table in tables}
    if len(kinds) > 1:
        raise ValueError(f"{kinds.get(None) or kinds[False]}: it lacks the others' dates or times")
    parts = [table.times for _, table in tables if table.times is not None]
    if not parts:
        edges = np.cumsum([0, *(len(table.values) for _, table in tables)], dtype=float)
        if any(table.names != tables[0][1].names for _, table in tables):
            raise ValueError("tables of different sites need times, by which to match their rows")
        return [Times.plain(np.arange(*ends)) for ends in itertools.pairwise(edges)]
    if not parts[0].are_dates:
        return parts

    if options.calendar is None and any(part.stamps.dtype == object for part in parts):
        options.notes.append(
            "The dates have 30 days a month, and were read in the 360_day calendar."
        )
    stamps = in_one_calendar([part.stamps for part in parts], options.calendar, options.notes)
    return [
        part if moved is part.stamps else replace(Times.of_dates(moved), members=part.members)
        for part, moved in zip(parts, stamps, strict=True)
    ]


def _batches(parts: list[Times], least_rows: Callable[[], int]) -> Iterator[list[Times]]:
    """Yields the parts in groups that have at least so many rows, but for the last."""
    batch: list[Times] = []
    n_rows = 0
    for part in parts:
        batch.append(part)
        n_rows += len(part.seconds)
        if n_rows >= least_rows():
            yield batch
            batch, n_rows = [], 0
    if batch:
        yield batch


def _union(parts: list[Times]) -> tuple[Times, list[np.ndarray]]:
    """Gives the distinct times of all the parts, and the place of each part's rows among them.

    Thousands of stations repeat the same dates, so they are not all sorted at once.
    """
    union = parts[0][np.arange(0)]

    def least_rows() -> int:
        return max(len(union.seconds), _ROWS_AT_ONCE)

    for batch in _batches(parts, least_rows):
        union, _ = Times.joined([union, *batch]).distinct()
    steps = []
    for batch in _batches(parts, least_rows):
        _, places = Times.joined([union, *batch]).distinct()
        ends = np.cumsum([len(each.seconds) for each in [union, *batch]])
        steps += np.split(places.astype(np.int32), ends[:-1])[1:]
    return union, steps


def _with_hours_as_ends(tables: Tables, parts: list[Times], notes: list[str]) -> list[Times]:
    """Where hours run from 1 to 24, each ends its step, so hour 24 belongs to its own day."""
    hours = [table.outer_hours for _, table in tables]
    steps = [
        part.step
        for part, outer in zip(parts, hours, strict=True)
        if outer == {24} and part.has_fixed_step
    ]
    if not steps:
        return parts
    notes.append(
        "The hours run to 24, so each was taken to end its step, which is dated by its start."
    )
    # A short table may have neither hour, and then counts as the others do.
    return [
        part
        if outer is None or 0 in outer
        else part.over_periods(shifted(part.stamps, -min(steps)), part.stamps)
        for part, outer in zip(parts, hours, strict=True)
    ]


def _members_of_files(tables: Tables) -> list[str]:
    """Names each file's member. Files of one station share it, if they differ only in that."""
    if any(table.names is None or len(table.names) > 1 for _, table in tables):
        return file_members([path for path, _ in tables])
    members = ["*".join(str(path).rsplit("".join(table.names or ()), 1)) for path, table in tables]
    if len(set(members)) == len(members):
        raise ValueError(
            "each file has one station, and their names do not show which share a member"
        )
    return members


def _all_times(tables: Tables, options: Options) -> tuple[Times, list[np.ndarray]]:
    """Gives the times of all the tables in order, and the place of each table's rows among them."""
    parts = _with_hours_as_ends(tables, _times_of_each(tables, options), options.notes)
    if FILE in options.pool:
        members = _members_of_files(tables)
        parts = [part.within(member) for part, member in zip(parts, members, strict=True)]
    if len({part.are_periods for part in parts}) > 1:
        # The seconds of a period are those of its middle, which no plain stamp would match.
        parts = [replace(Times.of_dates(part.stamps), members=part.members) for part in parts]
    return _union(parts)


def join(
    tables: Tables, names: tuple[str, ...] | None, kept: np.ndarray, options: Options
) -> tuple[np.ndarray, Times | None, Place]:
    """Gives the values (time, sites) at the `kept` positions among all the sites, and their times.

    The last result names the file and the line that a value came from.
    """
    times, steps_of_tables = _all_times(tables, options)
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

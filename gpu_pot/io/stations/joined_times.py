"""Puts the times of several tables on one axis."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...data.times import Times, shifted
from ..choices import FILE, file_members
from ..options import Options
from ..times.calendars import in_one_calendar
from .layouts import Tables

_ROWS_AT_ONCE = 1 << 18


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
    members = []
    for path, table in tables:
        station = re.escape("".join(table.names or ()))
        members.append(re.sub(rf"(.*)(?<!\d)0*{station}(?!\d)", r"\1*", str(path)))
    if min(Counter(members).values()) < 2:
        raise ValueError(
            "each file has one station, and their names do not show which share a member"
        )
    return members


def all_times(tables: Tables, options: Options) -> tuple[Times, list[np.ndarray]]:
    """Gives the times of all the tables in order, and the place of each table's rows among them."""
    parts = _with_hours_as_ends(tables, _times_of_each(tables, options), options.notes)
    if FILE in options.pool:
        members = _members_of_files(tables)
        parts = [part.within(member) for part, member in zip(parts, members, strict=True)]
    if len({part.are_periods for part in parts}) > 1:
        # The seconds of a period are those of its middle, which no plain stamp would match.
        parts = [replace(Times.of_dates(part.stamps), members=part.members) for part in parts]
    return _union(parts)

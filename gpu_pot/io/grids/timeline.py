"""Decides which fields become the rows of a dataset, and in what order, before any is read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ...data.store import Store
from ...data.times import Times
from .. import subsets
from ..choices import entry_text
from ..options import Options
from ..running_totals import TURNED_ADVICE
from .dimensions import EXPERIMENT
from .fields import Fields
from .staging import Rows
from .time.names import START
from .totals import Totals, is_called_accumulated, stated_totals


@dataclass(frozen=True)
class Timeline:
    """The fields that become rows, and those that must be read for them."""

    times: Times  # of the rows
    taken: np.ndarray  # the field of each row
    staged: np.ndarray  # the fields to read, source by source
    totals: Totals | None

    def reads(self, fields: Fields) -> list[Rows]:
        """Gives each source with its rows to read."""
        edges = np.flatnonzero(np.diff(fields.source[self.staged])) + 1
        groups = np.split(self.staged, edges)
        return [(fields.source_of(group[0]), fields.row[group]) for group in groups]

    def rows_from(self, store: Store, extremes: tuple[float, float], doubts: list[str]) -> Store:
        """Gives the dataset's values from the staged ones, which lie between these extremes."""
        row_of = np.zeros(self.staged.max() + 1, dtype=int)
        row_of[self.staged] = np.arange(len(self.staged))
        if self.totals is not None:
            amounts, n_falls = self.totals.amounts(store, row_of, self.taken, extremes)
            if n_falls:
                doubts.append(
                    f"The totals fall {n_falls:,} times, and those amounts are missing. If the "
                    f"values do not accumulate, {TURNED_ADVICE}"
                )
            return amounts
        if np.array_equal(self.taken, self.staged):
            return store
        return store.map_columns(len(self.taken), lambda _, block: block[:, row_of[self.taken]])


def _field_times(fields: Fields) -> Times:
    """Places the fields by their periods, where those are known."""
    if fields.starts is None or fields.ends is None:
        return fields.times
    if stated := stated_totals(fields):
        # What a running total adds dates from the step before its end.
        return stated.times()
    all_known = all(START in source.array.coords for source in fields.sources)
    any_length = bool(np.any(fields.ends.seconds > fields.starts.seconds))
    times = fields.times.over_periods(fields.starts.stamps, fields.ends.stamps)
    return replace(times, are_periods=all_known and any_length)


def _differing_label(fields: Fields, one: int, other: int) -> tuple[Hashable, str] | None:
    """Gives a coordinate other than time in which two fields differ, and the first one's entry."""
    sources = [fields.source_of(field) for field in (one, other)]
    for name, coordinate in sources[0].array.coords.variables.items():
        first, second = (source.by_row(name) for source in sources)
        if first is None or second is None or coordinate.dtype.kind in "Mm" or "time" in str(name):
            continue
        entries = entry_text(first[fields.row[one]]), entry_text(second[fields.row[other]])
        if entries[0] != entries[1] and not str(name).startswith("gpu_pot"):
            return name, entries[0]
    return None


def _repeat_error(fields: Fields, time: str, one: int, other: int) -> ValueError:
    """Gives the error for two fields at one time, with the way round that suits its cause."""
    files = dict.fromkeys(str(fields.source_of(each).label) for each in (one, other))
    fault = f"the time {time} occurs twice, in {' and '.join(files)}"
    variables = dict.fromkeys(str(fields.source_of(each).array.name) for each in (one, other))
    if len(variables) > 1:
        return ValueError(f"{fault}, which hold {' and '.join(variables)}: give --variable")
    if label := _differing_label(fields, one, other):
        name, entry = label
        return ValueError(
            f"{fault}, for different {name}. Give --select {name}={entry} for one of them, or "
            f"--pool {name} if they are the members of an ensemble"
        )
    if fields.runs is not None and fields.runs[one] != fields.runs[other]:
        return ValueError(
            f"{fault}, since the forecasts overlap. Give --overlap last for the latest forecast of "
            "each time, or --pool run to keep every forecast as a member"
        )
    return ValueError(
        f"{fault}. Give --overlap first or --overlap last for the one that counts, or --pool file "
        "if each file is a member of an ensemble"
    )


def _weakness(fields: Fields, totals: Totals | None) -> np.ndarray:
    """Ranks the fields that give way to any other at their time, without a word from the user."""
    experiments = [source.by_row(EXPERIMENT) for source in fields.sources]
    known = [entries for entries in experiments if entries is not None]
    ranks = np.zeros(len(fields.row), dtype=int)
    if len(known) == len(experiments):
        texts = [entry_text(entry).zfill(4) for entries in known for entry in entries]
        ranks = np.unique(texts, return_inverse=True)[1]
    return ranks if totals is None else ranks + (ranks.max() + 1) * totals.is_odd


def _cover_no_time(fields: Fields, totals: Totals | None) -> np.ndarray:
    """Says which fields accumulate over no time at all, as the first of a forecast does."""
    if totals is not None:
        return totals.lengths <= 0
    if fields.starts is not None and fields.ends is not None:
        is_empty = fields.ends.seconds == fields.starts.seconds
        if is_called_accumulated(fields.sources[0].array) and not is_empty.all():
            return is_empty
    return np.zeros(len(fields.row), dtype=bool)


def _once_each(fields: Fields, times: Times, totals: Totals | None, options: Options) -> np.ndarray:
    """Gives one field for each time of each member, in order."""
    _, step = times.distinct()
    weakness = _weakness(fields, totals)
    # A later forecast, or else a file that starts later, is the last.
    starts = np.full(len(fields.sources), np.inf)
    np.minimum.at(starts, fields.source, times.seconds)
    runs = np.zeros(len(step)) if fields.runs is None else fields.runs
    sign = -1 if options.overlap == "last" else 1
    age = [sign * np.arange(len(step)), sign * starts[fields.source], sign * runs]
    order = np.lexsort([*age, weakness, step])
    order = order[~_cover_no_time(fields, totals)[order]]

    is_first = np.diff(step[order], prepend=-1) > 0
    clashes = np.flatnonzero(is_first[:-1] & ~is_first[1:] & (np.diff(weakness[order]) == 0))
    if len(clashes) and options.overlap is None:
        one, other = order[clashes[0] : clashes[0] + 2]
        raise _repeat_error(fields, times.label(one), one, other)
    return order[is_first]


def plan_timeline(fields: Fields, totals: Totals | None, options: Options) -> Timeline:
    """Gives the rows in the season, member by member and in order of time."""
    times = _field_times(fields) if totals is None else totals.times()
    taken = _once_each(fields, times, totals, options)
    array = fields.sources[0].array
    may_be_totals = totals is None and bool(options.running_totals or is_called_accumulated(array))
    taken = taken[subsets.in_season(times[taken], options.months, len(taken), may_be_totals)]
    if not len(taken):
        raise ValueError("no time step falls in the season")

    needed = taken
    if totals is not None:
        needed = np.union1d(taken, totals.previous[taken][totals.previous[taken] >= 0])
        if n_odd := totals.is_odd[taken].sum():
            options.notes.append(
                f"{n_odd:,} steps are missing, since their totals do not follow those of the step "
                "before. If a forecast's steps grow longer, select equal ones, as with "
                "--select step=6h,12h,18h."
            )
    # Sources are read in the order of their first rows, which often spares sorting the values.
    first_row = np.full(len(fields.sources), len(taken))
    np.minimum.at(first_row, fields.source[taken], np.arange(len(taken)))
    staged = needed[np.lexsort([needed, first_row[fields.source[needed]]])]
    return Timeline(times[taken], taken, staged, totals)

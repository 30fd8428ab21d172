"""Lists every field of several sources, with when it is valid and whose it is."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ...data.times import Times, seconds_between, shifted
from ..choices import FILE, entry_text, file_members
from ..options import Options
from ..times.calendars import in_one_calendar
from ..units import is_a_state
from .dimensions import label_named
from .source import Source
from .time.names import END, LEAD, START, VALID


@dataclass(frozen=True)
class Fields:
    """Each array has an entry for each field, one source after another."""

    sources: list[Source]
    source: np.ndarray  # the position of each field's source
    row: np.ndarray  # its position within that source
    times: Times  # of the stamps. They are plain numbers if some source has no dates
    starts: Times | None = None  # of the periods that the fields cover, if any are known
    ends: Times | None = None
    runs: np.ndarray | None = None  # the seconds at which their forecasts began, if all are such

    def source_of(self, field: int) -> Source:
        return self.sources[self.source[field]]

    def where(self, field: int) -> str:
        """Gives the words for a field in a message."""
        when = f" ({self.times.label(field)})" if self.times.are_dates else ""
        return f"{self.source_of(field).label}: row {self.row[field]}{when}"


def _members(sources: list[Source], options: Options) -> np.ndarray | None:
    """Names the member of each field, if the user pools any."""
    if not options.pool:
        return None
    files = list(dict.fromkeys(source.label for source in sources))
    member_of_file = dict(zip(files, file_members(files), strict=True))
    members: list[str] = []
    for source in sources:
        parts = []
        for name in options.pool:
            if name == FILE:
                parts.append([member_of_file[source.label]] * len(source))
                continue
            entries = source.by_row(label_named(source.array, name))
            assert entries is not None  # a series has no pooled dimension but time
            parts.append([f"{name} {entry_text(entry)}" for entry in entries])
        members += map(", ".join, zip(*parts, strict=True))
    return np.array(members, dtype=object)


def _seconds_to(name: str, source: Source) -> np.ndarray:
    """Gives the seconds from each stamp to one end of its period, which are 0 if it has none."""
    stamps, ends = source.by_row(VALID), source.by_row(name)
    return (
        np.zeros(len(source)) if stamps is None or ends is None else seconds_between(stamps, ends)
    )


def _period_ends(name: str, sources: list[Source], stamps: np.ndarray) -> Times:
    """Gives one end of every field's period, in the calendar of these stamps."""
    seconds = np.concatenate([_seconds_to(name, source) for source in sources])
    return Times.of_dates(shifted(stamps, seconds))


def _are_of_other_variables(starts: Times, ends: Times, array: xr.DataArray) -> bool:
    """Says whether periods from one start are those of a file's totals, and not of this state."""
    method = re.search(r"time: (\w+)", str(array.attrs.get("cell_methods")))
    operation = method[1] if method else array.attrs.get("GRIB_stepType")
    is_state = operation == "point" if operation else is_a_state(str(array.attrs.get("units")))
    return is_state and len(np.unique(starts.seconds)) < len(np.unique(ends.seconds))


def list_fields(sources: list[Source], options: Options) -> Fields:
    """Gives the fields of these sources, with their dates in one calendar."""
    sources = [source for source in sources if len(source)]
    if not sources:
        raise ValueError("the variable has no time steps")
    source = np.repeat(np.arange(len(sources)), [len(each) for each in sources])
    row = np.concatenate([np.arange(len(each)) for each in sources])
    members = _members(sources, options)

    dated = [stamps for each in sources if (stamps := each.by_row(VALID)) is not None]
    if len(dated) < len(sources):
        if len({each.label for each in sources}) > 1 and FILE not in options.pool:
            undated = next(each for each in sources if each.by_row(VALID) is None)
            options.notes.append(
                f"{undated.label} has no dates, so the files were joined in the order given."
            )
        counts = Times.plain(np.arange(len(row), dtype=float))
        return Fields(sources, source, row, replace(counts, members=members))

    stamps = np.concatenate(in_one_calendar(dated, options.calendar, options.notes))
    times = replace(Times.of_dates(stamps), members=members)
    fields = Fields(sources, source, row, times)
    if any(START in each.array.coords for each in sources):
        starts, ends = (_period_ends(name, sources, stamps) for name in (START, END))
        if not _are_of_other_variables(starts, ends, sources[0].array):
            fields = replace(fields, starts=starts, ends=replace(ends, members=members))
    leads = [lead for each in sources if (lead := each.by_row(LEAD)) is not None]
    if len(leads) == len(sources):
        runs = times.seconds - np.concatenate(leads) / np.timedelta64(1, "s")
        fields = replace(fields, runs=np.rint(runs))
    return fields

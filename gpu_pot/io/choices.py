"""Chooses among levels, members and other entries, by the values that a user gives for them."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .times.units import seconds_in

FILE = "file"  # as the name to pool by, it makes each file a member
RUN = "run"  # and this each forecast, whatever the file calls its start

# The usual names of an ensemble's members, as `plain_name` gives them.
MEMBER_NAMES = (
    *("member", "members", "memberid", "realization", "realisation"),
    *("ensemblemember", "ensemble", "ens", "number"),
)

_MOST_LISTED = 8  # entries in a message
_TOLERANCE = 1e-6  # relative: a level that was stored as float32 is only this near its decimal form
_MIDNIGHT = "0000-00-00 00:00:00.000000000"  # it completes a date that stops short
_DURATION = re.compile(r"(?P<count>[\d.]+)\s*(?P<unit>[a-z]*)")


class NothingToReadError(ValueError):
    """A file lacks what was asked for. Among several files, it is passed over with a note."""


def check_select(select: Mapping[str, object] | None) -> dict[str, object]:
    """Gives the user's choices by name."""
    if select is None:
        return {}
    if not isinstance(select, Mapping):
        raise ValueError(f"select must be a mapping such as {{'level': 850}}, not {select!r}")
    return {str(name): value for name, value in select.items()}


def check_pool(pool: str | Iterable[str] | None) -> tuple[str, ...]:
    """Gives the names whose entries tell the members of an ensemble apart."""
    if pool is None:
        return ()
    names = tuple(pool) if isinstance(pool, list | tuple) else (pool,)
    texts = tuple(name for name in names if isinstance(name, str) and name)
    if len(texts) < len(names):
        raise ValueError(f"pool must be a name such as 'member', or several, not {pool!r}")
    return texts


def entry_text(entry: object) -> str:
    """Gives an entry as a user would write it, such as 850, r1i1p1, 6h or 2001-05-01 12:00."""
    if isinstance(entry, bytes):
        return entry.decode(errors="replace").strip()
    if isinstance(entry, np.timedelta64):
        return f"{entry / np.timedelta64(1, 'h'):g}h"
    if isinstance(entry, float | np.floating):
        return f"{entry:.7g}" if isinstance(entry, np.float32) else f"{entry:.15g}"
    if isinstance(entry, np.datetime64):
        return str(entry.astype("M8[m]")).replace("T", " ")
    return str(entry).strip()


def list_entries(entries: Iterable[object]) -> str:
    """Gives the distinct entries for a message, or the first few and the last."""
    texts = list(dict.fromkeys(map(entry_text, entries)))
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED - 1 : -1] = ["..."]
    return ", ".join(texts)


def _as_number(text: str, bare_hours: float) -> float:
    """Gives the number in some text, in hours if it is a duration, or else NaN."""
    duration = _DURATION.fullmatch(text)
    seconds = 3600 * bare_hours
    if duration and duration["unit"]:
        seconds = seconds_in(duration["unit"]) or np.nan
    try:
        return float(duration["count"] if duration else text) * (seconds / 3600)
    except ValueError:
        return np.nan


def _lies_in(entry: str, low: str, high: str, bare_hours: float) -> bool:
    """Says whether an entry is from `low` to `high`, as a number or a date, or else equals both."""
    number, *ends = (_as_number(text, bare_hours) for text in (entry, low, high))
    if not np.isnan([number, *ends]).any():
        slack = 0 if number.is_integer() else _TOLERANCE * abs(number)
        return min(ends) - slack <= number <= max(ends) + slack
    if re.match(r"\d{4}-\d\d-\d\d", entry):
        # A year or a month stands for all of its dates.
        entry, low, high = (text.replace("t", " ") for text in (entry, low, high))
        entry += _MIDNIGHT[len(entry) :]
        return low <= entry[: len(low)] and entry[: len(high)] <= high
    return low == entry == high


def _ranges(wanted: object) -> list[tuple[str, str]]:
    """Gives the ends of each wanted range in lower case. A single value is both of its ends."""
    if isinstance(wanted, str):
        items = [wanted, *wanted.split(",")]  # a name may have a comma of its own
    elif isinstance(wanted, slice):
        items = [f"{entry_text(wanted.start)}..{entry_text(wanted.stop)}"]
    elif isinstance(wanted, Iterable) and not isinstance(wanted, bytes):
        items = list(wanted)
    elif hasattr(wanted, "total_seconds"):
        items = [f"{wanted.total_seconds()}s"]
    else:
        items = [entry_text(wanted)]
    ends = [entry_text(item).lower().split("..") for item in items]
    return [(each[0].strip(), each[-1].strip()) for each in ends]


def matches(entries: np.ndarray, wanted: object, bare_hours: float = 1) -> np.ndarray:
    """Says which entries are wanted: one value, a list, or text such as "1,2,3" or "6h..18h".

    Among durations, a number with no unit counts in `bare_hours`.
    """
    ranges = _ranges(wanted)
    distinct, entry_of_row = np.unique(entries, return_inverse=True)
    texts = [entry_text(entry).lower() for entry in distinct]
    are_wanted = [any(_lies_in(text, *ends, bare_hours) for ends in ranges) for text in texts]
    return np.array(are_wanted, dtype=bool)[entry_of_row].reshape(np.shape(entries))


def file_members(paths: Sequence[object]) -> list[str]:
    """Names each file as a member: by its own name, or by its whole path if names repeat."""
    names = [os.path.basename(str(path)) for path in paths]
    return names if len(set(names)) == len(names) else list(map(str, paths))


def no_such_entry(name: object, wanted: object, entries: Iterable[object]) -> NothingToReadError:
    """Gives the error for a choice that matches nothing."""
    return NothingToReadError(f"{name} has no entry {wanted}. It has: {list_entries(entries)}")


def note_passed_over(faults: list[ValueError], n_files: int, notes: list[str]) -> None:
    """Notes the files that held nothing to read, or fails if that is all of them."""
    if len(faults) == n_files:
        raise faults[0]
    if faults:
        notes.append(f"{len(faults):,} of the {n_files:,} files were passed over. {faults[0]}.")

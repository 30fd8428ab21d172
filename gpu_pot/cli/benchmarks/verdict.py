"""Says in a few lines which backend is faster at equal error, by how much, and from what size."""

from typing import NamedTuple

from ...backends import NAMES
from .fits import FitRow
from .probabilities import Row

_SAME_ERROR = 1.1  # backends take the same points, so their errors differ only by rounding
_SAME_ESTIMATE = 0.25  # standard errors, beyond which two backends disagree


class _Race(NamedTuple):
    """One piece of work on two backends."""

    work: str
    seconds: float
    rival_seconds: float

    @property
    def ratio(self) -> float:
        return self.rival_seconds / self.seconds


def _races_at_equal_error(rows: list[Row], backend: str, rival: str) -> list[_Race]:
    """For each error that both reach, gives the least time that each takes to reach it."""
    races = {}
    for target in (row for row in rows if row.backend == rival):
        case = (target.dimension, target.batch)
        good = [
            row
            for row in rows
            if (row.dimension, row.batch) == case and row.error <= _SAME_ERROR * target.error
        ]
        times = [[row.seconds for row in good if row.backend == name] for name in (backend, rival)]
        if all(times):
            work = f"a batch of {target.batch:,} in {target.dimension:,} dimensions"
            race = _Race(f"{work} to an error of {target.error:.1g}", *map(min, times))
            races[case, race.rival_seconds] = race
    return list(races.values())


def _pairs_of_fits(rows: list[FitRow], backend: str, rival: str) -> list[tuple[FitRow, FitRow]]:
    theirs = {(row.fit, row.sites): row for row in rows if row.backend == rival}
    own = (row for row in rows if row.backend == backend and (row.fit, row.sites) in theirs)
    return [(row, theirs[row.fit, row.sites]) for row in own]


def _summary(subject: str, races: list[_Race], backend: str, rival: str) -> str:
    """Gives the ratio in the longest race, and the length from which the backend wins them all."""
    races = sorted(races, key=lambda race: race.rival_seconds)
    longest = races[-1]
    start = (
        f"{subject}: {backend} is {longest.ratio:.3g} times as fast as {rival} for {longest.work}"
    )
    losses = [place for place, race in enumerate(races) if race.ratio <= 1]
    if not losses:
        return f"{start}, and wins at every size tried."
    if losses[-1] == len(races) - 1:
        return f"{start}, so it does not win at the largest size tried."
    first = races[losses[-1] + 1]
    return f"{start}. It wins from {first.work}, which takes {rival} {first.rival_seconds:.2g} s."


def _agreement(pairs: list[tuple[FitRow, FitRow]]) -> str:
    gaps = [
        (abs(own.params[name] - other.params[name]) / error, own)
        for own, other in pairs
        for name, error in other.stderr.items()
    ]
    wrong = [row for gap, row in gaps if not gap <= _SAME_ESTIMATE]
    if wrong:
        return (
            f"The estimates DISAGREE, first in the {wrong[0].fit} fit at {wrong[0].sites:,} sites."
        )
    return f"The estimates agree to {max(gap for gap, _ in gaps):.1g} standard errors."


def conclude(backends: list[str], rows: list[Row], fits: list[FitRow]) -> list[str]:
    """Compares the two backends that should be fastest, among those that were measured."""
    ranked = [name for name in NAMES if name in backends]
    lines = [] if "cuda" in ranked else ["No GPU was measured."]
    if len(ranked) < 2:
        return [*lines, f"Only {ranked[0]} was measured, so there is nothing to compare."]
    backend, rival = ranked[:2]
    if races := _races_at_equal_error(rows, backend, rival):
        lines.append(_summary("Probabilities", races, backend, rival))
    pairs = _pairs_of_fits(fits, backend, rival)
    for kind in dict.fromkeys(own.fit for own, _ in pairs):
        races = [
            _Race(f"{own.sites:,} sites", own.seconds, other.seconds)
            for own, other in pairs
            if own.fit == kind
        ]
        lines.append(_summary(f"Whole fits, {kind}", races, backend, rival))
    if pairs:
        lines.append(_agreement(pairs))
    if not (pairs or races):
        lines.append(f"No work was done by both {backend} and {rival}: raise --limit.")
    return lines

"""Sets a model's events beside those of the record, so that draws which contradict it say so.

Two shares of an event's sites are compared: those that pass the threshold, which is the event's
extent, and those above their median, which for rain is the wet area.
"""

import math
from typing import TypeAlias

import numpy as np

from ...backends.hashing import Draws
from ...data.events import Events
from ...data.margins.fitted import Margins
from ...data.standardising import Standardised
from ...processes.risk import Risk
from ...simulation.sampler import Sampler
from ..levels import one_in

_TOLERATED = 0.75  # the smaller share over the larger
_ERRORS = 3  # a difference must also be this many standard errors
_NUMBERS = 1 << 21  # in all the draws together
_DRAW_COUNTS = (128, 2048)  # the least and the most draws, whatever the number of sites
_MOST_WORK = 1e11  # multiply-adds, beyond which it takes fewer draws still
_FEWEST_DRAWS = 16

Share: TypeAlias = list[float]  # a share, and then its standard error


def _log_levels(margins: Margins, threshold: np.ndarray) -> dict[str, np.ndarray]:
    """Gives the levels that are counted. Data that came standardised has no known median."""
    levels = {"threshold": np.log(threshold)}
    if margins.top is not None:
        levels["median"] = np.log(np.maximum(margins.lowest_end(), 2))
    return levels


def _ratio(above: np.ndarray, total: np.ndarray) -> Share:
    """Gives the ratio of two sums over independent events."""
    share = above.sum() / total.sum()
    return [float(share), float(np.linalg.norm(above - share * total) / total.sum())]


def record_shares(values: Standardised, events: Events, threshold: np.ndarray) -> dict[str, Share]:
    """Summarises the record's events. `threshold` is each site's level in a flat event."""
    levels = _log_levels(values.margins, threshold)

    def count(_: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        passed = [np.count_nonzero(y > level, axis=1) for level in levels.values()]
        return [np.count_nonzero(~np.isnan(y), axis=1), *passed]

    counts = list(values.logs.over_some_rows(events.extreme_rows, count))
    observed, *above = np.concatenate(counts, axis=1)
    return {name: _ratio(each, observed) for name, each in zip(levels, above, strict=True)}


def model_shares(
    sampler: Sampler, risk: Risk, margins: Margins, threshold: np.ndarray
) -> tuple[dict[str, Share], float]:
    """Gives the same shares for the model's events, and the events' rate in one time step."""
    backend = sampler.backend
    count = int(np.clip(_NUMBERS // sampler.size, *_DRAW_COUNTS))
    count = min(count, max(int(_MOST_WORK / sampler.work), _FEWEST_DRAWS))
    levels = _log_levels(margins, threshold)
    with backend.quiet():
        # A fixed seed, so that the verdict is the fit's own and not that of one set of draws.
        draws = Draws(backend, 0)
        extents = sampler.extents(risk, draws, count, list(map(backend.asarray, levels.values())))
    shares = [_ratio(passing, extents.weight) for passing in extents.passing]
    return dict(zip(levels, shares, strict=True)), extents.rate


def _differ(drawn: Share, observed: Share) -> bool:
    """Says whether two shares differ both by much, and by more than chance."""
    smaller, larger = sorted((drawn[0], observed[0]))
    noise = math.hypot(drawn[1], observed[1])
    return smaller < _TOLERATED * larger and larger - smaller > _ERRORS * noise


def _percent(share: Share) -> str:
    two_figures = float(f"{100 * share[0]:.2g}")
    return f"{two_figures:g}%"


def about_realism(
    record: dict[str, Share] | None,
    record_rate: float | None,
    sampler: Sampler,
    risk: Risk,
    margins: Margins,
    threshold: np.ndarray,
) -> list[str]:
    """Says how the model's draws contradict the record, if they do.

    `record_rate` is the share of the time steps that are events, where that is known.
    """
    if record is None:
        return [
            "this fit was saved with no summary of its events, so the draws were not checked "
            "against the record. They may well be too dry or too local: fit again to check them"
        ]
    drawn, rate = model_shares(sampler, risk, margins, threshold)
    impossible = record_rate is not None and rate > 1
    notes = []
    if impossible or _differ(drawn["threshold"], record["threshold"]):
        rates = ""
        if record_rate is not None:
            rates = f" They imply {rate:.2g} events a time step, and it has {record_rate:.2g}."
        notes.append(
            f"the draws contradict the record: {_percent(drawn['threshold'])} of their values pass "
            f"the {one_in(threshold)} level, against {_percent(record['threshold'])} in its events."
            f"{rates} Do not take the extent or the number of events from these draws"
        )
    if "median" in record and _differ(drawn["median"], record["median"]):
        verdict = "low or dry" if drawn["median"][0] < record["median"][0] else "high or wet"
        notes.append(
            f"the draws are too {verdict} away from their peaks: {_percent(drawn['median'])} of "
            f"their values are above the site's median, against {_percent(record['median'])} in "
            "the record's events. Do not take means, totals or wet areas from these draws"
        )
    return notes

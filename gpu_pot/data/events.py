"""Selects the extreme rows, and keeps only those in memory."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..processes.risk import Risk
from .edges import Exceedances
from .store import Store

_LEAST_STORMS = 30


@dataclass(frozen=True, eq=False)
class Events:
    """Events of groups of sites. Usually there is one group, which is all the sites.

    Arrays from `row` on have an entry for each event, in order of time. The Poisson and binomial
    likelihoods also count quiet rows, which are here with a level of 0 or less.
    """

    sites: np.ndarray
    groups: np.ndarray  # (groups, size): the sites in each
    risk: Risk
    log_threshold: np.ndarray  # for each site
    row: np.ndarray
    group: np.ndarray
    y: np.ndarray  # (events, size): log Pareto values, NaN where missing
    level: np.ndarray  # log r(x / u)
    weight: np.ndarray  # 0 for an event that a jackknife leaves out
    ties: tuple[np.ndarray, Exceedances] | None = None  # what `at_edges` started from

    def __len__(self) -> int:
        return len(self.row)

    @property
    def count(self) -> int:
        """Of the rows that are extreme."""
        return len(np.unique(self.row[self.level > 0]))

    def take(self, which: np.ndarray) -> "Events":
        names = ("row", "group", "y", "level", "weight")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def raised(self, factor: float, keep_quiet: bool) -> "Events":
        """At a threshold that many times higher."""
        step = math.log(factor)
        if self.ties is None:
            higher = replace(self, log_threshold=self.log_threshold + step, level=self.level - step)
        else:
            higher = self.at_edges(self.ties[0] + step, self.ties[1])
        return higher if keep_quiet else higher.take(higher.level > 0)

    def at_edges(self, log_threshold: np.ndarray, exceedances: Exceedances) -> "Events":
        """For the max risk: censored where ties really put this threshold."""
        edges = exceedances.edges(log_threshold)
        level = np.nanmax(self.y - edges[self.groups][self.group], axis=1)
        return replace(self, log_threshold=edges, level=level, ties=(log_threshold, exceedances))


def _levels(y: np.ndarray, groups: np.ndarray, risk: Risk, least: int) -> np.ndarray:
    """(rows, groups). NaN where fewer than `least` sites are observed."""
    grouped = y
    if len(groups) > 1:  # by columns, since NumPy reduces short rows slowly
        grouped = np.stack([y[:, sites].ravel() for sites in groups.T]).T
    enough = np.count_nonzero(~np.isnan(grouped), axis=1) >= least
    return np.where(enough, risk.log_with_gaps(grouped), np.nan).reshape(len(y), len(groups))


def all_levels(store: Store, groups: np.ndarray, risk: Risk) -> np.ndarray:
    """log r(x) of every usable row, pooled over some of the groups."""
    some = groups[:: -(-len(groups) // 200)]
    levels = np.concatenate([_levels(y, some, risk, 2).ravel() for _, y in store.rows()])
    if not np.isfinite(levels).any():
        raise ValueError(
            "no row has two observed sites and a risk above zero, so there are no events"
        )
    return np.maximum(levels[~np.isnan(levels)], np.min(levels[np.isfinite(levels)]))


def quantile_level(levels: np.ndarray, quantile: Any) -> float:
    if isinstance(quantile, bool) or not (isinstance(quantile, numbers.Real) and 0 < quantile < 1):  # type: ignore
        raise ValueError(f"quantile must lie between 0 and 1, not {quantile!r}")
    return float(np.quantile(levels, float(quantile)))


def select(
    store: Store,
    sites: np.ndarray,
    groups: np.ndarray,
    risk: Risk,
    log_threshold: np.ndarray,
    *,
    least: int = 2,
    keep_quiet: bool = False,
) -> Events:
    """The rows with r(x / u) > 1. One observed site says nothing about dependence."""
    parts, highest = [], -math.inf
    # With one threshold, subtract it last: a row that sets a quantile then ties with it exactly.
    flat = log_threshold[0] if np.ptp(log_threshold) == 0 else 0
    for top, y in store.rows():
        level = _levels(y - (log_threshold - flat), groups, risk, least) - flat
        highest = np.fmax.reduce(level, axis=None, initial=highest)
        row, group = np.nonzero(~np.isnan(level) if keep_quiet else level > 0)
        parts.append((top + row, group, y[row[:, None], groups[group]], level[row, group]))
    if not highest > 0:
        raise ValueError(
            f"there are no exceedances: no row's {risk} is above the threshold on the Pareto "
            f"scale, where 100 is the 1-in-100-step level. The largest is "
            f"{math.exp(highest):.3g} times the threshold, so lower it"
        )
    row, group, y, level = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Events(sites, groups, risk, log_threshold, row, group, y, level, np.ones(len(row)))


def decluster(events: Events, clock: np.ndarray, run: float) -> Events:
    """Keeps the peak of each cluster. A cluster ends when `run` passes with no exceedance."""
    order = np.lexsort((events.row, events.group))
    time, group = clock[events.row[order]], events.group[order]
    cluster = np.cumsum(np.r_[True, (np.diff(time) > run) | (np.diff(group) != 0)])
    by_size = np.lexsort((-events.level[order], cluster))
    return events.take(np.sort(order[by_size[np.r_[True, np.diff(cluster[by_size]) != 0]]]))


def storms(events: Events, clock: np.ndarray, run: float) -> np.ndarray:
    """A block for each row, which ends when `run` passes with no exceedance in any group.

    One storm peaks on different rows in different groups, so their peaks are not independent. Among
    many groups there may be hardly a pause, and then the record is also cut evenly.
    """
    rows = np.unique(events.row)
    starts = rows[1:][np.diff(clock[rows]) > run]
    if len(starts) < _LEAST_STORMS and len(events.groups) > 1:
        starts = np.union1d(starts, rows[np.arange(1, _LEAST_STORMS) * len(rows) // _LEAST_STORMS])
    return np.searchsorted(starts, np.arange(len(clock)), side="right")

"""Selects the extreme rows, and keeps only those in memory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..processes.risk import Risk
from .edges import Exceedances
from .gap_patterns import Coverage, GapPatterns, find_gap_patterns
from .store import Store

_LEAST_STORMS = 30
_FLAGS_AT_ONCE = 1 << 23  # one for each row and group
_MOST_POOLED_GROUPS = 200  # whose risks set a quantile


@dataclass(frozen=True, eq=False)
class Events:
    """The events of some groups of sites. Usually there is one group, which is all the sites.

    The arrays from `row` on have an entry for each event, in order of time. An estimator that
    counts the quiet rows has those here too, with a `log_risk` of 0 or less.

    Attributes
    ----------
    sites : ndarray of shape (I, k)
        The coordinates of all the sites.
    groups : ndarray of shape (groups, size)
        The positions of the sites in each group.
    risk : Risk
        The risk r that selected the events.
    log_threshold : ndarray of shape (I,)
        The log of each site's threshold u, on the unit Pareto scale.
    row : ndarray of shape (N,)
        Each event's row of the data.
    group : ndarray of shape (N,)
        The group that each event belongs to.
    y : ndarray of shape (N, size)
        The log Pareto values at the sites of that group. NaN is missing.
    log_risk : ndarray of shape (N,)
        The log of r(x / u), which is above 0 for an extreme row.
    weight : ndarray of shape (N,)
        It is 1, or 0 for an event that a jackknife leaves out.
    keeps_quiet : bool
        Whether the quiet rows are among the events.
    coverage : Coverage or None
        The gaps of all the rows, for an estimator that counts the quiet ones without keeping them.
    """

    sites: np.ndarray
    groups: np.ndarray
    risk: Risk
    log_threshold: np.ndarray
    row: np.ndarray
    group: np.ndarray
    y: np.ndarray
    log_risk: np.ndarray
    weight: np.ndarray
    keeps_quiet: bool = False
    coverage: Coverage | None = None
    # The log threshold that was asked for, and its exceedances, where ties have moved it.
    _before_ties: tuple[np.ndarray, Exceedances] | None = None

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_extreme(self) -> np.ndarray:
        """Whether each event is above the threshold, and is not a quiet row."""
        return self.log_risk > 0

    @cached_property
    def extreme_rows(self) -> np.ndarray:
        """The rows of the data that are extreme in at least one group, in order."""
        return np.flatnonzero(np.bincount(self.row[self.is_extreme]))

    @property
    def extreme_row_count(self) -> int:
        """The number of those."""
        return len(self.extreme_rows)

    @cached_property
    def gap_patterns(self) -> GapPatterns:
        """The distinct patterns of missing sites."""
        return find_gap_patterns(~np.isnan(self.y), self.group)

    def take(self, which: np.ndarray | slice) -> "Events":
        """Gives some of the events, by their positions or by a mask."""
        return replace(
            self,
            row=self.row[which],
            group=self.group[which],
            y=self.y[which],
            log_risk=self.log_risk[which],
            weight=self.weight[which],
        )

    def only_in_rows(self, kept: np.ndarray) -> "Events":
        """Gives the same events, with no weight outside this mask of the data's rows."""
        coverage = self.coverage
        if coverage is not None:
            coverage = replace(coverage, weight=kept.astype(float))
        return replace(self, weight=kept[self.row].astype(float), coverage=coverage)

    def raised(self, factor: float) -> "Events":
        """Gives the same rows at a threshold that many times higher, where some are quiet."""
        step = math.log(factor)
        if self._before_ties is not None:
            log_threshold, exceedances = self._before_ties
            return self.censored_at_edges(log_threshold + step, exceedances)
        return replace(self, log_threshold=self.log_threshold + step, log_risk=self.log_risk - step)

    def censored_at_edges(self, log_threshold: np.ndarray, exceedances: Exceedances) -> "Events":
        """Gives the events of the max risk, with this threshold moved to where ties put it."""
        edges = exceedances.edges(log_threshold)
        excess = self.y - edges[self.groups][self.group]
        log_risk = np.fmax.reduce(np.asfortranarray(excess), axis=1)  # NumPy is slow on short rows
        before_ties = (log_threshold, exceedances)
        return replace(self, log_threshold=edges, log_risk=log_risk, _before_ties=before_ties)


def _log_risks(y: np.ndarray, groups: np.ndarray, risk: Risk, least_observed: int) -> np.ndarray:
    """Gives log r(x) as (rows, groups). It is NaN where too few sites are observed."""
    grouped = y
    if len(groups) > 1:  # stored by columns, since NumPy reduces short rows slowly
        grouped = np.stack([y[:, sites].ravel() for sites in groups.T]).T
    is_missing = np.isnan(grouped)
    gaps = np.count_nonzero(is_missing, axis=1) if is_missing.any() else 0
    enough = grouped.shape[1] - gaps >= least_observed
    return np.where(enough, risk.log_with_gaps(grouped), np.nan).reshape(len(y), len(groups))


def sampled_log_risks(logs: Store, groups: np.ndarray, risk: Risk) -> np.ndarray:
    """Gives log r(x) as (rows, groups), for some of the groups. It is NaN in a row of no use."""
    some = groups[:: math.ceil(len(groups) / _MOST_POOLED_GROUPS)]
    if len(some) > 1:
        sites, columns = np.unique(some, return_inverse=True)
        logs, some = logs.keep(sites), columns.reshape(some.shape)
    return np.concatenate(list(logs.over_rows(lambda _, y: _log_risks(y, some, risk, 2))))


def pooled_log_risks(log_risks: np.ndarray) -> np.ndarray:
    """Gives those of every usable row as one sample, with no infinity."""
    pooled = log_risks.ravel()
    finite = np.isfinite(pooled)
    if not finite.any():
        raise ValueError(
            "no row has two observed sites and a risk above zero, so there are no events"
        )
    return np.maximum(pooled[~np.isnan(pooled)], np.min(pooled[finite]))


def _with_any_site_above(
    y: np.ndarray, groups: np.ndarray, log_threshold: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each row and group in which some site is above its threshold, from flags alone.

    Among many groups, that is far quicker than forming each one's risk in every row.
    """
    rows_at_once = max(_FLAGS_AT_ONCE // len(groups), 1)
    above = log_threshold[:, None] < y.T
    rows = []
    numbers = []
    for start in range(0, len(y), rows_at_once):
        flags = above[:, start : start + rows_at_once]
        any_above = np.any([flags[sites] for sites in groups.T], axis=0)
        row, group = np.divmod(np.flatnonzero(any_above.T), len(groups))
        rows.append(start + row)
        numbers.append(group)
    return np.concatenate(rows), np.concatenate(numbers)


class _Found(NamedTuple):
    """The events in some rows, and the highest log risk among all of those rows."""

    row: np.ndarray
    group: np.ndarray
    y: np.ndarray
    log_risk: np.ndarray
    highest: float


def _highest(log_risks: np.ndarray) -> float:
    return np.fmax.reduce(log_risks, axis=None, initial=-math.inf)


def select(
    logs: Store,
    sites: np.ndarray,
    groups: np.ndarray,
    risk: Risk,
    log_threshold: np.ndarray,
    *,
    least_observed: int = 2,
    keep_quiet: bool = False,
    known: np.ndarray | None = None,
) -> Events:
    """Gives the rows with r(x / u) > 1. One observed site says nothing about dependence.

    `known` may hold what `sampled_log_risks` gave, which need not be worked out again.
    """
    # With one threshold, subtract it last: a row that sets a quantile then ties with it exactly.
    is_common = np.ptp(log_threshold) == 0
    common = log_threshold[0] if is_common else 0

    def by_flags(first_row: int, y: np.ndarray) -> _Found:
        row, group = _with_any_site_above(y, groups, log_threshold)
        by_member = np.array([y[row, sites[group]] for sites in groups.T])
        enough = np.count_nonzero(~np.isnan(by_member), axis=0) >= least_observed
        row, group, by_member = row[enough], group[enough], by_member[:, enough]
        excess = np.fmax.reduce(by_member - log_threshold[groups.T][:, group], axis=0)
        # With no event at all, the error below still says how high the values reach.
        reached = excess if len(row) else np.minimum(np.fmax.reduce(y) - log_threshold, 0)
        return _Found(first_row + row, group, by_member.T, excess, _highest(reached))

    def by_risks(rows: np.ndarray, y: np.ndarray, log_risk: np.ndarray) -> _Found:
        row, group = np.nonzero(~np.isnan(log_risk) if keep_quiet else log_risk > 0)
        is_whole = len(groups) == 1 and np.array_equal(groups[0], np.arange(y.shape[1]))
        values = y[row] if is_whole else y[row[:, None], groups[group]]
        return _Found(rows[row], group, values, log_risk[row, group], _highest(log_risk))

    def of_block(first_row: int, y: np.ndarray) -> _Found:
        if risk.any_site and len(groups) > 1 and not keep_quiet:
            return by_flags(first_row, y)
        relative = y if is_common else y - log_threshold
        log_risk = _log_risks(relative, groups, risk, least_observed) - common
        return by_risks(first_row + np.arange(len(y)), y, log_risk)

    if known is not None and is_common and len(groups) == 1 and not keep_quiet:
        wanted = np.flatnonzero(known[:, 0] - common > 0)
        found = logs.over_some_rows(wanted, lambda rows, y: by_risks(rows, y, known[rows] - common))
        parts = list(found)
        highest = _highest(known - common)
    else:
        parts = list(logs.over_rows(of_block))
        highest = max(part.highest for part in parts)
    if not highest > 0:
        raise ValueError(
            f"there are no exceedances: no row's {risk} is above the threshold on the Pareto "
            f"scale, where 100 is the 1-in-100-step level. The largest is "
            f"{math.exp(highest):.3g} times the threshold, so lower it"
        )
    row, group, y, log_risk = (np.concatenate([part[i] for part in parts]) for i in range(4))
    y = np.ascontiguousarray(y)
    return Events(
        sites, groups, risk, log_threshold, row, group, y, log_risk, np.ones(len(row)), keep_quiet
    )


def decluster(events: Events, clock: np.ndarray, run: float) -> Events:
    """Keeps the peak of each cluster. A cluster ends when `run` passes with no exceedance."""
    order = np.lexsort((events.row, events.group))
    after_pause = np.diff(clock[events.row[order]]) > run
    in_new_group = np.diff(events.group[order]) != 0
    cluster = np.cumsum(np.r_[True, after_pause | in_new_group])
    largest_first = np.lexsort((-events.log_risk[order], cluster))
    is_peak = np.r_[True, np.diff(cluster[largest_first]) != 0]
    return events.take(np.sort(order[largest_first[is_peak]]))


def storms(events: Events, clock: np.ndarray, run: float) -> np.ndarray:
    """Gives a block for each row, which ends when `run` passes with no exceedance in any group.

    One storm peaks on different rows in different groups, so their peaks are not independent. Among
    many groups there may be hardly a pause, and then the record is also cut evenly.
    """
    rows = np.unique(events.row)
    starts = rows[1:][np.diff(clock[rows]) > run]
    if len(starts) < _LEAST_STORMS and len(events.groups) > 1:
        even_cuts = rows[np.arange(1, _LEAST_STORMS) * len(rows) // _LEAST_STORMS]
        starts = np.union1d(starts, even_cuts)
    return np.searchsorted(starts, np.arange(len(clock)), side="right")

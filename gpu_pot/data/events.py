"""Selects the extreme rows, and keeps only those in memory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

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

    @property
    def extreme_row_count(self) -> int:
        """The number of rows of the data that are extreme in at least one group."""
        return len(np.unique(self.row[self.is_extreme]))

    @cached_property
    def gap_patterns(self) -> GapPatterns:
        """The distinct patterns of missing sites."""
        return find_gap_patterns(~np.isnan(self.y), self.group)

    def take(self, which: np.ndarray) -> "Events":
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
        log_risk = np.nanmax(self.y - edges[self.groups][self.group], axis=1)
        before_ties = (log_threshold, exceedances)
        return replace(self, log_threshold=edges, log_risk=log_risk, _before_ties=before_ties)


def _log_risks(y: np.ndarray, groups: np.ndarray, risk: Risk, least_observed: int) -> np.ndarray:
    """Gives log r(x) as (rows, groups). It is NaN where too few sites are observed."""
    grouped = y
    if len(groups) > 1:  # stored by columns, since NumPy reduces short rows slowly
        grouped = np.stack([y[:, sites].ravel() for sites in groups.T]).T
    enough = np.count_nonzero(~np.isnan(grouped), axis=1) >= least_observed
    return np.where(enough, risk.log_with_gaps(grouped), np.nan).reshape(len(y), len(groups))


def pooled_log_risks(logs: Store, groups: np.ndarray, risk: Risk) -> np.ndarray:
    """Gives log r(x) of every usable row, pooled over some of the groups."""
    some = groups[:: math.ceil(len(groups) / _MOST_POOLED_GROUPS)]
    pooled = np.concatenate([_log_risks(y, some, risk, 2).ravel() for _, y in logs.rows()])
    finite = np.isfinite(pooled)
    if not finite.any():
        raise ValueError(
            "no row has two observed sites and a risk above zero, so there are no events"
        )
    return np.maximum(pooled[~np.isnan(pooled)], np.min(pooled[finite]))


def _with_any_site_above(
    y: np.ndarray, groups: np.ndarray, log_threshold: np.ndarray, least_observed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the row and the group of each event of the max risk, from flags alone.

    Among many groups, that is far quicker than forming each one's risk in every row.
    """
    rows_at_once = max(_FLAGS_AT_ONCE // len(groups), 1)
    above = y > log_threshold
    candidates = np.flatnonzero(above.any(axis=1))
    row = [candidates[:0]]
    group = [candidates[:0]]
    for start in range(0, len(candidates), rows_at_once):
        some = candidates[start : start + rows_at_once]
        flags = above[some]
        in_some, in_groups = np.nonzero(np.any([flags[:, sites] for sites in groups.T], axis=0))
        observed = ~np.isnan(y[some[in_some, None], groups[in_groups]])
        enough = np.count_nonzero(observed, axis=1) >= least_observed
        row.append(some[in_some[enough]])
        group.append(in_groups[enough])
    return np.concatenate(row), np.concatenate(group)


def select(
    logs: Store,
    sites: np.ndarray,
    groups: np.ndarray,
    risk: Risk,
    log_threshold: np.ndarray,
    *,
    least_observed: int = 2,
    keep_quiet: bool = False,
) -> Events:
    """Gives the rows with r(x / u) > 1. One observed site says nothing about dependence."""
    # With one threshold, subtract it last: a row that sets a quantile then ties with it exactly.
    common = log_threshold[0] if np.ptp(log_threshold) == 0 else 0
    parts = []
    highest = -math.inf
    for first_row, y in logs.rows():
        if risk.any_site and len(groups) > 1 and not keep_quiet:
            row, group = _with_any_site_above(y, groups, log_threshold, least_observed)
            values = y[row[:, None], groups[group]]
            excess = np.fmax.reduce(values - log_threshold[groups[group]], axis=1)
            # With no event at all, the error below still says how high the values reach.
            reached = excess if len(row) else np.minimum(y - log_threshold, 0)
            highest = np.fmax.reduce(reached, axis=None, initial=highest)
            parts.append((first_row + row, group, values, excess))
            continue
        log_risk = _log_risks(y - (log_threshold - common), groups, risk, least_observed) - common
        highest = np.fmax.reduce(log_risk, axis=None, initial=highest)
        row, group = np.nonzero(~np.isnan(log_risk) if keep_quiet else log_risk > 0)
        parts.append((first_row + row, group, y[row[:, None], groups[group]], log_risk[row, group]))
    if not highest > 0:
        raise ValueError(
            f"there are no exceedances: no row's {risk} is above the threshold on the Pareto "
            f"scale, where 100 is the 1-in-100-step level. The largest is "
            f"{math.exp(highest):.3g} times the threshold, so lower it"
        )
    row, group, y, log_risk = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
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

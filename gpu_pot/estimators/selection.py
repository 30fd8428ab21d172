"""Turns the options about events, and the standardised values, into one estimator's events."""

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.dataset import Dataset
from ..data.edges import Exceedances
from ..data.events import Events, decluster, pooled_log_risks, sampled_log_risks, select, storms
from ..data.gap_patterns import Coverage
from ..data.standardising import Standardised
from ..data.times import clock
from ..dependence.names import site_levels
from ..hints import BySite, Span
from ..processes.risk import Risk
from ..processes.risks import RiskLike, make_risk
from .estimator import Design, Estimator


@dataclass(frozen=True)
class EventOptions:
    """The arguments of `fit` that say which rows are events, and which may depend on each other."""

    risk: RiskLike | None = None
    threshold: "BySite | None" = None
    quantile: float | None = None
    block: Span | ArrayLike | None = None
    decluster: Span | None = None

    def __post_init__(self) -> None:
        quantile: object = self.quantile
        if quantile is None:
            return
        if self.threshold is not None:
            raise ValueError("give a threshold or a quantile, not both")
        if not isinstance(quantile, numbers.Real) or not 0 < float(quantile) < 1:
            raise ValueError(f"quantile must lie between 0 and 1, not {quantile!r}")
        object.__setattr__(self, "quantile", float(quantile))


def time_blocks(data: Dataset, block: Span | ArrayLike | None) -> np.ndarray:
    """Gives a number for each row. Rows that share one may depend on each other."""
    row_count = data.shape[0]
    if block is None:
        return np.arange(row_count)
    labels = np.asarray(block)
    if labels.ndim == 0:
        time, span = clock(data._times, row_count, block, "block")
        return (time // span).astype(np.int64)
    if labels.shape != (row_count,):
        raise ValueError(f"block must have {row_count} labels, one a row, not shape {labels.shape}")
    import pandas as pd

    if data._order is not None:
        labels = labels[data._order]
    blocks = pd.factorize(labels)[0]  # in order of first appearance
    if np.any(blocks < 0):
        raise ValueError(f"block has no label for row {np.argmin(blocks)}")
    # Members share labels such as years, but not their weather.
    return pd.factorize(data._member_numbers * row_count + blocks)[0]


def _check_groups(groups: np.ndarray, site_count: int, estimator: Estimator) -> None:
    is_table = groups.ndim == 2 and groups.size > 0 and groups.dtype.kind in "iu"
    if not is_table or groups.min() < 0 or groups.max() >= site_count:
        raise ValueError(f"the groups of {estimator} must be a table of positions, from 0")
    if np.any(np.diff(np.sort(groups, axis=1), axis=1) == 0):
        raise ValueError(f"the groups of {estimator} must each be a row of distinct sites")


class EventRule:
    """The options about events, checked against a dataset before its margins take their time."""

    def __init__(self, data: Dataset, options: EventOptions) -> None:
        row_count, site_count = data.shape
        self.options = options
        self.sites = data.sites
        self.threshold = None
        if options.threshold is not None:
            self.threshold = site_levels(options.threshold, site_count, data.names)
        self._clock_and_run = None
        if options.decluster is not None:
            self._clock_and_run = clock(data._times, row_count, options.decluster, "decluster")
        self.blocks = time_blocks(data, options.block)
        self.asked_risk = None
        if options.risk is not None:
            self.asked_risk = make_risk(options.risk, site_count, data.names)

    def risk_for(self, estimator: Estimator) -> Risk:
        """Gives the risk that was asked for, or else the estimator's own."""
        return self.asked_risk or make_risk(estimator.default_risk, len(self.sites))

    def _log_threshold(
        self, estimator: Estimator, values: Standardised, risk: Risk, sampled: np.ndarray | None
    ) -> np.ndarray:
        """Gives each site's log threshold: as it was given, or else from the sampled log risks."""
        site_count = len(self.sites)
        if sampled is None:
            assert self.threshold is not None
            log_threshold = np.log(self.threshold)
            if values.from_ranks and risk.log_with_gaps(-log_threshold[None])[0] >= 0:
                raise ValueError(
                    f"every row is above this threshold, since the {risk} is never below "
                    f"{math.exp(risk.log_flat(site_count)):.6g} on the Pareto scale: raise it, or "
                    "did you mean a quantile?"
                )
            return log_threshold
        log_risks = pooled_log_risks(sampled)
        if self.options.quantile is not None:
            return np.full(site_count, np.quantile(log_risks, self.options.quantile))
        log_threshold = np.full(site_count, estimator.default_log_threshold(log_risks, values))
        return (
            np.maximum(log_threshold, values.least_levels) if estimator.censors else log_threshold
        )

    def select(
        self, estimator: Estimator, design: Design, values: Standardised
    ) -> tuple[Events, np.ndarray]:
        """Gives the estimator's events, and each site's threshold before any ties moved it."""
        risk = self.risk_for(estimator)
        groups = design.groups
        _check_groups(groups, len(self.sites), estimator)
        if groups.shape[1] < len(self.sites) and not risk.any_site:
            raise ValueError(f"groups of sites take the max risk only, not the {risk}")
        sampled = sampled_log_risks(values.logs, groups, risk) if self.threshold is None else None
        log_threshold = self._log_threshold(estimator, values, risk, sampled)
        threshold = np.exp(log_threshold) if self.threshold is None else self.threshold

        censors_ties = estimator.censors and risk.any_site and values.from_ranks and values.has_ties
        if censors_ties:
            log_threshold = np.maximum(log_threshold, values.least_levels)
        keep_quiet = design.quiet_rows == "kept"
        events = select(
            values.logs,
            self.sites,
            groups,
            risk,
            log_threshold,
            keep_quiet=keep_quiet,
            known=sampled,
        )
        if censors_ties:
            exceedances = Exceedances.of(values.logs, log_threshold)
            events = events.censored_at_edges(log_threshold, exceedances)
        if design.quiet_rows == "counted":
            events = replace(events, coverage=Coverage.of(values.logs))
        return events, threshold

    def in_blocks(self, events: Events) -> tuple[Events, np.ndarray]:
        """Gives the events, declustered if that was asked for, and each row's block of time."""
        if self._clock_and_run is None:
            return events, self.blocks
        blocks = self.blocks
        if self.options.block is None:
            blocks = storms(events, *self._clock_and_run)
        return decluster(events, *self._clock_and_run), blocks

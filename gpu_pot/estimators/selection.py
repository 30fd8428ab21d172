"""Settles what the user left open: the method, the risk and the threshold, and so the events."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import Backend
from ..data import events as selecting
from ..data.dataset import Dataset
from ..data.edges import Exceedances
from ..data.events import Events
from ..data.groups import make_groups
from ..data.standardising import Standardised
from ..data.times import clock
from ..dependence.names import site_levels
from ..options import Choices
from ..processes.process import BrownResnick, Process
from ..processes.risk import Risk
from ..processes.risks import Max, make_risk
from .estimator import (
    CENSORED_SITES,
    DENSE_SITES,
    NEIGHBOURS,
    TIED,
    Method,
    censoring_is_slow,
    count_integrals,
)


def time_blocks(data: Dataset, block: Any) -> np.ndarray:
    """A number for each row. Rows that share one may depend on each other."""
    rows = data.shape[0]
    if block is None:
        return np.arange(rows)
    if np.ndim(block) == 0:
        time, span = clock(data._times, rows, block, "block")
        return (time // span).astype(np.int64)
    if np.shape(block) != (rows,):
        raise ValueError(f"block must have {rows} labels, one a row, not shape {np.shape(block)}")
    import pandas as pd

    labels = np.asarray(block)[slice(None) if data._order is None else data._order]
    numbers = pd.factorize(labels)[0]  # in order of first appearance
    if np.any(numbers < 0):
        raise ValueError(f"block has no label for row {np.argmin(numbers)}")
    return numbers


def _default_level(levels: np.ndarray, method: Method, values: Standardised) -> float:
    """The top 5% of the rows, but from 50 to 500 of them, and never over half."""
    observed = float(np.median(values.observed))
    if method.name == "composite" and values.from_ranks:
        return math.log(np.clip(observed / 50, 10, 100))
    rows = min(values.logs.shape[0], len(levels))
    level = float(np.quantile(levels, 1 - min(np.clip(0.05 * rows, 50, 500) / rows, 0.5)))
    if method.censors and values.from_ranks:
        # Among many sites the top rows are each some site's record, and ranks squeeze a site's few
        # largest values together, which looks like dependence. Keep 25 of each above.
        level = min(level, math.log(max((observed + 1) / 25.5, 4)))
    return level


class Selector:
    """It refuses what it can when it is made, before the margins take their time."""

    method: Method
    risk: Risk
    reason: str  # why the method was chosen, if it was
    asked_level: np.ndarray  # each site's log threshold, before ties move it

    def __init__(self, backend: Backend, data: Dataset, model: Process, choices: Choices) -> None:
        self.backend, self.data, self.model, self.choices = backend, data, model, choices
        (rows, self.count), threshold, run = data.shape, choices.threshold, choices.decluster
        self.thresholds = (
            None if threshold is None else site_levels(threshold, self.count, data.names)
        )
        self.runs = None if run is None else clock(data._times, rows, run, "decluster")
        self.blocks = time_blocks(data, choices.block)
        self.asked = (
            None if choices.risk is None else make_risk(choices.risk, self.count, data.names)
        )
        self.implied = (choices.method, "") if choices.method != "auto" else self._implied()
        if self.implied:
            self._adopt(*self.implied)

    def _implied(self) -> tuple[str, str] | None:
        """The method that the user's other choices leave, and why."""
        choices = self.choices
        if choices.group_size is not None:
            return "composite", "a group size was given"
        if choices.likelihood != "conditional":
            return "censored", f"the {choices.likelihood} likelihood was asked for"
        if self.asked and not isinstance(self.asked, Max) and isinstance(self.model, BrownResnick):
            return "score", f"the risk is the {self.asked}"
        if choices.neighbors is not None:
            return "score", "neighbors were given"
        return None if choices.weights == "w1" else ("score", "weights were given")

    def _by_size_and_ties(self, values: Standardised) -> tuple[str, str]:
        if self.count <= CENSORED_SITES:
            return (
                "censored",
                f"it is the most robust, and is practical up to {CENSORED_SITES} sites",
            )
        size = f"{self.count:,} sites are too many for the full censored likelihood"
        if self.asked or not isinstance(self.model, BrownResnick):
            return "composite", size
        if (share := values.n_tied.sum() / values.observed.sum()) > TIED:
            return (
                "composite",
                f"{size}, and {share:.0%} of the values are ties, which bias the score",
            )
        return "score", f"{size}, and few values are tied"

    def _adopt(self, name: str, reason: str) -> None:
        choices = self.choices
        method = Method(name, choices.weights, choices.neighbors, choices.likelihood)
        if reason and not method.censors and not method.neighbors and self.count > DENSE_SITES:
            method = replace(method, neighbors=NEIGHBOURS)
            reason += f"; beyond {DENSE_SITES:,} sites it takes Vecchia's approximation"
        self.method, self.reason = method, reason and f"{name}, chosen because {reason}"
        self.risk = self.asked or make_risk("max" if method.censors else "sum", self.count)
        method.check(self.model, self.risk)
        method.check_size(self.backend, self.count)
        if not method.censors and (choices.points is not None or choices.replicates > 1):
            raise ValueError(f"points and replicates apply to censored methods, not the {name} one")

    def _select(self, values: Standardised) -> Events:
        logs, sites, quantile = values.logs, self.data.sites, self.choices.quantile
        groups = np.arange(self.count)[None]
        if self.method.name == "composite":
            groups = make_groups(sites, self.choices.group_size)
        if self.thresholds is not None:
            level: Any = np.log(self.thresholds)
        else:
            levels = selecting.all_levels(logs, groups, self.risk)
            if quantile is None:
                level = _default_level(levels, self.method, values)
                if self.method.censors:
                    level = np.maximum(level, values.least_levels)
            else:
                level = selecting.quantile_level(levels, quantile)
        level, quiet = np.full(self.count, level), self.method.form != "conditional"
        self.asked_level = level
        tied = self.method.censors and values.from_ranks and values.has_ties
        level = np.maximum(level, values.least_levels) if tied else level
        found = selecting.select(logs, sites, groups, self.risk, level, keep_quiet=quiet)
        return found.at_edges(level, Exceedances.of(logs, level)) if tied else found

    def events(self, values: Standardised) -> tuple[Events, np.ndarray]:
        """The events, and the block of time of each row of the data."""
        found = self._exceedances(values)
        if self.runs is None:
            return found, self.blocks
        blocks = selecting.storms(found, *self.runs) if self.choices.block is None else self.blocks
        return selecting.decluster(found, *self.runs), blocks

    def _exceedances(self, values: Standardised) -> Events:
        if not self.implied:
            self._adopt(*self._by_size_and_ties(values))
        if values.from_ranks and self.thresholds is not None:
            least = math.exp(self.risk.log_flat(self.count))
            if self.risk.log_with_gaps(-np.log(self.thresholds)[None])[0] >= 0:
                raise ValueError(
                    f"every row is above this threshold, since the {self.risk} is never below "
                    f"{least:.6g} on the Pareto scale: raise it, or did you mean a quantile?"
                )
        found = self._select(values)
        if self.method.name != "censored":
            return found
        integrals = count_integrals(found)
        if not self.implied and censoring_is_slow(self.count, integrals - len(found)):
            self._adopt("composite", "the gaps have too many patterns for the full likelihood")
            return self._select(values)
        self.method.check_size(self.backend, self.count, integrals)
        return found

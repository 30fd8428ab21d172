"""Settles what the user left open: the method, the risk and the threshold."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import events as selecting
from ..data import groups as grouping
from ..data.dataset import Dataset, match_names
from ..data.events import Events
from ..data.store import Store
from ..models.processes import BrownResnick, Model
from ..models.risks import Max, Risk
from ..models.sites import check_levels
from .methods import CENSORED_SITES, DENSE_SITES, NEIGHBOURS, TIED, Method


def implied_method(
    method: Method, model: Model, risk: Risk | None, group_size: int | None
) -> tuple[str, str] | None:
    """The method that the user's other choices leave, and why."""
    if group_size is not None:
        return "composite", "a group size was given"
    if method.form != "conditional":
        return "censored", f"the {method.form} likelihood was asked for"
    if risk is not None and not isinstance(risk, Max) and isinstance(model, BrownResnick):
        return "score", f"the risk is the {risk}"
    if method.neighbors is not None or method.weights != "w1":
        return "score", "weights were given" if method.neighbors is None else "neighbors were given"
    return None


def automatic_method(
    model: Model, risk: Risk | None, logs: Store, tied: np.ndarray
) -> tuple[str, str]:
    """By size and ties, where the user's choices leave it open."""
    count = logs.shape[1]
    if count <= CENSORED_SITES:
        return (
            "censored",
            f"it is the most robust, and {count} sites are within its reach of {CENSORED_SITES}",
        )
    size = f"{count:,} sites are too many for the full censored likelihood"
    if risk is not None or not isinstance(model, BrownResnick):
        return "composite", size
    sums = [(np.sum(y <= tied), np.sum(~np.isnan(y))) for _, y in logs.rows()]
    share = np.divide(*np.sum(sums, axis=0))
    if share > TIED:
        return (
            "composite",
            f"{size}, and {share:.0%} of the values are ties that would bias the score",
        )
    return "score", f"{size}, and few values are tied"


def with_neighbours(method: Method, count: int) -> tuple[Method, str]:
    if method.censors or method.neighbors is not None or count <= DENSE_SITES:
        return method, ""
    return replace(
        method, neighbors=NEIGHBOURS
    ), f"; beyond {DENSE_SITES:,} sites it takes Vecchia's approximation"


def site_thresholds(threshold: Any, data: Dataset) -> np.ndarray:
    """One for each site. A mapping or a Series is matched by name where the sites have names."""
    named = hasattr(threshold, "items") and all(
        isinstance(key, str) for key, _ in threshold.items()
    )
    if named and data.names is not None:
        keys, values = (list(x) for x in zip(*threshold.items(), strict=True))
        rows = match_names(list(data.names), keys)
        if None in rows:
            raise ValueError(f"there is no threshold for site {data.names[rows.index(None)]!r}")
        threshold = [values[row] for row in rows if row is not None]
    return check_levels(threshold, data.shape[1], names=data.names)


def _default_level(levels: np.ndarray, method: Method, rows: int, from_ranks: bool) -> float:
    """The top 5% of the rows, but from 50 to 500 of them, and never over half."""
    if method.name == "composite" and from_ranks:
        return math.log(np.clip(rows / 50, 10, 100))
    rows = min(rows, len(levels))
    level = float(np.quantile(levels, 1 - min(np.clip(0.05 * rows, 50, 500) / rows, 0.5)))
    if method.censors and from_ranks:
        # Among many sites the top rows are each some site's record, and ranks squeeze a site's few
        # largest values together, which looks like dependence. Keep 25 of each above.
        level = min(level, math.log(max((rows + 1) / 25.5, 4)))
    return level


def choose_events(
    data: Dataset,
    logs: Store,
    method: Method,
    risk: Risk,
    thresholds: np.ndarray | None,
    quantile: Any,
    group_size: int | None,
    from_ranks: bool,
) -> Events:
    rows, count = data.shape
    groups = np.arange(count)[None]
    if method.name == "composite":
        groups = grouping.make_groups(data.sites, group_size)
    if thresholds is not None:
        log_threshold = np.log(thresholds)
    else:
        levels = selecting.all_levels(logs, groups, risk)
        if quantile is None:
            log_threshold = np.full(count, _default_level(levels, method, rows, from_ranks))
        else:
            log_threshold = np.full(count, selecting.quantile_level(levels, quantile))
    return selecting.select(
        logs, data.sites, groups, risk, log_threshold, keep_quiet=method.form != "conditional"
    )

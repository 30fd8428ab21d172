"""The objective of events that a user gives directly, on the unit Pareto scale."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, NotPositiveDefiniteError
from ..data.events import Events, select
from ..data.site_matching import align, column_names, is_a
from ..data.standardising import lift_zeros
from ..data.store import Store
from ..dependence.coordinates import named_sites
from ..dependence.names import site_levels
from ..dependence.sites import Names, check_sites, host_numbers
from ..doubts import warn
from ..hints import BySite, SitesLike
from ..processes.process import Process, invalid_variogram
from ..processes.risks import RiskLike, make_risk
from ..processes.vetting import vet
from .estimator import Estimator
from .objective import Objective, about_integrals

DEFAULT_WORK = 5e9  # multiply-adds for one evaluation, within the range of points below
_DEFAULT_POINTS = (1500, 50000)


def _match_sites(x: ArrayLike, sites: SitesLike, site_count: int) -> tuple[np.ndarray, Names]:
    """Gives the sites in the order of the columns of x, and their names if either has any."""
    names: Names = column_names(x) if is_a(x, "pandas", "DataFrame") else None
    if is_a(sites, "pandas", "DataFrame"):
        if names:
            notes: list[str] = []
            sites = align(sites, names, site_count, notes).distances(names)[0]
            warn(*notes)
        else:
            sites, names = named_sites(sites)
    return check_sites(sites, least=2), names


def _checked_logs(x: np.ndarray, log: bool) -> np.ndarray:
    invalid = np.isinf(x) if log else np.isinf(x) | (x <= 0)
    if invalid.any():
        row, site = np.argwhere(invalid)[0]
        raise ValueError(
            f"x is {x[row, site]:g} at row {row}, site {site}: values on the Pareto scale must be "
            "positive and finite"
        )
    return x if log else np.log(x)


def given_events(
    x: ArrayLike,
    sites: SitesLike,
    risk: RiskLike,
    threshold: "BySite | None",
    *,
    log: bool = False,
    keep_quiet: bool = False,
    zeros: bool = False,
) -> Events:
    """Gives the rows of x with r(x / threshold) > 1, or with no threshold all that have a value.

    `log` says that x holds logs, and `zeros` lets it hold exact zeros.
    """
    values = np.atleast_2d(host_numbers(x, "x"))
    places, names = _match_sites(x, sites, values.shape[1])
    site_count = len(places)
    if values.ndim != 2 or values.shape[1] != site_count or not len(values):
        raise ValueError(
            f"x must have shape (events, {site_count}), a column for each site, not {values.shape}"
        )
    y = _checked_logs(lift_zeros(values, log) if zeros else values, log)
    if threshold is None:
        below_all = np.min(y, where=~np.isnan(y), initial=0) - 1
        log_threshold = np.full(site_count, below_all)
    else:
        log_threshold = np.log(site_levels(threshold, site_count, names))
    return select(
        Store.around(y),
        places,
        np.arange(site_count)[None],
        make_risk(risk, site_count, names),
        log_threshold,
        least_observed=1,
        keep_quiet=keep_quiet,
    )


def events_for(
    estimator: Estimator,
    backend: Backend,
    x: ArrayLike,
    sites: SitesLike,
    model: Process,
    threshold: "BySite | None",
    risk: RiskLike | None = None,
    log: bool = False,
) -> Events:
    """Gives an estimator's events among the rows of x, once it has agreed to take them."""
    if threshold is None and estimator.needs_threshold:
        raise ValueError("threshold is needed: one number, or one for each site")
    events = given_events(
        x,
        sites,
        estimator.default_risk if risk is None else risk,
        threshold,
        log=log,
        keep_quiet=estimator.uses_quiet_rows(model),
        zeros=model.has_zeros,
    )
    estimator.check(model, events.risk)
    vet(model.variogram, events.sites)
    estimator.check_size(backend, len(events.sites), events)
    return events


def default_points(objective: Objective) -> float:
    """Gives the mean number of points for an integral, where the user asked for none."""
    return float(np.clip(DEFAULT_WORK / max(objective.cost_per_point, 1), *_DEFAULT_POINTS))


@contextmanager
def blaming(model: Process | None) -> Iterator[None]:
    """Blames a failed factorisation on the model, or with no model on the user's matrix."""
    try:
        yield
    except NotPositiveDefiniteError:
        raise invalid_variogram(model) from None


def total_at(objective: Objective, model: Process) -> float:
    """Evaluates an objective once, and warns if the result cannot be trusted."""
    with blaming(model), objective.backend.linear_algebra(objective.work):
        total = objective.evaluate(model).total
    warn(*about_integrals(objective.count_degenerate()))
    return total

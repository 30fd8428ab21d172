"""The objectives as plain functions of events on the unit Pareto scale."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError, get_backend
from ..data.events import Events, select
from ..data.site_matching import column_names, is_a, locate
from ..data.standardising import lift_zeros
from ..data.store import Store
from ..dependence.coordinates import named_sites
from ..dependence.names import site_levels
from ..dependence.neighbours import check_neighbours
from ..dependence.sites import Names, check_sites, host_numbers
from ..doubts import warn
from ..memory import refusing_without_memory
from ..probability.sampling import Effort
from ..processes.process import ExtremalT, Process, check_model
from ..processes.risks import make_risk
from ..results.notes import about_integrals
from ..simulation.fields import not_valid
from .censored.likelihood import Censored
from .estimator import Method, count_integrals
from .objective import Objective

_WORK = 5e9  # multiply-adds that the default spends, within its range of points


def need_threshold(threshold: Any) -> None:
    if threshold is None:
        raise ValueError("threshold is needed: one number, or one for each site")


def given_events(
    x: Any,
    sites: Any,
    risk: Any,
    threshold: Any,
    *,
    log: bool = False,
    keep_quiet: bool = False,
    model: Process | None = None,
) -> Events:
    """The rows of x with r(x / threshold) > 1. With no threshold, all that have a value.

    Only the events of an extremal-t `model` may hold zeros.
    """
    names: Names = column_names(x) if is_a(x, "pandas", "DataFrame") else None
    x = np.atleast_2d(host_numbers(x, "x"))
    if names and is_a(sites, "pandas", "DataFrame"):
        notes: list[str] = []
        sites = locate(sites, names, x.shape[1], notes)[0]
        warn(*notes)
    elif is_a(sites, "pandas", "DataFrame"):
        sites, names = named_sites(sites)
    places = check_sites(sites, least=2)
    if x.ndim != 2 or x.shape[1] != len(places) or not len(x):
        raise ValueError(
            f"x must have shape (events, {len(places)}), a column for each site, not {x.shape}"
        )
    x = lift_zeros(x, log) if isinstance(model, ExtremalT) else x
    for row, site in np.argwhere(np.isinf(x) | ((x <= 0) & (not log)))[:1]:
        raise ValueError(
            f"x is {x[row, site]:g} at row {row}, site {site}: values on the Pareto scale must be "
            "positive and finite"
        )
    y, own = x if log else np.log(x), make_risk(risk, len(places), names)
    level = (
        np.zeros(len(places))
        if threshold is None
        else np.log(site_levels(threshold, len(places), names))
    )
    if threshold is None:
        level += np.min(y, where=~np.isnan(y), initial=0) - 1
    return select(
        Store.around(y),
        places,
        np.arange(len(places))[None],
        own,
        level,
        least=1,
        keep_quiet=keep_quiet,
    )


def build(
    backend: Backend, method: Method, events: Events, model: Process, symmetry: bool = True
) -> Objective:
    method.check(model, events.risk)
    method.check_size(backend, len(events.sites), count_integrals(events) if method.censors else 0)
    return method.objective(backend, events, model, symmetry)


def default_points(objective: Censored) -> float:
    return float(np.clip(_WORK / max(objective.cost, 1), 1500, 50000))


@contextmanager
def valid(model: Process) -> Iterator[None]:
    """Blames a failed factorisation on the model."""
    try:
        yield
    except NotPositiveDefiniteError:
        raise not_valid(model) from None


def total_at(objective: Objective, model: Process) -> float:
    with valid(model), objective.backend.linear_algebra(objective.work):
        total = objective.evaluate(model).total
    warn(*about_integrals(objective.count_degenerate()))
    return total


@refusing_without_memory("give neighbors=30, or fewer events")
def spectral_nll(
    x: Any,
    sites: Any,
    model: Process,
    *,
    log: bool = False,
    neighbors: int | None = None,
    backend: str | None = None,
) -> float:
    """Minus the sum of the log intensity over the rows of x, which is (N, I) with NaN for missing.

    `log` says that x holds logs. `neighbors` uses Vecchia's approximation.
    """
    method, events = (
        Method("spectral", neighbors=check_neighbours(neighbors)),
        given_events(x, sites, "sum", None, log=log),
    )
    return total_at(
        build(get_backend(backend, x, sites), method, events, check_model(model)), model
    )


@refusing_without_memory("give neighbors=30, or fewer events")
def gradient_score(
    x: Any,
    sites: Any,
    model: Process,
    threshold: Any,
    risk: Any = "sum",
    weights: Any = "w1",
    *,
    log: bool = False,
    neighbors: int | None = None,
    backend: str | None = None,
) -> float:
    """The mean gradient score of the rows with r(x / threshold) > 1. Lower is better."""
    need_threshold(threshold)
    method, events = (
        Method("score", weights, check_neighbours(neighbors)),
        given_events(x, sites, risk, threshold, log=log),
    )
    return total_at(
        build(get_backend(backend, x, sites), method, events, check_model(model)), model
    ) / len(events)


def censored_objective(
    x: Any,
    sites: Any,
    model: Process,
    threshold: Any,
    points: int | None,
    shifts: int | None,
    seed: Any,
    backend: str | None = None,
    log: bool = False,
    likelihood: str = "conditional",
    precision: str = "auto",
) -> Censored:
    """That of `censored_nll`, ready to be evaluated at this model."""
    need_threshold(threshold)
    effort = Effort.checked(None, points, None, 2 if shifts == 1 else shifts, precision, None, seed)
    events = given_events(
        x, sites, "max", threshold, log=log, keep_quiet=likelihood != "conditional", model=model
    )
    method = Method("censored", form=likelihood)
    objective = build(get_backend(backend, x, sites), method, events, check_model(model))
    assert isinstance(objective, Censored)
    objective.single = precision != "float64"
    if points is None and shifts is None:
        with valid(model):
            objective.prepare(model, effort.seed)
        objective.set_points(default_points(objective))
    else:
        objective.use_points(effort.points, 1 if shifts == 1 else effort.shifts, effort.seed)
    return objective


@refusing_without_memory("give fewer sites or events")
def censored_nll(
    x: Any,
    sites: Any,
    model: Process,
    threshold: Any,
    points: int | None = None,
    shifts: int | None = None,
    seed: Any = 0,
    backend: str | None = None,
    *,
    log: bool = False,
    likelihood: str = "conditional",
    precision: str = "auto",
) -> float:
    """The negative censored log-likelihood of the rows in which some site exceeds its threshold.

    With `points` or `shifts`, every integral gets that many. By default a pilot run shares the
    points out by variance. The "poisson" and "binomial" likelihoods also use how many rows do not
    exceed, so give them every row.
    """
    objective = censored_objective(
        x, sites, model, threshold, points, shifts, seed, backend, log, likelihood, precision
    )
    return total_at(objective, model)

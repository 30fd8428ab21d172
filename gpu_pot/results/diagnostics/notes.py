"""What a user should know about a fit, in plain words."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ...data.events import Events
from ...data.margins.fitted import Margins
from ...data.standardising import Standardised
from ...estimators.estimator import Estimator
from ...estimators.objective import about_integrals
from ...estimators.uncensored import TIED_SHARE
from ...optimise.problem import Estimate
from ...optimise.search import MC_SHARE
from ...processes.process import Process
from ..levels import one_in

_FEW_EVENTS = 30
_FEW_EXCEEDANCES = 10  # at a typical site
_LEAST_EXTREME_LEVEL = 2  # on the unit Pareto scale, which is the median
_EXCESS_FOLLOWING = 0.25  # the share of events that may follow another, beyond that by chance
_COARSE_ROUNDING = 0.015  # as a share of the variogram between neighbours
_SAMPLED_SITES = 500  # whose nearest neighbours give that variogram
_FACTORISED_SITES = 150  # at which a variogram is seen to be valid
_ROUNDING = 1e-9  # of the largest eigenvalue
_ON_CLOSED_END = 0.01  # the distance within which a parameter is at an end that it may take


class Verdict(NamedTuple):
    """Whether an estimate counts as converged, and what is wrong with it."""

    converged: bool
    notes: list[str]


def about_ties(events: Events, estimator: Estimator, values: Standardised) -> list[str]:
    """Warns where many of the values that the estimator uses tie at their site's lowest."""
    sites = events.groups[events.group] if len(events.groups) > 1 else events.groups
    used = events.y > (events.log_threshold[sites] if estimator.censors else -np.inf)
    share = np.sum(used & (events.y <= values.tied[sites])) / max(used.sum(), 1)
    if share <= TIED_SHARE:
        return []
    if estimator.censors:
        return [
            f"{share:.0%} of the exceedances are ties at a site's lowest value, such as dry days: "
            "raise the threshold."
        ]
    return [
        f"{share:.0%} of the values in the events are ties at a site's lowest value, such as "
        f"dry days. The {estimator.name} method takes them at face value, which tends to "
        "overstate dependence: use the censored or the composite method."
    ]


def about_event_count(events: Events) -> list[str]:
    """Warns of too few events."""
    count = events.extreme_row_count
    if count >= _FEW_EVENTS:
        return []
    return [f"There are only {count} events, so the standard errors are rough."]


def about_storms(events: Events, row_count: int) -> list[str]:
    """Warns where events follow one another far more often than they would by chance."""
    extreme = np.sort((events.group * (row_count + 1) + events.row)[events.is_extreme])
    following = np.count_nonzero(np.diff(extreme) == 1) / len(extreme)
    by_chance = len(extreme) / (row_count * len(events.groups))
    if following <= by_chance + _EXCESS_FOLLOWING or len(extreme) < _FEW_EVENTS:
        return []
    return [
        f"{following:.0%} of the events directly follow another, so storms span several rows "
        "and the standard errors are too small: set block (--block) to longer than a storm."
    ]


def about_threshold(site_thresholds: np.ndarray, values: Standardised) -> list[str]:
    """Warns of a chosen threshold near either end of the record."""
    if not values.from_ranks:
        return []
    level = float(np.median(np.maximum(site_thresholds, np.exp(values.least_levels))))
    passes = float(np.median(values.observed / site_thresholds))
    if level < _LEAST_EXTREME_LEVEL:
        return [
            f"The threshold is only the {one_in(level)} level, which most values pass. That is not "
            "extreme, so the fit is probably biased: raise it."
        ]
    if passes < _FEW_EXCEEDANCES and values.margins.kind == "ranks":
        return [
            f"The threshold is the {one_in(level)} level, which a site passes only {passes:.2g} "
            "times. Ranks squeeze so few values together, which looks like dependence: lower it."
        ]
    return []


def about_rounding(
    model: Process, sites: np.ndarray, rounding: np.ndarray, level: float
) -> list[str]:
    """Warns of coarse rounding, which acts on the log values as a nugget of its variance would."""
    if model.variogram.has_nugget or not rounding.any():
        return []
    some = sites[:: math.ceil(len(sites) / _SAMPLED_SITES)]
    nearest = sites[KDTree(sites).query(some, k=2)[1][:, 1]]
    chance = np.median(model.exceedance_between(some, nearest, level))
    # The semivariogram of the log values that gives this chance.
    semivariogram = 2 * special.ndtri(chance / 2) ** 2
    share = rounding.mean() / max(semivariogram, 1e-12)
    if share <= _COARSE_ROUNDING:
        return []
    return [
        f"The values are rounded so coarsely that this is about {share:.0%} of the variogram "
        "between neighbouring sites, which biases the fit. A nugget takes up much of it."
    ]


def about_validity(model: Process, sites: np.ndarray) -> list[str]:
    """Warns where the estimate is no valid variogram, which small groups of sites cannot show."""
    some = sites[:: math.ceil(len(sites) / _FACTORISED_SITES)]
    matrix = model.variogram.between(some[:, None], some[None, :])
    eigenvalues = np.linalg.eigvalsh(model.field_cov(np, matrix))
    if eigenvalues[0] >= -_ROUNDING * eigenvalues[-1]:
        return []
    return [
        "The fitted variogram is not valid: it gives these sites no positive definite covariance. "
        "Its pairs may fit, but it cannot give draws or joint probabilities."
    ]


def about_draws(margins: Margins, y: np.ndarray) -> list[str]:
    """Warns where log Pareto draws lie beyond what the margins can turn into the data's units."""
    if margins.top is None or margins.quantiles is None:
        return []
    notes = []
    if margins.kind == "ranks" and np.any(y > np.log(margins.top)):
        notes.append(
            "rank margins cap the draws at each site's largest observed value: use margins='gpd'"
        )
    # A lowest value that is common, as a dry day is, is a fair one to draw.
    floored = (y <= 0) & (margins.quantiles[0] < margins.quantiles[1])
    if floored.any():
        notes.append(
            f"{100 * floored.mean():.2g}% of the values are at their site's record low, because "
            "the model describes only high values: do not take means or minima of these draws"
        )
    return notes


def _about_monte_carlo_error(estimate: Estimate) -> list[str]:
    if not (estimate.mc_covariance and estimate.definite and estimate.settled):
        return []
    share = math.sqrt(np.max(np.diag(estimate.mc_covariance) / np.diag(estimate.covariance)))
    if share <= 1.25 * MC_SHARE:  # the share is itself an estimate
        return []
    return [f"The Monte Carlo error is still {share:.0%} of the standard error: raise points."]


def about_estimate(estimate: Estimate, model: Process, errors: dict[str, float]) -> Verdict:
    """Judges an estimate, given its model and its standard errors."""
    notes = about_integrals(estimate.degenerate)
    converged = estimate.settled and estimate.definite and not estimate.degenerate
    if not estimate.definite:
        notes.append(
            "The fit did not converge: the objective is flat or curves down in some direction, so "
            "the data does not identify every parameter. Fix one, or use a simpler model."
        )
    elif not estimate.settled:
        notes.append("The fit did not converge: try other starting values, or several starts.")

    for name in estimate.at_bound:
        parameter = model.parameters[name]
        value = estimate.params[name]
        note = (
            f"{name} ended on a bound of its range {parameter}, at {value:.4g}, so it has no "
            "standard error."
        )
        if parameter.closed is None or abs(value - parameter.closed) >= _ON_CLOSED_END:
            converged = False
            note += " The model does not suit this data."
        notes.append(note)

    notes += _about_monte_carlo_error(estimate)
    notes += model.unidentified(errors).values()
    return Verdict(converged, notes)

"""What a user should know about a fit, in plain words."""

import math

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ...data.events import Events
from ...data.margins import Margins
from ...data.standardising import Standardised
from ...estimators.estimator import Estimator
from ...estimators.objective import about_integrals
from ...estimators.uncensored import TIED_SHARE
from ...optimise.problem import Estimate
from ...optimise.search import MC_SHARE
from ...processes.process import Process
from ..levels import one_in

_FEW, _COARSE = 30, 0.015
_FEW_EXCEEDANCES = 10  # at a typical site
_CHI_TWO = 2.448  # the 95% point of the length of a standard normal pair


def tied_share(events: Events, tied: np.ndarray, censors: bool) -> float:
    """Of the values that the estimator uses, those that tie at their site's lowest value."""
    sites = events.groups[events.group] if len(events.groups) > 1 else events.groups
    used = events.y > (events.log_threshold[sites] if censors else -np.inf)
    return float(np.sum(used & (events.y <= tied[sites])) / max(used.sum(), 1))


def about_events(
    events: Events, method: Estimator, values: Standardised, grouped: bool
) -> list[str]:
    """`grouped` says that the user has declustered the events, or put them in blocks."""
    notes, share, rows = [], tied_share(events, values.tied, method.censors), values.logs.shape[0]
    if share > TIED_SHARE and method.censors:
        notes.append(
            f"{share:.0%} of the exceedances are ties at a site's lowest value, such as dry days: "
            "raise the threshold."
        )
    elif share > TIED_SHARE:
        notes.append(
            f"{share:.0%} of the values in the events are ties at a site's lowest value, such as "
            f"dry days. The {method.name} method takes them at face value, which tends to "
            "overstate dependence: use the censored or the composite method."
        )
    if events.extreme_row_count < _FEW:
        notes.append(
            f"There are only {events.extreme_row_count} events, so the standard errors are rough."
        )
    loud = events.take(events.is_extreme)
    keys = loud.group * (rows + 1) + loud.row
    following, chance = np.isin(keys - 1, keys).mean(), len(loud) / (rows * len(events.groups))
    if not grouped and following > chance + 0.25 and len(loud) >= _FEW:
        notes.append(
            f"{following:.0%} of the events directly follow another, so storms span several rows "
            "and the standard errors are too small: set block (--block) to longer than a storm."
        )
    return notes


def about_threshold(site_thresholds: np.ndarray, values: Standardised) -> list[str]:
    """Warns of a chosen threshold near either end of the record."""
    if not values.from_ranks:
        return []
    level = float(np.median(np.maximum(site_thresholds, np.exp(values.least_levels))))
    passes = float(np.median(values.observed / site_thresholds))
    if level < 2:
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


def about_rounding(model: Process, sites: np.ndarray, rounding: np.ndarray) -> list[str]:
    """Rounding acts on the log values as a nugget of its variance would."""
    if "nugget" in model.params or not rounding.any():
        return []
    some = sites[:: -(-len(sites) // 500)]
    lags = some - sites[KDTree(sites).query(some, k=2)[1][:, 1]]
    chance = model.conditional_exceedance(
        lags if "ratio" in model.params else np.linalg.norm(lags, axis=1)
    )
    # The semivariogram of the log values that gives this chance.
    share = rounding.mean() / max(2 * special.ndtri(np.median(chance) / 2) ** 2, 1e-12)
    if share <= _COARSE:
        return []
    return [
        f"The values are rounded so coarsely that this is about {share:.0%} of the variogram "
        "between neighbouring sites, which biases the fit. A nugget takes up much of it."
    ]


def about_draws(margins: Margins, y: np.ndarray) -> list[str]:
    """Where log Pareto draws lie beyond what the margins can turn into the data's units."""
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


def angle_is_lost(model: Process, errors: dict[str, float]) -> bool:
    """Whether the data is consistent with isotropy, at the 5% level."""
    if "angle" not in errors:
        return False
    ratio = model.params["ratio"]
    return abs(math.log(ratio)) <= _CHI_TWO * errors.get("ratio", 0) / ratio


def about_estimate(
    found: Estimate, model: Process, errors: dict[str, float]
) -> tuple[bool, list[str]]:
    """Whether the estimate counts as converged, and why not."""
    notes = about_integrals(found.degenerate)
    converged = found.settled and found.definite and not found.degenerate
    if not found.definite:
        notes.append(
            "The fit did not converge: the objective is flat or curves down in some direction, so "
            "the data does not identify every parameter. Fix one, or use a simpler model."
        )
    elif not found.settled:
        notes.append("The fit did not converge: try other starting values, or several starts.")
    for name in found.at_bound:
        limits, value = model.parameters[name], found.params[name]
        attainable = limits.closed is not None and abs(value - limits.closed) < 0.01
        converged &= attainable
        notes.append(
            f"{name} ended on a bound of its range {limits}, at {value:.4g}, so it has no standard "
            f"error.{'' if attainable else ' The model does not suit this data.'}"
        )
    if found.mc_covariance and found.definite and found.settled:
        share = math.sqrt(np.max(np.diag(found.mc_covariance) / np.diag(found.covariance)))
        if share > 1.25 * MC_SHARE:
            notes.append(
                f"The Monte Carlo error is still {share:.0%} of the standard error: raise points."
            )
    if angle_is_lost(model, errors):
        notes.append("The ratio cannot be told from 1, so the angle is not identified.")
    return converged, notes

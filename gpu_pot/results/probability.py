"""The chance under a fit that some sites exceed their levels in one time step."""

import math

import numpy as np

from ..backends import get_backend
from ..data.margins.fitted import Margins
from ..dependence.names import is_plain_index, site_numbers
from ..doubts import warn
from ..hints import BySite, Seed
from ..probability.cdf import Probability
from ..simulation.chances import exceedance_probability
from .levels import Levels, in_time_only
from .record import FitRecord


def _levels_by_site(fit: FitRecord, margins: Margins, levels: BySite) -> Levels:
    site_count = len(fit.sites)
    sites = np.arange(site_count)
    if hasattr(levels, "items"):
        labels = [label for label, _ in levels.items()]
        levels = [level for _, level in levels.items()]
        if len(labels) < site_count or not is_plain_index(labels, fit.site_names):
            sites = site_numbers(labels, site_count, fit.site_names)
    return Levels.of(margins, fit.site_names, site_count, sites, levels)


def joint_probability(
    fit: FitRecord, by_site: BySite, of: str, units: str, seed: Seed, backend: str | None
) -> Probability:
    """Does the work of `Fit.probability`, which describes the arguments."""
    if units not in ("data", "pareto"):
        raise ValueError(f"units must be 'data' or 'pareto', not {units!r}")
    if of not in ("any", "all"):
        raise ValueError(f"of must be 'any' or 'all', not {of!r}")
    levels = _levels_by_site(fit, fit.margins if units == "data" else Margins(units), by_site)
    if units == "data" and len(levels.sites) > 1 and len(fit._margin_model.laws().shares) > 1:
        raise in_time_only("a joint chance")

    reachable = levels.reachable
    is_possible = reachable.all() if of == "all" else reachable.any()
    if len(levels.sites) and not is_possible:
        chance = Probability(0.0, -math.inf, 0.0, True, get_backend(backend, work=0).name)
    else:
        sites = fit.sites[levels.sites[reachable]]
        chance = exceedance_probability(
            levels.pareto[reachable], sites, fit.model, of=of, seed=seed, backend=backend
        )

    # One site alone needs only its margin, which holds under the threshold too.
    thresholds = fit._site_thresholds if len(levels.sites) > 1 else None
    too_low = levels.about_threshold(thresholds, fit.settings["value_unit"])
    warn(*(too_low or levels.about_lowest_values()))
    warn(*levels.about_upper_ends(of == "all"), *levels.about_tails())
    return chance

"""The value that each site passes once in some number of years."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...data.margins.fitted import ROUNDING
from ...data.margins.laws import Laws
from ...dependence.sites import host_numbers, list_sites
from ...doubts import warn
from ...hints import ProgressChoice
from ...optimise.progress import Progress
from ..record import FitRecord
from .cautions import about_margins, about_reach
from .counting import Counting
from .intervals import multipliers, other_noise, percentiles

if TYPE_CHECKING:
    import pandas as pd

_SITES_AT_ONCE = 4000
_FEW_RANKS = 5  # above a level, under which the end of the record cuts its interval short


def check_periods(periods: ArrayLike, counting: Counting) -> np.ndarray:
    """Gives return periods in years as an array, or refuses them."""
    years = np.atleast_1d(host_numbers(periods, "periods"))
    if years.ndim > 1 or not len(years) or not np.all((years > 0) & (years < math.inf)):
        raise ValueError(f"periods must be positive numbers of years, not {periods!r}")
    if years.min() * counting.steps_per_year <= 1:
        raise ValueError(f"a period of {years.min():g} years is no longer than one time step")
    return years


def steps_between(years: np.ndarray, counting: Counting) -> tuple[np.ndarray, np.ndarray]:
    """Gives the time steps for each one above a site's levels, and their relative errors."""
    shares, errors = np.transpose([counting.share_at_sites(each) for each in years])
    return np.maximum(years * counting.steps_per_year * shares, 1), errors


def levels_with_intervals(
    fit: FitRecord, sites: np.ndarray, steps: np.ndarray, log_errors: np.ndarray
) -> np.ndarray:
    """Gives the values at these sites, and their low and high ends, as (3, periods, sites).

    Each is passed once in so many time steps, and that number has its error too.
    """
    model = fit._margin_model.take(sites)
    site_count = len(sites)
    log_steps = np.log(steps)
    laws = model.laws()
    logs = np.array([laws.logs_by_moment(np.full(site_count, each)) for each in log_steps])
    # Under other laws, a level moves as it does at those moments in which it is passed.
    weights = laws.shares[:, None] * np.exp(-logs)
    weights /= weights.sum(axis=1, keepdims=True)
    moments = np.tile(laws.moments, len(logs))

    def levels_under(laws: Laws, logs: np.ndarray) -> np.ndarray:
        values = laws.values(logs.reshape(-1, site_count), moments).reshape(logs.shape)
        return np.sum(weights * values, axis=1)

    margins = laws.as_margins()
    value = margins.values_at(steps[:, None] * np.ones(site_count))
    if not model.part_count:
        return np.array([value, *np.full((2, *value.shape), np.nan)])
    replicates = [
        levels_under(other, logs + noise * log_errors[:, None, None])
        for other, noise in zip(
            model.replicates(multipliers(model.part_count)), other_noise(), strict=True
        )
    ]
    low, high = percentiles(np.array(replicates)) + (value - levels_under(laws, logs))
    return np.array([value, np.minimum(low, value), np.maximum(high, value)])


def _about_ranks(fit: FitRecord, steps: float, years: float) -> list[str]:
    top = fit.margins.top
    if fit.margins.kind != "ranks" or top is None:
        return []
    beyond = np.flatnonzero(steps > top * (1 + ROUNDING))
    if len(beyond):
        raise ValueError(
            f"rank margins end with the record, which is under {years:g} years at "
            f"{list_sites(beyond, fit.site_names)}: fit with margins='gpd' (--margins gpd)"
        )
    if _FEW_RANKS * steps < top.min():
        return []
    return [
        f"the {years:g}-year level rests on a site's few largest values, and its interval cannot "
        "pass them: fit with margins='gpd' (--margins gpd)"
    ]


def site_index(fit: FitRecord) -> "pd.Index":
    """Gives the sites' names, or else their positions."""
    import pandas as pd

    return pd.Index(fit.site_names or range(len(fit.sites)), name="site")


def return_levels(
    fit: FitRecord, periods: ArrayLike, counting: Counting, progress: ProgressChoice
) -> "pd.DataFrame":
    """Does the work of `Fit.return_levels`, which describes the arguments."""
    import pandas as pd

    years = check_periods(periods, counting)
    steps, errors = steps_between(years, counting)
    site_count = len(fit.sites)
    doubts = _about_ranks(fit, steps.max(), years.max()) + about_reach(years.max(), counting)
    doubts += fit.margins.about_tails(np.full(site_count, steps.max()))

    pieces = []
    with Progress(progress) as shown:
        for first in range(0, site_count, _SITES_AT_ONCE):
            shown.begin(f"return levels: site {first + 1:,} of {site_count:,}")
            sites = np.arange(first, min(first + _SITES_AT_ONCE, site_count))
            pieces.append(levels_with_intervals(fit, sites, steps, errors))
    columns = np.concatenate(pieces, axis=2).reshape(3, -1).T

    index = site_index(fit)
    if np.ndim(periods):
        index = pd.MultiIndex.from_product([years, index], names=["period", "site"])
    table = pd.DataFrame(columns, index, ["value", "low", "high"])
    table.attrs = {"unit": fit.settings["value_unit"], "counted": counting.counted}
    warn(*about_margins(fit, counting), *doubts)
    return table

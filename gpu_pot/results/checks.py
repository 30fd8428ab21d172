"""Small summaries of the data that a fit keeps, so that it can be checked without the data."""

import math
from typing import TYPE_CHECKING, NotRequired, TypeAlias, TypedDict

import numpy as np

from ..data.dataset import Dataset
from ..data.events import Events
from ..data.extremogram import Extremogram
from ..data.margins.fitted import Margins
from ..data.store import Store
from ..estimators.estimator import Estimator
from ..optimise.problem import Matrix
from ..processes.process import Process
from .comparison import Comparison
from .ladder import LadderCheck

if TYPE_CHECKING:
    import pandas as pd

_DISTANCE_BINS = 16
_MOST_PLOTTED_PAIRS = 1500
_MAPPED_EVENTS = 3
_MOST_MAPPED_SITES = 12000
_LEAST_SEPARATION = 0.01  # between mapped events, as a share of the record
_EXAMPLE_SITES = 4  # whose margins are kept
_MARGIN_POINTS = 60  # at each of those


class ExceedanceCheck(TypedDict, total=False):
    """Chances that a site exceeds a level given that another does. It is empty with no pairs."""

    level: float  # on the unit Pareto scale
    pairs: list[int]  # this and the next three have an entry for each bin of distance
    distance: list[float]
    empirical: list[float]
    fitted: list[float]
    cloud: list[list[float]]  # the distances of some single pairs, then their chances


class LargestEvents(TypedDict):
    """A few of the record's events, for maps."""

    sites: list[int]  # the positions of those that are mapped
    labels: list[str]  # the time of each event
    logs: list[list[float | None]]  # its log Pareto values, with None for missing
    values: NotRequired[list[list[float | None]]]  # the same in the data's units


class MarginCheck(TypedDict):
    """One site's largest values, with their empirical return periods in time steps."""

    site: int
    periods: list[float]
    values: list[float]


StabilityRow: TypeAlias = dict[str, float | None]


class Checks(TypedDict):
    """All of a fit's summaries. A saved fit holds these keys, and an early one lacks some."""

    exceedance: ExceedanceCheck
    events: LargestEvents
    margins: list[MarginCheck]
    given_margins: NotRequired[Matrix]  # the covariance of the estimates, were the margins known
    signature: NotRequired[list[float]]
    log_flat_risk: NotRequired[float]  # log r(1, ..., 1)
    record: NotRequired[dict[str, list[float]]]  # what realism.py compares draws with
    ladder: NotRequired[LadderCheck]  # a short record has none
    comparison: NotRequired[Comparison]  # if the model was chosen
    about_margins: NotRequired[list[str]]  # the notes that every answer in years repeats
    stability: NotRequired[list[StabilityRow]]


def exceedance_check(pairs: Extremogram, model: Process) -> ExceedanceCheck:
    """Pools the empirical and the fitted chances of the pairs, in bins of distance."""
    distances = pairs.distances
    if not len(distances):
        return {}
    edges = np.geomspace(distances.min() * 0.999, distances.max() * 1.001, _DISTANCE_BINS + 1)
    bin_of_pair = np.unique(np.searchsorted(edges, distances), return_inverse=True)[1]
    exceedances_in_bin = np.bincount(bin_of_pair, pairs.single)

    def per_exceedance(values: np.ndarray) -> list[float]:
        return (np.bincount(bin_of_pair, values) / exceedances_in_bin).tolist()

    fitted = model.exceedance_between(pairs.first, pairs.second, pairs.usable_level)
    plotted = slice(None, None, math.ceil(len(distances) / _MOST_PLOTTED_PAIRS))
    chances = (pairs.both / pairs.single)[plotted]
    return {
        "level": pairs.level,
        "pairs": np.bincount(bin_of_pair).tolist(),
        "distance": per_exceedance(pairs.single * distances),
        "empirical": per_exceedance(pairs.both),
        "fitted": per_exceedance(pairs.single * fitted),
        "cloud": [distances[plotted].tolist(), chances.round(4).tolist()],
    }


def exceedance_frame(check: ExceedanceCheck) -> "pd.DataFrame":
    """Gives the check as the table that `Fit.exceedance_table` describes."""
    import pandas as pd

    columns = ("distance", "pairs", "empirical", "fitted")
    table = pd.DataFrame({name: check.get(name, []) for name in columns})
    table.attrs["level"] = check.get("level")
    table["empirical_coefficient"] = 2 - table.empirical
    table["fitted_coefficient"] = 2 - table.fitted
    return table


def signature(events: Events, estimator: Estimator) -> list[float]:
    """Gives numbers that tell apart two risks or weights of a user, which a fit only names."""
    of_risk = events.log_risk[events.is_extreme].sum()
    weights = estimator.event_weights(events.take(np.arange(3)))
    return [float(of_risk), float(weights[0].sum()) if weights else 0.0]


def _mapped_sites(sites: np.ndarray) -> np.ndarray:
    """Gives all the sites, or every few rows and columns of a large grid, or a sample."""
    if len(sites) <= _MOST_MAPPED_SITES:
        return np.arange(len(sites))
    grid_lines = [np.unique(coordinate, return_inverse=True)[1] for coordinate in sites.T[:2]]
    cell_count = np.prod([line.max() + 1 for line in grid_lines])
    if cell_count >= 4 * len(sites):
        sample = np.random.default_rng(0).choice(len(sites), _MOST_MAPPED_SITES, replace=False)
        return np.sort(sample)
    stride = math.ceil(math.sqrt(len(sites) / _MOST_MAPPED_SITES))
    on_coarse_grid = np.all([line % stride == 0 for line in grid_lines], axis=0)
    return np.flatnonzero(on_coarse_grid)[:_MOST_MAPPED_SITES]


def _rows_of_largest_storms(events: Events) -> list[int]:
    size_of_row = np.bincount(events.row, np.maximum(events.log_risk, 0))
    largest_first = np.argsort(-size_of_row, kind="stable")[: events.extreme_row_count]
    separation = _LEAST_SEPARATION * len(size_of_row)
    rows: list[int] = []
    for row in largest_first.tolist():
        if all(abs(row - other) > separation for other in rows):
            rows.append(row)
        if len(rows) == _MAPPED_EVENTS:
            break
    return rows


def _values_in_rows(store: Store, rows: list[int], sites: np.ndarray) -> list[list[float | None]]:
    parts = store.over_some_rows(np.sort(rows), lambda _, values: values[:, sites])
    by_row = dict(zip(sorted(rows), np.concatenate(list(parts)).tolist(), strict=True))
    return [[None if math.isnan(v) else float(f"{v:.5g}") for v in by_row[row]] for row in rows]


def largest_events(data: Dataset, logs: Store, events: Events) -> LargestEvents:
    """Gives the values of a few large events, from different storms."""
    rows = _rows_of_largest_storms(events)
    sites = _mapped_sites(data.sites)
    return {
        "sites": sites.tolist(),
        "labels": [f"row {row}" if data._times is None else data._times.label(row) for row in rows],
        "logs": _values_in_rows(logs, rows, sites),
        "values": _values_in_rows(data._store, rows, sites),
    }


def marginal_check(data: Dataset, margins: Margins) -> list[MarginCheck]:
    """Gives the largest values at a few sites, unless the data came standardised."""
    if margins.top is None:
        return []
    checks: list[MarginCheck] = []
    for site in np.unique(np.linspace(0, data.shape[1] - 1, _EXAMPLE_SITES).astype(int)):
        values = data._store.keep(np.array([site])).load()[:, 0]
        largest_first = np.sort(values[~np.isnan(values)])[::-1]
        last_rank = max(len(largest_first) // 5, 2)
        ranks = np.unique(np.geomspace(1, last_rank, _MARGIN_POINTS).astype(int))
        periods = (len(largest_first) + 1) / ranks
        kept = largest_first[ranks - 1]
        checks.append({"site": int(site), "periods": periods.tolist(), "values": kept.tolist()})
    return checks

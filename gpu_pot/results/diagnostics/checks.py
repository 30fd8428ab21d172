"""Small summaries of the data that a fit keeps, so that it can be checked without the data."""

from typing import Any

import numpy as np

from ...data.dataset import Dataset
from ...data.events import Events
from ...data.extremogram import Extremogram
from ...data.margins import Margins
from ...data.store import Store
from ...estimators.estimator import Estimator
from ...processes.process import Process

_BINS, _CLOUD, _MAPS, _MAP_SITES, _MARGIN_SITES, _MARGIN_POINTS = 16, 1500, 3, 12000, 4, 60


def exceedance_check(pairs: Extremogram, model: Process) -> dict[str, Any]:
    """Empirical and fitted conditional exceedance probabilities, pooled in bins of distance."""
    distance = pairs.distances
    if not len(distance):
        return {}
    fitted = model.exceedance_between(pairs.first, pairs.second)
    edges = np.geomspace(distance.min() * 0.999, distance.max() * 1.001, _BINS + 1)
    which = np.unique(np.searchsorted(edges, distance), return_inverse=True)[1]
    weight, cloud = np.bincount(which, pairs.single), slice(None, None, -(-len(distance) // _CLOUD))
    return {
        "level": pairs.level,
        "pairs": np.bincount(which).tolist(),
        "distance": (np.bincount(which, pairs.single * distance) / weight).tolist(),
        "empirical": (np.bincount(which, pairs.both) / weight).tolist(),
        "fitted": (np.bincount(which, pairs.single * fitted) / weight).tolist(),
        "cloud": [distance[cloud].tolist(), (pairs.both / pairs.single)[cloud].round(4).tolist()],
    }


def signature(events: Events, method: Estimator) -> list[float]:
    """Numbers that tell apart two of a user's own risks or weights, which a fit only names."""
    numbers = [events.log_risk[events.is_extreme].sum(), 0.0]
    if weights := method.event_weights(events.take(np.arange(3))):
        numbers[1] = weights[0].sum()
    return [float(number) for number in numbers]


def _map_sites(sites: np.ndarray) -> np.ndarray:
    """All of them, or every few rows and columns of a large grid, or a sample."""
    if len(sites) <= _MAP_SITES:
        return np.arange(len(sites))
    stride = int(np.ceil(np.sqrt(len(sites) / _MAP_SITES)))
    lines = [np.unique(x, return_inverse=True)[1] for x in sites.T[:2]]
    if np.prod([line.max() + 1 for line in lines]) < 4 * len(sites):
        return np.flatnonzero(np.all([line % stride == 0 for line in lines], axis=0))[:_MAP_SITES]
    return np.sort(np.random.default_rng(0).choice(len(sites), _MAP_SITES, replace=False))


def _listed(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(v) else v for v in values.round(3).tolist()]


def largest_events(data: Dataset, logs: Store, events: Events) -> dict[str, Any]:
    """The log Pareto values of a few large events, from different storms."""
    rows: list[int] = []
    size = np.bincount(events.row, np.maximum(events.log_risk, 0))
    for row in np.argsort(-size, kind="stable")[: events.extreme_row_count]:
        if len(rows) < _MAPS and all(abs(row - other) > len(size) / 100 for other in rows):
            rows.append(int(row))
    shown = _map_sites(data.sites)
    found = {
        r: y[r - top, shown] for top, y in logs.rows() for r in rows if top <= r < top + len(y)
    }
    return {
        "sites": shown.tolist(),
        "labels": [f"row {row}" if data._times is None else data._times.label(row) for row in rows],
        "logs": [_listed(found[row]) for row in rows],
    }


def marginal_check(data: Dataset, margins: Margins) -> list[dict[str, Any]]:
    """For a few sites, the largest values against their empirical return periods."""
    chosen = np.unique(np.linspace(0, data.shape[1] - 1, _MARGIN_SITES).astype(int))
    found = []
    for site in chosen if margins.top is not None else ():
        values = data._store.keep(np.array([site])).load()[:, 0]
        values = np.sort(values[~np.isnan(values)])[::-1]
        ranks = np.unique(np.geomspace(1, max(len(values) // 5, 2), _MARGIN_POINTS).astype(int))
        periods = (len(values) + 1) / ranks
        found.append(
            {"site": int(site), "periods": periods.tolist(), "values": values[ranks - 1].tolist()}
        )
    return found

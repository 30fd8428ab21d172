"""Every backend's time for whole fits, from the values to the standard errors."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dependence.families import Power
from ...doubts import AccuracyWarning
from ...fitting import fit
from ...processes.brown_resnick import BrownResnick
from ...results.fit import Fit
from ...simulation.events import simulate

_MODEL = BrownResnick(Power(scale=25, shape=0.8))
_COLUMNS = "{:<8}{:<12}{:>8}{:>8}{:>11}{:>20}{:>20}"
_NEIGHBOURS = 30
_MOST_EXACT = 1000  # sites, beyond which the data is drawn with neighbours


class Kind(NamedTuple):
    """A kind of fit, and the numbers of sites at which it is timed."""

    name: str
    method: str
    risk: str
    events: int
    sizes: tuple[int, ...]
    growth: float  # its time rises about as this power of the sites
    neighbors: int | None = None


KINDS = (
    Kind("censored", "censored", "max", 100, (10, 30, 100, 300), 2),
    Kind("pairs", "composite", "max", 2000, (30, 300, 1000), 1),
    Kind("dense score", "score", "sum", 100, (100, 1000, 3000), 2.5),
    Kind("Vecchia", "score", "sum", 100, (1000, 10_000, 100_000), 1, _NEIGHBOURS),
)


@dataclass(frozen=True)
class FitRow:
    """One line of the table. The data has the scale 25 and the shape 0.8."""

    backend: str
    fit: str
    sites: int
    events: int
    seconds: float
    params: dict[str, float]
    stderr: dict[str, float]


def _data(kind: Kind, site_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the log Pareto values of some events, and their sites."""
    sites = np.random.default_rng(site_count).uniform(0, 100, (site_count, 2))
    neighbors = _NEIGHBOURS if site_count > _MOST_EXACT else None
    return simulate(_MODEL, sites, kind.events, kind.risk, log=True, neighbors=neighbors), sites


def _timed(kind: Kind, backend: str, y: np.ndarray, sites: np.ndarray) -> tuple[float, Fit]:
    start = time.perf_counter()
    result = fit(
        y,
        sites,
        method=kind.method,
        threshold=1,
        margins="log-pareto",
        neighbors=kind.neighbors,
        backend=backend,
        progress=False,
    )
    return time.perf_counter() - start, result


def measure_fits(kind: Kind, backends: list[str], limit: float) -> Iterator[FitRow]:
    """Yields a row for each size and backend, and skips fits likely to pass the time limit."""
    latest: dict[str, FitRow] = {}

    def is_affordable(backend: str, size: int) -> bool:
        row = latest.get(backend)
        return row is None or row.seconds * (size / row.sites) ** kind.growth <= limit

    for size in kind.sizes:
        running = [backend for backend in backends if is_affordable(backend, size)]
        if not running:
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            data = _data(kind, size)
            for backend in running:
                if backend not in latest:
                    _timed(kind, backend, *data)  # this compiles the kernels, which is not timed
                seconds, done = _timed(kind, backend, *data)
                estimates = (done.params, done.stderr)
                latest[backend] = FitRow(backend, kind.name, size, kind.events, seconds, *estimates)
        yield from (latest[backend] for backend in running)


def format_fit_header() -> str:
    """Gives the headings of the table."""
    return _COLUMNS.format("backend", "fit", "sites", "events", "seconds", "scale", "shape")


def format_fit_row(row: FitRow) -> str:
    """Gives one line of the table."""
    estimates = (f"{row.params[name]:.5g} ({row.stderr[name]:.2g})" for name in ("scale", "shape"))
    return _COLUMNS.format(
        row.backend, row.fit, row.sites, row.events, f"{row.seconds:.3g}", *estimates
    )

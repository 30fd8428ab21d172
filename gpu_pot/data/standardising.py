"""Fits the margins, and takes each site's values to the log of the unit Pareto scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..dependence.sites import list_sites, site_name
from . import gpd
from .dataset import Dataset
from .margins import GPD, KNOTS, Margins
from .store import Store

_LEAST_EXCESSES = 10
_MOST_NAMED = 20  # sites in one note
_HIGH = 0.1  # the share of a site's values over which its rounding is measured


@dataclass(frozen=True, eq=False)
class Standardised:
    """The log Pareto values. Its arrays have an entry for each site."""

    logs: Store
    margins: Margins
    observed: np.ndarray  # the number of values
    tied: np.ndarray  # the level at which the lowest values tie, or -inf
    n_tied: np.ndarray
    rounding: np.ndarray  # the variance that rounding adds to the high log values
    faults: tuple[str, ...] = ()  # the tails that did not converge, in words

    @property
    def from_ranks(self) -> bool:
        return self.margins.top is not None

    @property
    def least_levels(self) -> np.ndarray:
        """The log level below which a site's values are all tied, as dry days are. Nothing says
        which of those passed a lower threshold. It is 0 where the data came standardised."""
        return np.log((self.observed + 1) / (self.observed - self.n_tied + 1)) * self.from_ranks

    @property
    def has_ties(self) -> bool:
        return bool(self.n_tied.any() or self.rounding.any())

    @property
    def missing_share(self) -> float:
        return float(1 - self.observed.mean() / self.logs.shape[0])


def lift_zeros(x: np.ndarray, log: bool) -> np.ndarray:
    """A value that is censored may as well be tiny, and then its log is finite."""
    tiny = np.finfo(float).tiny
    return np.where(x == -np.inf, np.log(tiny), x) if log else np.where(x == 0, tiny, x)


def _check_block(data: Dataset, first: int, block: np.ndarray, kind: str) -> np.ndarray:
    """Returns the number of observed values at each site."""
    faults = [(block == np.inf, "is infinite")]
    if kind == "pareto":
        faults.append((block <= 0, "is not positive, so it is not on the Pareto scale"))
    else:
        faults.append((block == -np.inf, "is infinite"))
    for bad, fault in faults:
        if bad.any():
            site, row = np.argwhere(bad)[0]
            raise ValueError(
                f"the value {block[site, row]:g} at {data._place(row, first + site)} {fault}"
            )
    count = np.count_nonzero(~np.isnan(block), axis=1)
    for site in np.flatnonzero(count == 0)[:1]:
        raise ValueError(f"{site_name(first + site, data.names)} is empty: every value is missing")
    for site in np.flatnonzero(np.nanmin(block, axis=1) == np.nanmax(block, axis=1))[:1]:
        value = np.nanmin(block[site])
        raise ValueError(
            f"{site_name(first + site, data.names)} is constant: every value is {value:g}"
        )
    return count


def _ranked(block: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sorted values, the log Pareto values from mean ranks, and each site's `rounding`."""
    filled, place = np.where(np.isnan(block), np.inf, block), np.arange(block.shape[1])
    order = np.argsort(filled, axis=1)
    ordered = np.take_along_axis(filled, order, axis=1)
    edges = np.ones((len(block), len(place) + 1), dtype=bool)
    edges[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(np.where(edges[:, :-1], place, 0), axis=1)
    last = np.minimum.accumulate(np.where(edges[:, 1:], place, len(place))[:, ::-1], axis=1)[
        :, ::-1
    ]
    above = np.where(place < count[:, None], count[:, None] - (first + last) / 2, np.nan)
    np.put_along_axis(filled, order, np.log((count[:, None] + 1) / above), axis=1)
    # A run of m ties hides a uniform place among m ranks. Those at the lowest value, such as dry
    # days, are no rounding.
    start = max(int(count.min() * (1 - _HIGH)) - 1, 0)
    first, last, above = first[:, start:], last[:, start:], above[:, start:]
    high = (above <= np.maximum(_HIGH * count, 1)[:, None]) & (first > 0)
    hidden = np.sum(((last - first + 1) ** 2 - 1) / (12 * above**2), axis=1, where=high)
    return ordered, filled, hidden / np.maximum(high.sum(axis=1), 1)


def _table(ordered: np.ndarray, count: np.ndarray, top: np.ndarray) -> np.ndarray:
    levels = top[:, None] ** np.linspace(0, 1, KNOTS)
    place = np.clip((count[:, None] + 1) * (1 - 1 / levels) - 1, 0, count[:, None] - 1)
    whole = place.astype(int)
    below = np.take_along_axis(ordered, whole, axis=1)
    above = np.take_along_axis(ordered, np.minimum(whole + 1, count[:, None] - 1), axis=1)
    return (below + (place - whole) * (above - below)).T


def _between_ties(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Each row's level, moved halfway to its next value if it is tied. Rounded values above the
    level stand for all that passed that point, and an excess counted from lower is too large."""
    following = np.min(values, axis=1, where=values > level, initial=np.inf)
    moved = (np.sum(values == level, axis=1) > 1) & (following < np.inf)
    return np.where(moved, (level[:, 0] + following) / 2, level[:, 0])


def _tail_faults(
    data: Dataset, spec: GPD, excess: np.ndarray, scale: np.ndarray, shape: np.ndarray
) -> tuple[str, ...]:
    """Names the sites whose tails ended on a bound, or at no maximum."""
    bound = gpd.on_bound(shape)
    low, high = gpd.SHAPES
    ending = "ended with its shape on the {} bound, {:g}"
    faults = {
        ending.format("lower", low) + ", as where the values have a cap": bound & (shape < 0),
        ending.format("upper", high) + ", as where some values are wild": bound & (shape > 0),
        "did not converge": ~bound & ~gpd.is_maximum(excess, scale, shape),
    }
    remedy = "lower the tail's quantile" + ", or use a common shape" * (not spec.common_shape)
    return tuple(
        f"The generalised Pareto tail at {list_sites(np.flatnonzero(at), data.names, _MOST_NAMED)} "
        f"{fault}. High levels there are not reliable: check the largest values, {remedy}."
        for fault, at in faults.items()
        if at.any()
    )


def _fit_tails(data: Dataset, spec: GPD) -> tuple[Any, ...]:
    """Gives each site's threshold, its Pareto level, the scale and shape above it, and faults."""
    rows, sites = data.shape
    excess = np.zeros((sites, int(rows * (1 - spec.quantile)) + 2))
    thresholds, top = np.empty((2, sites))
    for first, block in data._store.columns():
        count, part = _check_block(data, first, block, "gpd"), slice(first, first + len(block))
        ordered = np.sort(np.where(np.isnan(block), -np.inf, block), axis=1)[:, ::-1]
        chosen = np.minimum(np.floor(count * (1 - spec.quantile) + 1e-9).astype(int), count - 1)
        thresholds[part] = _between_ties(ordered, ordered[np.arange(len(block)), chosen, None])
        kept = min(excess.shape[1], rows)
        excess[part, :kept] = np.maximum(ordered[:, :kept] - thresholds[part, None], 0)
        top[part] = (count + 1) / (np.count_nonzero(excess[part], axis=1) + 1)
    found = np.count_nonzero(excess, axis=1)
    for site in np.flatnonzero(found < _LEAST_EXCESSES)[:1]:
        raise ValueError(
            f"{site_name(site, data.names)} has {found[site]} values above its {spec.quantile:g} "
            f"quantile, and a tail needs {_LEAST_EXCESSES}: lower the quantile, or use rank margins"
        )
    scale, shape = (gpd.fit_common if spec.common_shape else gpd.fit_each)(excess)
    return thresholds, top, scale, shape, _tail_faults(data, spec, excess, scale, shape)


def standardise(data: Dataset, choice: Any, zeros: bool = False) -> Standardised:
    """`zeros` lets standardised data hold the exact zeros of extremal-t events."""
    spec = GPD() if isinstance(choice, str) and choice == "gpd" else choice
    kind = "gpd" if isinstance(spec, GPD) else spec
    if not isinstance(kind, str) or kind not in ("ranks", "gpd", "pareto", "log-pareto"):
        raise ValueError(
            f"unknown margins {choice!r}: give 'ranks', 'gpd', 'pareto' or 'log-pareto'"
        )
    rows, sites = data.shape
    if rows < 2:
        raise ValueError(f"the data has {rows} rows: too few events for a fit")
    quantiles, top, least = np.empty((KNOTS, sites)), np.empty(sites), np.empty(sites)
    (observed, at_least), rounding = np.empty((2, sites), dtype=int), np.zeros(sites)
    margins = Margins(kind, top, quantiles) if kind == "ranks" else Margins(kind)
    faults: tuple[str, ...] = ()
    if isinstance(spec, GPD):
        thresholds, top, scale, shape, faults = _fit_tails(data, spec)
        margins = Margins(kind, top, quantiles, scale, shape)

    def convert(first: int, block: np.ndarray) -> np.ndarray:
        standard = kind in ("pareto", "log-pareto")
        if standard and zeros:
            block = lift_zeros(block, kind == "log-pareto")
        count, part = _check_block(data, first, block, kind), slice(first, first + len(block))
        if standard:
            logs = np.log(block) if kind == "pareto" else block
        else:
            ordered, logs, rounding[part] = _ranked(block, count)
            top[part] = count + 1 if kind == "ranks" else top[part]
            quantiles[:, part] = _table(ordered, count, top[part])
        if kind == "gpd":
            quantiles[-1, part] = thresholds[part]
            site, row = np.nonzero(block > thresholds[part, None])
            tail = margins.tail_log(block[site, row] - thresholds[first + site], first + site)
            logs[site, row] = np.log(top[first + site]) + tail
        observed[part], least[part] = count, np.nanmin(logs, axis=1)
        at_least[part] = np.sum(logs == least[part, None], axis=1)
        return logs

    store, ties = data._store.map_columns(rows, convert), at_least > 1
    tied = np.where(ties, least, -np.inf)
    margins = replace(margins, _names=data.names)
    return Standardised(store, margins, observed, tied, at_least * ties, rounding, faults)

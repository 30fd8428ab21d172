"""Fits the margins, and takes each site's values to the log of the unit Pareto scale."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dependence.sites import list_sites, site_name
from .dataset import Dataset
from .margins import gpd
from .margins.fitted import GPD, KNOTS, Margins, quantile_table
from .margins.ranks import rank_transform
from .store import Store

_LEAST_EXCESSES = 10  # that a site needs for a generalised Pareto tail
_TESTED_LEVEL = 10  # on the unit Pareto scale, at which a whole record is recognised
_MOST_NAMED = 20  # sites in one note


@dataclass(frozen=True, eq=False)
class Standardised:
    """The log Pareto values, with their margins. The arrays have an entry for each site."""

    logs: Store
    margins: Margins
    observed: np.ndarray  # the number of values
    tied: np.ndarray  # the level at which the lowest values tie, or -inf
    n_tied: np.ndarray  # the number of values that tie there, or 0
    rounding: np.ndarray  # the variance that rounding adds to the high log values
    faults: tuple[str, ...] = ()  # the tails that did not converge, in words
    window: int = 1  # the steps in a sliding duration
    tails: GPD | None = None  # the options of any tails from which the high logs come

    @property
    def distinct_steps(self) -> float:
        """The number of a typical site's values that do not overlap in time."""
        return float(np.median(self.observed)) / self.window

    @property
    def from_ranks(self) -> bool:
        """Whether the margins were estimated, as they are unless the data came standardised."""
        return self.margins.top is not None

    @property
    def least_levels(self) -> np.ndarray:
        """The log level below which a site's values are all tied, as dry days are.

        Nothing says which of those passed a lower threshold. The level is 0 where the data came
        standardised.
        """
        if not self.from_ranks:
            return np.zeros(len(self.observed))
        return np.log((self.observed + 1) / (self.observed - self.n_tied + 1))

    @property
    def has_ties(self) -> bool:
        return bool(self.n_tied.any() or self.rounding.any())

    @property
    def missing_share(self) -> float:
        return float(1 - self.observed.mean() / self.logs.shape[0])


class _Tails(NamedTuple):
    """Fitted generalised Pareto tails. The arrays have an entry for each site."""

    threshold: np.ndarray  # in the data's units
    level: np.ndarray  # the threshold on the unit Pareto scale
    scale: np.ndarray
    shape: np.ndarray
    faults: tuple[str, ...]


def lift_zeros(x: np.ndarray, log: bool) -> np.ndarray:
    """Replaces zeros by a tiny number. With `log`, the values come and go as logs.

    A value that is censored may as well be tiny, and then its log is finite.
    """
    tiny = np.finfo(float).tiny
    if log:
        return np.where(x == -np.inf, np.log(tiny), x)
    return np.where(x == 0, tiny, x)


def _check_block(data: Dataset, first: int, block: np.ndarray, kind: str) -> np.ndarray:
    """Checks a block (sites, time) that starts at site `first`, and counts each site's values."""

    def refuse(bad: np.ndarray, fault: str) -> None:
        site, row = np.argwhere(bad)[0]
        place = data._place(row, first + site)
        raise ValueError(f"the value {block[site, row]:g} at {place} {fault}")

    lowest = np.fmin.reduce(block, axis=1)
    highest = np.fmax.reduce(block, axis=1)
    if np.any(highest == np.inf):
        refuse(block == np.inf, "is infinite")
    if kind == "pareto" and np.any(lowest <= 0):
        refuse(block <= 0, "is not positive, so it is not on the Pareto scale")
    if np.any(lowest == -np.inf):
        refuse(block == -np.inf, "is infinite")

    is_missing = np.isnan(block)
    count = np.full(len(block), block.shape[1])
    if is_missing.any():
        count -= np.count_nonzero(is_missing, axis=1)
    empty = np.flatnonzero(count == 0)
    if len(empty):
        name = site_name(first + empty[0], data.names)
        raise ValueError(f"{name} is empty: every value is missing")
    constant = np.flatnonzero(lowest == highest)
    if len(constant):
        name = site_name(first + constant[0], data.names)
        raise ValueError(f"{name} is constant: every value is {np.nanmin(block[constant[0]]):g}")
    return count


def _between_ties(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Gives each site's level (sites, 1), moved halfway to its next value if it is tied.

    Rounded values above the level stand for all that passed that point, and an excess counted from
    lower is too large.
    """
    following = np.min(values, axis=1, where=values > level, initial=np.inf)
    is_tied = np.sum(values == level, axis=1) > 1
    halfway = (level[:, 0] + following) / 2
    return np.where(is_tied & (following < np.inf), halfway, level[:, 0])


def _tail_faults(
    data: Dataset, spec: GPD, excess: np.ndarray, scale: np.ndarray, shape: np.ndarray
) -> tuple[str, ...]:
    """Names the sites whose tails ended on a bound, or at no maximum."""
    on_bound = gpd.on_bound(shape)
    low, high = gpd.SHAPES
    too_low = f"ended with its shape on the lower bound, {low:g}, as where the values have a cap"
    too_high = f"ended with its shape on the upper bound, {high:g}, as where some values are wild"
    faults = {
        too_low: on_bound & (shape < 0),
        too_high: on_bound & (shape > 0),
        "did not converge": ~on_bound & ~gpd.is_maximum(excess, scale, shape),
    }
    remedy = "lower the tail's quantile"
    if not spec.common_shape:
        remedy += ", or use a common shape"
    notes = []
    for fault, has_fault in faults.items():
        if has_fault.any():
            sites = list_sites(np.flatnonzero(has_fault), data.names, _MOST_NAMED)
            notes.append(
                f"The generalised Pareto tail at {sites} {fault}. High levels there are not "
                f"reliable: check the largest values, {remedy}."
            )
    return tuple(notes)


class OwnThresholds(NamedTuple):
    """Each site's own quantile, and what lies above it."""

    threshold: np.ndarray  # in the data's units
    level: np.ndarray  # the threshold on the unit Pareto scale
    excess: np.ndarray  # (sites, most), padded with zeros
    lowest: float  # of all the values


def own_thresholds(data: Dataset, spec: GPD) -> OwnThresholds:
    """Checks the values, and puts each site's threshold at its own quantile."""
    n_rows, n_sites = data.shape
    tail_share = 1 - spec.quantile
    excess = np.zeros((n_sites, int(n_rows * tail_share) + 2))
    n_kept = min(excess.shape[1], n_rows)
    threshold = np.empty(n_sites)
    level = np.empty(n_sites)
    lowest = np.inf
    for first, block in data._store.columns():
        count = _check_block(data, first, block, "gpd")
        sites = slice(first, first + len(block))
        descending = np.sort(np.where(np.isnan(block), -np.inf, block), axis=1)[:, ::-1]
        n_above = np.minimum(np.floor(count * tail_share + 1e-9).astype(int), count - 1)
        quantile = descending[np.arange(len(block)), n_above, None]
        threshold[sites] = _between_ties(descending, quantile)
        excess[sites, :n_kept] = np.maximum(descending[:, :n_kept] - threshold[sites, None], 0)
        level[sites] = (count + 1) / (np.count_nonzero(excess[sites], axis=1) + 1)
        lowest = min(lowest, float(np.nanmin(block)))
    return OwnThresholds(threshold, level, excess, lowest)


def check_excesses(data: Dataset, spec: GPD, excess: np.ndarray) -> None:
    """Refuses a site that has too few excesses for a tail of its own."""
    n_excesses = np.count_nonzero(excess, axis=1)
    too_few = np.flatnonzero(n_excesses < _LEAST_EXCESSES)
    if len(too_few):
        site = too_few[0]
        raise ValueError(
            f"{site_name(site, data.names)} has {n_excesses[site]} values above its "
            f"{spec.quantile:g} quantile, and a tail needs {_LEAST_EXCESSES}: lower the quantile, "
            "or use rank margins"
        )


def _fit_tails(data: Dataset, spec: GPD) -> _Tails:
    """Fits a generalised Pareto tail to each site's excesses."""
    threshold, level, excess, _ = own_thresholds(data, spec)
    check_excesses(data, spec, excess)
    fit = gpd.fit_common if spec.common_shape else gpd.fit_each
    scale, shape = fit(excess)
    return _Tails(threshold, level, scale, shape, _tail_faults(data, spec, excess, scale, shape))


def _parse_margins(choice: object) -> tuple[str, GPD | None]:
    """Gives the kind of margins that the user chose, and the options of any tails."""
    if isinstance(choice, GPD):
        return "gpd", choice
    if not isinstance(choice, str) or choice not in ("ranks", "gpd", "pareto", "log-pareto"):
        raise ValueError(
            f"unknown margins {choice!r}: give 'ranks', 'gpd', 'pareto' or 'log-pareto'"
        )
    if choice == "gpd":
        return "gpd", GPD()
    return choice, None


def standardise(data: Dataset, choice: object, zeros: bool = False) -> Standardised:
    """Fits the chosen margins, and gives the data as log Pareto values.

    `zeros` lets standardised data hold the exact zeros of extremal-t events.
    """
    kind, spec = _parse_margins(choice)
    n_rows, n_sites = data.shape
    if n_rows < 2:
        raise ValueError(f"the data has {n_rows} rows: too few events for a fit")
    tails = None if spec is None else _fit_tails(data, spec)

    # The pass over the data fills these, a block of sites at a time.
    quantiles = np.empty((KNOTS, n_sites))
    top = np.empty(n_sites) if tails is None else tails.level
    observed = np.empty(n_sites, dtype=int)
    lowest = np.empty(n_sites)
    n_lowest = np.empty(n_sites, dtype=int)
    rounding = np.zeros(n_sites)

    if tails is not None:
        margins = Margins(kind, top, quantiles, tails.scale, tails.shape)
    elif kind == "ranks":
        margins = Margins(kind, top, quantiles)
    else:
        margins = Margins(kind)

    def to_logs(first: int, block: np.ndarray) -> np.ndarray:
        if zeros and kind in ("pareto", "log-pareto"):
            block = lift_zeros(block, log=kind == "log-pareto")
        count = _check_block(data, first, block, kind)
        sites = slice(first, first + len(block))
        if kind == "pareto":
            logs = np.log(block)
        elif kind == "log-pareto":
            logs = block
        else:
            ordered, logs, rounding[sites] = rank_transform(block, count)
            if kind == "ranks":
                top[sites] = count + 1
            quantiles[:, sites] = quantile_table(ordered, count, top[sites])
        if tails is not None:
            quantiles[-1, sites] = tails.threshold[sites]
            in_block, row = np.nonzero(block > tails.threshold[sites, None])
            site = first + in_block
            excess = block[in_block, row] - tails.threshold[site]
            logs[in_block, row] = np.log(top[site]) + margins.tail_log(excess, site)
        observed[sites] = count
        lowest[sites] = np.fmin.reduce(logs, axis=1)
        n_lowest[sites] = np.count_nonzero(logs == lowest[sites, None], axis=1)
        return logs

    store = data._store.map_columns(n_rows, to_logs, threads=True)
    has_ties = n_lowest > 1
    return Standardised(
        logs=store,
        margins=replace(margins, _names=data.names),
        observed=observed,
        tied=np.where(has_ties, lowest, -np.inf),
        n_tied=np.where(has_ties, n_lowest, 0),
        rounding=rounding,
        faults=() if tails is None else tails.faults,
        window=data._window,
        tails=spec,
    )


def check_every_row(values: Standardised, what: str) -> None:
    """Refuses standardised data that is plainly not a whole record with unit Pareto margins."""
    if values.from_ranks:
        return
    under_one = 0
    above_level = 0
    for _, y in values.logs.rows():
        under_one += int(np.count_nonzero(y < -1e-6))
        above_level += int(np.count_nonzero(y > np.log(_TESTED_LEVEL)))
    total = values.observed.sum()
    share = above_level / total
    # Sites may move together, so only the rows count as independent.
    noise = 4 / np.sqrt(np.median(values.observed) / _TESTED_LEVEL)
    if under_one or abs(np.log(max(share, 1e-300) * _TESTED_LEVEL)) > max(np.log(1.5), noise):
        raise ValueError(
            f"{what} needs every time step, on the unit Pareto scale. There no value is under 1, "
            f"and {1 / _TESTED_LEVEL:.0%} are above {_TESTED_LEVEL}, but here those are "
            f"{under_one / total:.1%} and {share:.1%}: give the whole record, and margins='ranks'"
        )

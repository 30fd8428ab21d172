"""Takes each site's values to the log of the unit Pareto scale by their mean ranks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import compiled_host
from ...backends.jobs import Job

_HIGH_SHARE = 0.1  # the share of a site's values over which its rounding is measured
_SORTING_WORK = 100  # multiply-adds, for each value


class Ranked(NamedTuple):
    """A block (sites, time) after ranking."""

    ordered: np.ndarray  # each site's values from the lowest, with missing ones last
    logs: np.ndarray  # the log Pareto values
    rounding: np.ndarray  # (sites,): the variance that ties hide in the high ones


def _runs_of_ties(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the first and last position of each value's run of ties, in sorted (sites, time)."""
    n_sites, n_rows = ordered.shape
    position = np.arange(n_rows)
    is_edge = np.ones((n_sites, n_rows + 1), dtype=bool)
    is_edge[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    starts_run = is_edge[:, :-1]
    ends_run = is_edge[:, 1:]
    first = np.maximum.accumulate(np.where(starts_run, position, 0), axis=1)
    last_reversed = np.minimum.accumulate(np.where(ends_run, position, n_rows)[:, ::-1], axis=1)
    return first, last_reversed[:, ::-1]


def _rounding_variance(
    first: np.ndarray, last: np.ndarray, rank_from_top: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Gives the mean variance that ties hide in each site's high log Pareto values.

    `first` and `last` come from `_runs_of_ties`. A run of m ties hides a uniform place among m
    ranks. Ties at the lowest value, such as dry days, are no rounding.
    """
    n_high = np.maximum(_HIGH_SHARE * count, 1)
    is_high = (rank_from_top <= n_high[:, None]) & (first > 0)
    variance = ((last - first + 1) ** 2 - 1) / (12 * rank_from_top**2)
    return np.sum(variance, axis=1, where=is_high) / np.maximum(is_high.sum(axis=1), 1)


def _ranked_by_arrays(block: np.ndarray, count: np.ndarray) -> Ranked:
    filled = np.where(np.isnan(block), np.inf, block)
    order = np.argsort(filled, axis=1)
    ordered = np.take_along_axis(filled, order, axis=1)
    first, last = _runs_of_ties(ordered)
    is_observed = np.arange(block.shape[1]) < count[:, None]
    rank_from_top = np.where(is_observed, count[:, None] - (first + last) / 2, np.nan)
    logs = filled  # overwritten, to save memory
    np.put_along_axis(logs, order, np.log((count[:, None] + 1) / rank_from_top), axis=1)
    return Ranked(ordered, logs, _rounding_variance(first, last, rank_from_top, count))


@lru_cache(maxsize=2)
def _logs_by_twice_rank(count: int) -> np.ndarray:
    """Gives the log Pareto value of each rank from the top, in steps of 1/2. Rank 0 is missing."""
    return np.r_[np.nan, np.log((count + 1) / (np.arange(1, 2 * count + 1) / 2))]


def rank_transform(block: np.ndarray, count: np.ndarray) -> Ranked:
    """Ranks a block (sites, time), which has `count` observed values at each site."""
    host = compiled_host()
    if host is None:
        return _ranked_by_arrays(block, count)
    site_count, length = block.shape
    ordered = np.empty(block.shape)
    twice_rank = np.empty(block.shape, dtype=np.int32)
    rounding = np.empty(site_count)
    fields = {"values": np.ascontiguousarray(block), "length": length, "high_share": _HIGH_SHARE}
    fields |= {"ordered": ordered, "twice_rank": twice_rank, "rounding": rounding}
    host.run_job(Job("rank_values", fields, site_count, _SORTING_WORK * length, 2 * length))

    # Sites with as many values share their logs.
    usual = int(np.bincount(count).argmax())
    logs = np.take(_logs_by_twice_rank(usual), twice_rank, mode="clip")
    others = count != usual
    rank_from_top = np.where(twice_rank[others] > 0, twice_rank[others] / 2, np.nan)
    logs[others] = np.log((count[others, None] + 1) / rank_from_top)
    return Ranked(ordered, logs, rounding)

"""How often pairs of sites exceed a ladder of levels together, in each part of the record."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .extremogram import PairCounts, choose_pairs, count_pairs
from .standardising import Standardised
from .store import runs_of
from .years import stretches

# Where a ladder starts, on the unit Pareto scale. A short record starts at the lower one.
_USUAL_START = 20
LOW_START = 10
_TOP_EXCEEDANCES = 10  # of a typical site, at the highest level
_LEAST_SPAN = 3.5  # of the highest level over the lowest
_MOST_LEVELS = 8
_SAMPLED_PAIRS = 4000  # among many sites
_SAMPLED_SITES = 20  # whose values set the levels of standardised data


@dataclass(frozen=True)
class JointCounts:
    """Counts for some pairs of sites, over the rows in which both are observed."""

    levels: np.ndarray  # on the unit Pareto scale
    first: np.ndarray  # (pairs, k): the coordinates of one site
    second: np.ndarray  # and those of the other
    part_of_row: np.ndarray
    observed: np.ndarray  # (parts, pairs)
    single: np.ndarray  # (levels, parts, pairs): the mean of the two sites' own exceedances
    both: np.ndarray  # (levels, parts, pairs)


def _range_of_ranks(values: Standardised, start: float) -> tuple[float, float]:
    highest = values.distinct_steps / _TOP_EXCEEDANCES
    lowest = start if highest >= _LEAST_SPAN * start else LOW_START
    # Nothing says which of a site's dry days passed a lower level.
    return max(lowest, math.exp(np.quantile(values.least_levels, 0.9))), highest


def _range_of_standardised(
    values: Standardised, threshold: float, start: float
) -> tuple[float, float]:
    """The rows may be the events alone, and then they are complete only above the threshold."""
    site_count = values.logs.shape[1]
    sites = np.arange(0, site_count, math.ceil(site_count / _SAMPLED_SITES))
    top_share = min(_TOP_EXCEEDANCES / np.median(values.observed), 1)
    logs = np.nanquantile(values.logs.keep(sites).load(), [1 - 1 / start, 1 - top_share])
    lowest, highest = np.exp(np.minimum(logs, 300))
    return max(lowest, threshold, 2), highest


def ladder_of_levels(
    values: Standardised, threshold: float, start: float = _USUAL_START
) -> np.ndarray:
    """Gives levels about a factor of 2 apart, as far as the record reaches, or none."""
    if values.from_ranks:
        lowest, highest = _range_of_ranks(values, start)
    else:
        lowest, highest = _range_of_standardised(values, threshold, start)
    if highest < _LEAST_SPAN * lowest:
        return np.zeros(0)
    count = min(round(math.log2(highest / lowest)) + 1, _MOST_LEVELS)
    return np.array([float(f"{level:.2g}") for level in np.geomspace(lowest, highest, count)])


def count_jointly(
    values: Standardised, sites: np.ndarray, blocks: np.ndarray, levels: np.ndarray
) -> JointCounts | None:
    """Counts in one pass over the data. It gives None with no levels, or with no counts at one."""
    if not len(levels):
        return None
    part_of_row = stretches(blocks)
    part_count = part_of_row.max() + 1
    pairs = choose_pairs(sites, _SAMPLED_PAIRS)
    used, columns = np.unique(pairs, return_inverse=True)
    columns = columns.reshape(pairs.shape)
    log_levels = [math.log(level) for level in levels]
    observed = np.zeros((part_count, pairs.shape[1]))
    single = np.zeros((len(levels), *observed.shape))
    both = np.zeros(single.shape)

    def count_block(first_row: int, block: np.ndarray) -> list[tuple[int, PairCounts]]:
        parts = runs_of(part_of_row[first_row : first_row + len(block)])
        return [(part, count_pairs(block[rows], columns, log_levels)) for part, rows in parts]

    blocks_counted = values.logs.keep(used).over_rows(count_block)
    for part, (rows_seen, own, joint) in itertools.chain.from_iterable(blocks_counted):
        observed[part] += rows_seen
        single[:, part] += own
        both[:, part] += joint
    if not single.sum(axis=(1, 2)).all():
        return None
    return JointCounts(
        levels, sites[pairs[0]], sites[pairs[1]], part_of_row, observed, single, both
    )

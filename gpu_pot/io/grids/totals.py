"""Turns fields that accumulate from a known start into the amount of each step.

Forecasts and models give their rain so. Where only the values show it, `running_totals` does this.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...data.store import Store
from ...data.times import Times, shifted
from ..options import Options
from ..running_totals import TURNED_ADVICE, about_unmarked_totals, without_float_error
from ..units import is_amount
from .fields import Fields

# The attributes in which a file may say what was done over each period.
_DESCRIPTIONS = ("GRIB_stepType", "stepType", "long_name", "description", "cell_methods")
_OPERATIONS = ("GRIB_stepType", "stepType", "cell_methods")

_LENGTH_TOLERANCE = 0.15  # months differ in length by less than this share
_NOISE = 1e-3  # as a share of the largest total: packing can make a total dip by this much
_SAMPLED_PAIRS = 16  # of successive fields, by which a forecast is judged
_LEAST_PAIRS = 2
_LEAST_RISES = 10
_MOST_FALLS = 0.01  # for each rise


def is_called_accumulated(array: xr.DataArray) -> bool:
    """Says whether a file speaks of accumulation, which may mean over one step only."""
    description = " ".join(str(array.attrs.get(name, "")) for name in _DESCRIPTIONS).lower()
    return "accum" in description or "cumulative" in description


def _does_over_time(array: xr.DataArray, operations: str) -> bool:
    pattern = rf"(^|time: )({operations})"
    return any(re.search(pattern, str(array.attrs.get(name, ""))) for name in _OPERATIONS)


@dataclass(frozen=True)
class Totals:
    """How each field adds to an earlier one."""

    ends: Times
    lengths: np.ndarray  # the seconds since each field's total began
    previous: np.ndarray  # the field with the total just before, or -1 for the first
    are_means: bool = False  # whether a field holds its total over its length

    @classmethod
    def since(cls, starts: np.ndarray, fields: Fields) -> "Totals":
        """Gives the totals of fields that accumulate from these seconds."""
        ends = fields.ends or fields.times
        runs = np.zeros(len(starts)) if fields.runs is None else fields.runs
        keys = np.column_stack([ends.member_numbers, runs, starts, ends.seconds])
        ordered, first_fields, position = np.unique(
            keys, axis=0, return_index=True, return_inverse=True
        )
        is_same_total = np.all(ordered[1:, :-1] == ordered[:-1, :-1], axis=1)
        # A total over no time at all is no step to add to.
        _, _, ordered_starts, ordered_ends = ordered.T
        follows = is_same_total & (ordered_ends > ordered_starts)[:-1]
        previous = np.r_[-1, np.where(follows, first_fields[:-1], -1)]
        are_means = _does_over_time(fields.sources[0].array, "avg|mean")
        return cls(ends, ends.seconds - starts, previous[position.ravel()], are_means)

    @property
    def step_lengths(self) -> np.ndarray:
        """The seconds that each field adds to the one before."""
        return self.lengths - np.where(self.previous >= 0, self.lengths[self.previous], 0)

    @property
    def step(self) -> float:
        """The usual seconds that a field adds."""
        added = self.step_lengths[self.previous >= 0]
        return float(np.quantile(added, 0.5, method="lower"))

    @property
    def is_odd(self) -> np.ndarray:
        """Whether each field adds more or less time than a step, as after a gap."""
        return np.abs(self.step_lengths / self.step - 1) > _LENGTH_TOLERANCE

    def times(self) -> Times:
        """Gives the period of each amount."""
        lengths = np.where(self.is_odd, self.step, self.step_lengths)
        return self.ends.over_periods(shifted(self.ends.stamps, -lengths), self.ends.stamps)

    def amounts(
        self, store: Store, row_of: np.ndarray, taken: np.ndarray, extremes: tuple[float, float]
    ) -> tuple[Store, int]:
        """Gives the amounts of the `taken` fields, and the number of falls that spoil some.

        The store has each field at its `row_of`, and its values lie between the `extremes`.
        """
        rows = row_of[taken]
        earlier_rows = row_of[self.previous[taken]]
        has_earlier = self.previous[taken] >= 0
        is_odd = self.is_odd[taken]
        weights = self.lengths[taken] / self.step_lengths[taken] if self.are_means else 1
        earlier_weights = weights - 1 if self.are_means else 1
        lowest, highest = extremes
        noise = _NOISE * highest * weights
        n_falls = []

        def amounts_of(first_site: int, totals: np.ndarray) -> np.ndarray:
            earlier = np.where(has_earlier, totals[:, earlier_rows], 0)
            amounts = weights * totals[:, rows] - earlier_weights * earlier
            # A flux may fall, but rain cannot: there a small fall is rounding, and a large a fault.
            if lowest >= -_NOISE * highest:
                fell = np.zeros(totals.shape, dtype=bool)
                fell[:, rows] = amounts < -noise
                n_falls.append(int(fell.sum()))
                # A total that is too low makes the next amount too high.
                is_spoilt = fell[:, rows] | (fell[:, earlier_rows] & has_earlier)
                amounts = np.where(is_spoilt, np.nan, np.maximum(amounts, 0))
            amounts[:, is_odd] = np.nan
            return amounts if self.are_means else without_float_error(amounts, totals)

        amounts = store.map_columns(len(taken), amounts_of)
        return amounts, sum(n_falls)


def _never_fall(totals: Totals, read: Callable[[int], np.ndarray]) -> bool:
    """Says whether the values only ever rise from one step of a forecast to the next."""
    later = np.random.default_rng(0).permutation(np.flatnonzero(totals.previous >= 0))
    rises = falls = 0
    for field in later[:_SAMPLED_PAIRS]:
        after = read(field)
        changes = after - read(totals.previous[field])
        noise = _NOISE * np.fmax.reduce(np.abs(after), axis=None)
        rises += np.sum(changes > noise)
        falls += np.sum(changes < -noise)
        if falls > _LEAST_RISES + _MOST_FALLS * rises * _SAMPLED_PAIRS:
            return False  # as nearly all other data does at once, which spares reading more
    return len(later) >= _LEAST_PAIRS and rises >= _LEAST_RISES and falls <= _MOST_FALLS * rises


def _of_forecasts(
    fields: Fields, read: Callable[[int], np.ndarray], options: Options
) -> Totals | None:
    """Gives the totals of forecasts that accumulate from their start, but do not state it."""
    if fields.runs is None:
        return None
    totals = Totals.since(fields.runs, fields)
    if np.all(totals.previous < 0):
        return None
    array = fields.sources[0].array
    is_said = is_called_accumulated(array) or options.running_totals
    if not (is_said or is_amount(str(array.attrs.get("units")))) or not _never_fall(totals, read):
        return None
    if not is_said:
        options.doubts.append(about_unmarked_totals(" from the start of each forecast"))
    return totals if is_said else None


def stated_totals(fields: Fields) -> Totals | None:
    """Gives the totals if successive periods begin together, which is how CF and GRIB mark them."""
    if fields.starts is None:
        return None
    totals = Totals.since(fields.starts.seconds, fields)
    return totals if np.any(totals.previous >= 0) else None


def find_totals(
    fields: Fields, read: Callable[[int], np.ndarray], options: Options
) -> Totals | None:
    """Gives the totals, if the file shows where they start. `read` gives one field's values."""
    stated = stated_totals(fields)
    if stated is not None and _does_over_time(fields.sources[0].array, "max|min"):
        options.doubts.append(
            "Each value is the extreme since an earlier start, and not that of its own step, so "
            "one event counts in several steps."
        )
        return None
    if options.running_totals is False:
        return None
    totals = stated or _of_forecasts(fields, read, options)
    if totals is not None and options.running_totals is None:
        kind, result = ("means", "mean") if totals.are_means else ("totals", "amount")
        options.doubts.append(
            f"The values are running {kind}, and were turned into the {result} of each step. "
            f"{TURNED_ADVICE}"
        )
    return totals

"""Combines time steps into longer periods."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data.dataset import Dataset
from ..data.times import clock
from ..hints import Span
from .units import is_amount, split_rate

_STATISTICS = {"sum": np.add, "mean": np.add, "max": np.maximum, "min": np.minimum}
_STEP_TOLERANCE = 1e-6  # how far a period may be from a whole number of steps


def _unit_of_sum(data: Dataset, steps: int) -> tuple[str | None, float, list[str]]:
    """Gives the unit of a sum over that many steps, the factor that it needs, and any doubt."""
    unit = data.value_unit
    if unit is None or is_amount(unit):
        return unit, 1, []
    rate = split_rate(unit)
    if rate is None:
        reason = "are not amounts, or rates that are understood"
    elif data._times is None or not data._times.has_fixed_step:
        reason = "are rates, but their steps have no fixed length"
    else:
        amount_unit, seconds = rate
        return amount_unit, data._times.step / seconds, []
    doubt = (
        f"Values in {unit} {reason}, so their sum is not a total: statistic='mean' (--statistic "
        "mean) or 'max' keeps the unit."
    )
    return f"{unit}, summed over {steps} steps", 1, [doubt]


def _steps_in_period(row_times: np.ndarray, period: float, span: Span) -> int:
    """Gives the number of time steps in a period, which the user wrote as `span`."""
    step = float(np.median(np.diff(row_times))) if len(row_times) > 1 else period
    steps = period / step
    if abs(steps - round(steps)) > _STEP_TOLERANCE or period < step:
        raise ValueError(
            f"aggregate must be a whole number of the data's time steps, and {span} is {steps:.3g}"
        )
    return round(steps)


class _Periods(ABC):
    """The periods that have all their time steps."""

    first_rows: np.ndarray
    counts: np.ndarray | int  # of the rows in each
    overlap: int  # the number of periods to which one row belongs
    notes: tuple[str, ...] = ()

    @abstractmethod
    def reduce(self, operation: np.ufunc, block: np.ndarray) -> np.ndarray:
        """Combines the steps of a block (sites, time), and gives (sites, periods)."""


class _Fixed(_Periods):
    """Periods that follow one another."""

    overlap = 1

    def __init__(self, row_times: np.ndarray, period: float, span: Span) -> None:
        _, self._starts, counts = np.unique(
            row_times // period, return_index=True, return_counts=True
        )
        self._complete = counts >= _steps_in_period(row_times, period, span)
        self.first_rows = self._starts[self._complete]
        self.counts = counts[self._complete]
        if not self._complete.all():
            self.notes = (f"{np.sum(~self._complete)} incomplete periods of {span} were left out.",)

    def reduce(self, operation: np.ufunc, block: np.ndarray) -> np.ndarray:
        return operation.reduceat(block, self._starts, axis=1)[:, self._complete]


class _Sliding(_Periods):
    """Periods that start at every time step."""

    def __init__(self, row_times: np.ndarray, period: float, span: Span) -> None:
        steps = _steps_in_period(row_times, period, span)
        last_times = row_times[steps - 1 :]
        reach = (last_times - row_times[: len(last_times)]) / (period / steps)
        self.first_rows = np.flatnonzero(np.rint(reach) == steps - 1)
        self.counts = steps
        self.overlap = steps

    def reduce(self, operation: np.ufunc, block: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(block, self.overlap, axis=1)
        return operation.reduce(windows, axis=2)[:, self.first_rows]


def aggregate(
    data: Dataset, span: Span, statistic: str, sliding: bool = False
) -> tuple[Dataset, list[str]]:
    """Gives the data by periods, and any doubt about what the result means.

    A sum of rates becomes an amount. A period with a gap in it is missing, since its total would be
    too low.
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}")
    row_times, period = clock(data._times, data.shape[0], span, "aggregate")
    periods = (_Sliding if sliding else _Fixed)(row_times, period, span)
    if not len(periods.first_rows):
        raise ValueError(f"the data has no complete period of {span}")

    if statistic == "sum":
        unit, factor, doubts = _unit_of_sum(data, _steps_in_period(row_times, period, span))
    else:
        unit, factor, doubts = data.value_unit, 1, []

    def combine(first_site: int, block: np.ndarray) -> np.ndarray:
        operation = _STATISTICS[statistic]
        combined = periods.reduce(operation, block)
        if operation is np.add:
            # In float64, rounding would split the ties between equal totals and change their ranks.
            combined = combined.astype(np.float32)
        if statistic == "mean":
            return combined / np.asarray(periods.counts)
        return combined * np.float64(factor)

    by_period = replace(
        data,
        _store=data._store.map_columns(len(periods.first_rows), combine),
        _times=None if data._times is None else data._times[periods.first_rows],
        _window=periods.overlap,
        value_unit=unit,
        notes=data.notes + periods.notes,
    )
    return by_period, doubts

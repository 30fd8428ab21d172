"""Combines time steps into longer periods."""

from dataclasses import replace

import numpy as np

from ..data.dataset import Dataset
from ..data.times import clock
from ..hints import Span
from .units import is_amount, split_rate

_STATISTICS = ("sum", "mean", "max", "min")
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


def _by_period(
    block: np.ndarray, statistic: str, starts: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Gives the statistic (sites, periods) of a block (sites, time).

    Each period has its first row in `starts`, and its number of rows in `counts`.
    """
    if statistic == "max":
        return np.maximum.reduceat(block, starts, axis=1)
    if statistic == "min":
        return np.minimum.reduceat(block, starts, axis=1)
    # In float64, rounding error would split the ties between equal totals and change their ranks.
    totals = np.add.reduceat(block, starts, axis=1).astype(np.float32)
    return totals / counts if statistic == "mean" else totals


def aggregate(data: Dataset, span: Span, statistic: str) -> tuple[Dataset, list[str]]:
    """Gives the data by periods, and any doubt about what the result means.

    A sum of rates becomes an amount. A period with a gap in it is missing, since its total would be
    too low.
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}")
    row_times, period = clock(data._times, data.shape[0], span, "aggregate")
    steps = _steps_in_period(row_times, period, span)
    _, starts, counts = np.unique(row_times // period, return_index=True, return_counts=True)
    complete = counts >= steps
    if not complete.any():
        raise ValueError(f"the data has no complete period of {span}")

    if statistic == "sum":
        unit, factor, doubts = _unit_of_sum(data, steps)
    else:
        unit, factor, doubts = data.value_unit, 1, []

    def combine(first_site: int, block: np.ndarray) -> np.ndarray:
        combined = _by_period(block, statistic, starts, counts)
        return combined[:, complete] * np.float64(factor)

    store = data._store.map_columns(int(complete.sum()), combine)
    times = None if data._times is None else data._times[starts[complete]]
    notes = data.notes
    if not complete.all():
        notes += (f"{np.sum(~complete)} incomplete periods of {span} were left out.",)
    return replace(data, _store=store, _times=times, value_unit=unit, notes=notes), doubts

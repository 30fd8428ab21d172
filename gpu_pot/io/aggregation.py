"""Combines time steps into longer periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.times import clock
from .units import is_amount, split_rate

_STATISTICS: dict[str, Any] = {"sum": np.add, "mean": np.add, "max": np.maximum, "min": np.minimum}


def _unit_of_sum(data: Dataset, steps: int) -> tuple[str | None, float, list[str]]:
    """Gives the unit of a sum over that many steps, the factor that it needs, and any doubt."""
    unit, times = data.value_unit, data._times
    if unit is None or is_amount(unit):
        return unit, 1, []
    rate = split_rate(unit)
    if rate and times is not None and times.has_fixed_step:
        amount, seconds = rate
        return amount, times.step / seconds, []
    reason = (
        "are rates, but their steps have no fixed length"
        if rate
        else "are not amounts, or rates that are understood"
    )
    doubt = (
        f"Values in {unit} {reason}, so their sum is not a total: statistic='mean' (--statistic "
        "mean) or 'max' keeps the unit."
    )
    return f"{unit}, summed over {steps} steps", 1, [doubt]


def aggregate(data: Dataset, span: Any, statistic: str) -> tuple[Dataset, list[str]]:
    """Gives the data by periods, and any doubt about what the result means.

    A sum of rates becomes an amount. A period with a gap in it is missing, since its total would be
    too low.
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}")
    time, length = clock(data._times, data.shape[0], span, "aggregate")
    step = float(np.median(np.diff(time))) if len(time) > 1 else length
    if abs(length / step - round(length / step)) > 1e-6 or length < step:
        raise ValueError(
            f"aggregate must be a whole number of the data's time steps, and {span} is "
            f"{length / step:.3g}"
        )
    _, starts, counts = np.unique(time // length, return_index=True, return_counts=True)
    whole = counts >= round(length / step)
    if not whole.any():
        raise ValueError(f"the data has no complete period of {span}")

    unit, factor, doubts = data.value_unit, 1.0, list[str]()
    if statistic == "sum":
        unit, factor, doubts = _unit_of_sum(data, round(length / step))

    def combine(first: int, block: np.ndarray) -> np.ndarray:
        found = _STATISTICS[statistic].reduceat(block, starts, axis=1)
        # Rounding would split the ties between equal totals, and so change their ranks.
        found = found.astype(np.float32) if statistic in ("sum", "mean") else found
        return (found / counts if statistic == "mean" else found * np.float64(factor))[:, whole]

    times = None if data._times is None else data._times[starts[whole]]
    notes = (f"{np.sum(~whole)} incomplete periods of {span} were left out.",) * (not whole.all())
    periods = replace(
        data,
        _store=data._store.map_columns(int(whole.sum()), combine),
        _times=times,
        value_unit=unit,
        notes=data.notes + notes,
    )
    return periods, doubts

"""How an objective responds to errors in the margins.

Estimated margins give the log value y + e_i(y) at site i in place of y. That moves the values of
the events, and also which rows are events. But the gradient has a mean of zero at every threshold,
and under any weights of the score, so the second effect can be had from the events as well.
Parts that are free of the parameters are left out: only differences between models are used.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class MarginSensitivity:
    """The objective changes by the sum of derivative * e_site(level). The arrays broadcast."""

    site: np.ndarray
    level: np.ndarray  # on the log Pareto scale
    derivative: np.ndarray
    to_slope: bool = False  # then the slope of e at that level stands in place of e


class Sensitivities(NamedTuple):
    """Each event's loss, and all the ways in which their sum depends on the margins."""

    losses: np.ndarray
    parts: list[MarginSensitivity]

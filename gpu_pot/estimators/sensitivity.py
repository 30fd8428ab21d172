"""How an objective responds to errors in the margins.

Estimated margins give the log value y + e_i(y) at site i in place of y. That moves the values of
the events, and also which rows are events. But the gradient has a mean of zero at every threshold,
and under any weights of the score, so the second effect can be had from the events as well.
Parts that are free of the parameters are left out: only differences between models are used.
"""

from dataclasses import dataclass

import numpy as np

from ..data.events import Events


@dataclass
class Pull:
    """The objective changes by the sum of size * e_site(level). The arrays broadcast together."""

    site: np.ndarray
    level: np.ndarray
    size: np.ndarray
    on_slope: bool = False  # then the derivative of e stands in its place


Response = tuple[np.ndarray, list[Pull]]  # each event's term, and the pulls on their sum


def spectral_response(events: Events, terms: np.ndarray, d_values: np.ndarray) -> Response:
    """Rows that cross the threshold are like the events moved down to it, and as many for each
    unit of the log risk."""
    shares = events.risk.shares(events.y - events.log_threshold)
    crossing = Pull(events.groups, events.y - events.level[:, None], terms[:, None] * shares)
    return terms, [Pull(events.groups, events.y, d_values), crossing]


def score_response(
    events: Events, terms: np.ndarray, d_values: np.ndarray, d_stretch: np.ndarray
) -> Response:
    """The weights at the wrong values are valid ones too, so hold them. Only their derivatives
    are then wrong, by the factor 1 + e', which gives `d_stretch`."""
    sites, y = events.groups, events.y
    return terms, [Pull(sites, y, d_values), Pull(sites, y, d_stretch, on_slope=True)]

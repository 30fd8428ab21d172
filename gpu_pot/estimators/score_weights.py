"""The gradient score's weights w, which vanish on the boundary of the region of events.

With c = 1 - exp(1 - r(x / u)), and m the level of a flat field on the threshold, they are

    w1   w_i = x_i c
    w2   w_i = x_i c (1 - exp(-3 x_i / m))

Both differ from the paper's printed forms, which are biased. docs/paper.md has the evidence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backends import get_backend
from ..backends.host import in_threads
from ..data.events import Events
from .estimator import Weights

_LARGEST_LOG = 7  # of a risk or a value: beyond it, exp(-x) is 0 in floating point
_DIFFERENCE_STEP = 1e-5  # relative, in a value
_NEAR_ZERO = 1e-6  # of the largest v, which v may be on the boundary
_VALUES_AT_ONCE = 1 << 18  # which keeps the temporary arrays small
_EVENTS_TRIED = 3  # on the boundary, among those with fewest gaps and again with most


class ScoreWeights(NamedTuple):
    """With v = w / x and d = dw / dx, the two factors in the score. They are 0 at missing sites."""

    square: np.ndarray  # v^2
    cross: np.ndarray  # 2 v d

    @classmethod
    def of(cls, events: Events, v: np.ndarray, d: np.ndarray) -> "ScoreWeights":
        """Makes the factors from v and d, which are (N, I)."""
        weight = events.weight[:, None]
        square = v * weight
        cross = square * d
        cross *= 2
        square *= v
        missing = np.isnan(events.y)
        square[missing] = cross[missing] = 0
        return cls(square, cross)


def _w1(events: Events) -> tuple[np.ndarray, np.ndarray]:
    risk = np.exp(np.minimum(events.log_risk, _LARGEST_LOG))[:, None]
    c = -np.expm1(1 - risk)
    d = events.risk.shares(events.y - events.log_threshold) * (np.exp(1 - risk) * risk)
    d += c
    return np.broadcast_to(c, d.shape), d


def _w2(events: Events) -> tuple[np.ndarray, np.ndarray]:
    c, d = _w1(events)
    log_over_m = events.y - events.log_threshold + events.risk.log_flat(events.y.shape[1])
    height = 3 * np.exp(np.minimum(log_over_m, _LARGEST_LOG))
    damping = -np.expm1(-height)
    return c * damping, damping * d + c * height * np.exp(-height)


# Each gives v and d.
BUILT_IN = {"w1": _w1, "w2": _w2}


class _OwnWeights:
    """A user's weight function, at the thresholds of some events."""

    def __init__(
        self, events: Events, function: Callable[[np.ndarray, np.ndarray], ArrayLike]
    ) -> None:
        self._events = events
        self._function = function
        self._gap_counts = np.isnan(events.y).sum(axis=1)
        # An event with gaps was selected against a scaled threshold, so w must vanish there.
        unscaled = events.risk.log(get_backend("numpy"), events.y - events.log_threshold)
        log_scaling = np.where(self._gap_counts > 0, unscaled - events.log_risk, 0)
        self._thresholds = np.exp(events.log_threshold + log_scaling[:, None])

    def _call(self, x: np.ndarray, event: int) -> np.ndarray:
        """Gives a row of weights, and a second of their derivatives if the function gave those."""
        result = np.asarray(self._function(x.copy(), self._thresholds[event].copy()), dtype=float)
        right_shape = result.shape in ((len(x),), (2, len(x)))
        if not right_shape or not np.all(np.isfinite(result[..., ~np.isnan(x)])):
            raise ValueError(
                f"the weight function must give {len(x)} finite weights, or those and their "
                "derivatives. Where data has gaps it must skip NaN, as numpy.nansum does"
            )
        return result.reshape(-1, len(x))

    def _derivatives(self, x: np.ndarray, event: int) -> np.ndarray:
        factor = 1 + _DIFFERENCE_STEP
        derivatives = np.zeros(len(x))
        for site in np.flatnonzero(~np.isnan(x)):
            move = np.where(np.arange(len(x)) == site, factor, 1)
            rise = self._call(x * move, event)[0, site] - self._call(x / move, event)[0, site]
            derivatives[site] = rise / (x[site] * (factor - 1 / factor))
        return derivatives

    def _check_boundary(self, x: np.ndarray, v: np.ndarray) -> None:
        allowed = _NEAR_ZERO * np.nanmax(np.abs(v))
        by_gaps = np.argsort(self._gap_counts, kind="stable")
        for event in {*by_gaps[:_EVENTS_TRIED], *by_gaps[-_EVENTS_TRIED:]}:
            on_boundary = x[event] * np.exp(-self._events.log_risk[event])
            if np.any(np.abs(self._call(on_boundary, event)[0] / on_boundary) > allowed):
                raise ValueError(
                    "the weight function must be zero where r(x / u) = 1, or the estimates are "
                    "biased"
                )

    def evaluate(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives v and d."""
        x = np.exp(self._events.y)
        if np.any(x == 0):
            raise ValueError(
                "a weight function needs x, which underflows in these events: use w1 or w2"
            )
        v = np.zeros(x.shape)
        d = np.zeros(x.shape)
        for event, values in enumerate(x):
            result = self._call(values, event)
            v[event] = result[0] / values
            d[event] = result[1] if len(result) == 2 else self._derivatives(values, event)
        self._check_boundary(x, v)
        return v, d


def check_weights(weights: object) -> None:
    """Refuses anything but a function, or the name of built-in weights."""
    if not callable(weights) and not (isinstance(weights, str) and weights in BUILT_IN):
        raise ValueError(f"unknown weights {weights!r}: give 'w1', 'w2' or a function of (x, u)")


def score_weights(events: Events, weights: Weights) -> ScoreWeights:
    """Gives the score's factors for these events, from a name or from a user's function."""
    if not isinstance(weights, str):
        return ScoreWeights.of(events, *_OwnWeights(events, weights).evaluate())
    whole = ScoreWeights(np.empty(events.y.shape), np.empty(events.y.shape))
    at_once = max(_VALUES_AT_ONCE // events.y.shape[1], 1)

    def fill(first: int) -> None:
        part = slice(first, first + at_once)
        some = events.take(part)
        whole.square[part], whole.cross[part] = ScoreWeights.of(some, *BUILT_IN[weights](some))

    for _ in in_threads(fill, range(0, len(events), at_once)):
        pass  # each part writes its own rows
    return whole

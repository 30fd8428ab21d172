"""The gradient score's weights w, which vanish on the boundary of the region of events."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import get_backend
from ..data.events import Events


def check_weights(weights: Any) -> None:
    if not callable(weights) and not (isinstance(weights, str) and weights in ("w1", "w2")):
        raise ValueError(f"unknown weights {weights!r}: give 'w1', 'w2' or a function of (x, u)")


def _built_in(events: Events, name: str) -> tuple[np.ndarray, np.ndarray]:
    scaled, risk = events.y - events.log_threshold, np.exp(np.minimum(events.level, 7))[:, None]
    c = -np.expm1(1 - risk)
    slope = c + np.exp(1 - risk) * risk * events.risk.shares(scaled)
    if name == "w1":
        return np.broadcast_to(c, slope.shape), slope
    # 3 x / m, where m is the level of a flat field on the threshold.
    height = 3 * np.exp(np.minimum(scaled + events.risk.log_flat(scaled.shape[1]), 7))
    damping = -np.expm1(-height)
    return c * damping, damping * slope + c * height * np.exp(-height)


def _own(events: Events, function: Callable[..., Any]) -> tuple[np.ndarray, np.ndarray]:
    size, step, gaps = events.y.shape[1], 1e-5, np.isnan(events.y).sum(axis=1)
    # An event with gaps was selected against a scaled threshold, so its weight must vanish there.
    scaling = events.risk.log(get_backend("numpy"), events.y - events.log_threshold) - events.level
    u = np.exp(events.log_threshold + np.where(gaps > 0, scaling, 0)[:, None])

    def call(x: np.ndarray, n: int) -> np.ndarray:
        found = np.asarray(function(x, u[n].copy()), dtype=float)
        if found.shape not in ((size,), (2, size)) or not np.all(
            np.isfinite(found[..., ~np.isnan(x)])
        ):
            raise ValueError(
                f"the weight function must give {size} finite weights, or those and their "
                "derivatives. Where data has gaps it must skip NaN, as numpy.nansum does"
            )
        return found.reshape(-1, size)

    x, out = np.exp(events.y), np.zeros((2, *events.y.shape))
    if np.any(x == 0):
        raise ValueError(
            "a weight function needs x, which underflows in these events: use w1 or w2"
        )
    for n, event in enumerate(x):
        found = call(event.copy(), n)
        out[: len(found), n] = found
        for i in np.flatnonzero(~np.isnan(event)) if len(found) == 1 else ():
            move = 1 + step * (np.arange(size) == i)
            out[1, n, i] = (call(event * move, n) - call(event / move, n))[0, i] / (
                event[i] * (1 + step - 1 / (1 + step))
            )
    by_gaps, allowed = np.argsort(gaps, kind="stable"), 1e-6 * np.nanmax(np.abs(out[0] / x))
    for n in {*by_gaps[:3], *by_gaps[-3:]}:
        edge = x[n] * np.exp(-events.level[n])
        if np.any(np.abs(call(edge, n)[0] / edge) > allowed):
            raise ValueError(
                "the weight function must be zero where r(x / u) = 1, or the estimates are biased"
            )
    return out[0] / x, out[1]


def score_weights(events: Events, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """v^2 and 2 v d, with v = w / x and d = dw / dx. Both are zero at missing sites.

    `weights` is a name, a user's function, or v and d themselves.
    """
    if not isinstance(weights, tuple):
        weights = _own(events, weights) if callable(weights) else _built_in(events, weights)
    v, d = weights
    seen, weight = ~np.isnan(events.y), events.weight[:, None]
    return np.where(seen, v * v, 0) * weight, np.where(seen, 2 * v * d, 0) * weight

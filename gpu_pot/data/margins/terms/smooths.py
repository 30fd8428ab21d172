"""The smooth terms of a formula: splines in one or more covariates, and seasonal cycles."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special
from scipy.spatial.distance import cdist

from ....probability.neighbours import max_min_order

_KNOTS_PER_COVARIATE = 5  # by default


def _radial(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    distance = cdist(points, knots)
    return distance**3 if points.shape[1] == 1 else special.xlogy(distance**2, distance)


def spline(*covariates: ArrayLike, k: int | None = None, _state: dict) -> dict[int, np.ndarray]:
    """Gives the k - 1 columns of a thin plate spline with k evenly spread knots, less its constant.

    In one covariate it is a natural cubic spline, which goes on as a straight line beyond its
    knots. formulaic keeps `_state` from the fit, for use at new covariates.
    """
    points = np.column_stack(covariates).astype(float)
    if not _state:
        _state["centre"] = points.mean(axis=0)
        _state["spread"] = np.maximum(points.std(axis=0), 1e-300)
    points = (points - _state["centre"]) / _state["spread"]
    if "knots" not in _state:
        distinct = np.unique(points, axis=0)
        count = _KNOTS_PER_COVARIATE * len(covariates) if k is None else k
        if not len(covariates) + 1 < count <= len(distinct):
            raise ValueError(
                f"k must be from {len(covariates) + 2} to {len(distinct)}, not {count}"
            )
        _state["knots"] = distinct[max_min_order(distinct)[:count]]
    knots = _state["knots"]

    # The weights of the radial functions must leave constants and straight lines to the others.
    flat = np.column_stack([np.ones(len(knots)), knots])
    free_weights = linalg.qr(flat)[0][:, flat.shape[1] :]
    columns = np.column_stack([points, _radial(points, knots) @ free_weights])
    return dict(enumerate(columns.T, 1))


def harmonics(season: ArrayLike, k: int = 1) -> dict[str, np.ndarray]:
    """Gives the first k sines and cosines of a covariate whose cycle has the length 1."""
    angle = 2 * np.pi * np.asarray(season, dtype=float)
    if np.ptp(angle) > 2 * np.pi:
        raise ValueError(
            "its covariate must run from 0 to 1 in a cycle, as season or month / 12 do"
        )
    waves = {}
    for cycles in range(1, k + 1):
        waves[f"sin {cycles}"] = np.sin(cycles * angle)
        waves[f"cos {cycles}"] = np.cos(cycles * angle)
    return waves

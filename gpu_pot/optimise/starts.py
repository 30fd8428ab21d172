"""Starting values, from the empirical extremogram."""

import contextlib
import math

import numpy as np
from scipy.optimize import least_squares

from ..data.extremogram import Extremogram
from ..processes.process import Model
from .transform import Chart, canonical, typical_distance

_PAIRS = 3000


def from_extremogram(model: Model, pairs: Extremogram, sites: np.ndarray) -> Model:
    """Fills in the parameters that have no value, by least squares on the pairs' probabilities."""
    names = [name for name, value in model.params.items() if value is None]
    typical = {name: model.ranges[name].typical for name in names}
    if "scale" in typical and (
        model.variogram.scales_distance or model.ranges["scale"].high == math.inf
    ):
        typical["scale"] = typical_distance(sites) / 3 + max(model.ranges["scale"].low, 0)
    guess = model.replace(**typical)
    if not names or not len(pairs.both):
        return guess
    some = slice(None, None, -(-len(pairs.both) // _PAIRS))
    lags = pairs.lags[some] if "ratio" in model.params else pairs.distances[some]
    observed, weight = (
        pairs.both[some] / pairs.single[some],
        np.sqrt(pairs.single[some] / pairs.single.mean()),
    )
    chart = Chart(guess, names, sites)
    origin = chart.point(guess)

    def misfit(x: np.ndarray) -> np.ndarray:
        errors = np.ones(len(observed))
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            errors = np.nan_to_num(chart.model(x).conditional_exceedance(lags) - observed, nan=1)
        # A slight pull to the guess settles what the pairs do not.
        return np.concatenate([errors * weight / math.sqrt(len(errors)), 0.003 * (x - origin)])

    guess.conditional_exceedance(lags[:1])  # lets a fault in the model itself be seen
    # Offset by one, since the solver sizes its first step by the norm of its start.
    best = least_squares(
        lambda x: misfit(x + origin - 1), np.ones(len(origin)), xtol=1e-4, ftol=1e-6, max_nfev=60
    )
    found = chart.model(chart.inside(chart.model(best.x + origin - 1)))
    return canonical(found, [name for name in model.params if name not in names])


def scattered(
    model: Model, names: list[str], sites: np.ndarray, count: int, seed: int
) -> list[Model]:
    """The model, and further starts around it."""
    chart, rng = Chart(model, names, sites), np.random.default_rng(seed)
    moves = rng.normal(scale=0.7, size=(count - 1, len(names)))
    return [
        model,
        *(chart.model(chart.from_plain(chart.plain(chart.inside(model)) + move)) for move in moves),
    ]

"""Starting values, from the empirical extremogram."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from ..data.events import Events
from ..data.extremogram import Extremogram, extremogram
from ..data.standardising import Standardised
from ..processes.process import Process
from ..processes.vetting import vet
from .transform import ParameterTransform

_LEAST_LEVEL_OF_RANKS = 10  # on the unit Pareto scale: lower ranks are not extreme
_MOST_PAIRS = 3000
_PENALTY = 0.003  # draws the start slightly to the guess, which settles what the pairs do not
_SCATTER = 0.7  # the standard deviation of further starts, on the free scales


def extremogram_of(values: Standardised, events: Events) -> Extremogram:
    """Counts joint exceedances at the level that a site has in a flat event on the threshold."""
    level = math.exp(events.log_threshold.mean() - events.risk.log_flat(len(events.sites)))
    least_level = _LEAST_LEVEL_OF_RANKS if values.from_ranks else 1
    return extremogram(values.logs, events.sites, max(level, least_level))


def from_extremogram(model: Process, pairs: Extremogram, sites: np.ndarray) -> Process:
    """Fills in the parameters that have no value, by least squares on the pairs' probabilities."""
    names = [name for name, value in model.params.items() if value is None]
    guess = model.replace(**{name: model.parameters[name].start(sites) for name in names})
    # Outside the search below, which would take a fault in the formula for a bad value.
    vet(guess.variogram, sites)
    guess.variogram.between(sites[0], sites[1])
    if not names or not len(pairs.both):
        return guess

    some = slice(None, None, math.ceil(len(pairs.both) / _MOST_PAIRS))
    first = pairs.first[some]
    second = pairs.second[some]
    observed = pairs.both[some] / pairs.single[some]
    weight = np.sqrt(pairs.single[some] / pairs.single.mean())
    transform = ParameterTransform(guess, names, sites)
    origin = transform.point(guess)

    def residuals(point: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                fitted = transform.model(point).exceedance_between(
                    first, second, pairs.usable_level
                )
            errors = np.nan_to_num(fitted - observed, nan=1)
        except ValueError:
            errors = np.ones(len(observed))
        misfit = errors * weight / math.sqrt(len(errors))
        return np.concatenate([misfit, _PENALTY * (point - origin)])

    # The coordinates are offset to start at 1, since the solver sizes its first step by their norm.
    solution = least_squares(
        lambda offset: residuals(offset + origin - 1),
        np.ones(len(origin)),
        xtol=1e-4,
        ftol=1e-6,
        max_nfev=60,
    )
    best = transform.model(solution.x + origin - 1)
    return transform.reported_model(transform.point_inside(best))


def scattered_starts(
    model: Process, names: Sequence[str], sites: np.ndarray, count: int, seed: int
) -> list[Process]:
    """Gives the model, and further starts around it, to make `count` in all."""
    if count == 1:
        return [model]
    transform = ParameterTransform(model, names, sites)
    centre = transform.to_free(transform.point_inside(model))
    moves = np.random.default_rng(seed).normal(scale=_SCATTER, size=(count - 1, len(names)))
    return [model, *(transform.model(transform.from_free(centre + move)) for move in moves)]

"""Turns normal errors of a tail into replicates that lean as its likelihood does.

A record that happens to lack very large values gives a low shape, and looks sure of it. So the
truth lies far above the estimate more often than far below. Normal errors ignore that: from 90
excesses, their 95% intervals lie under a high return level one time in eight.

These are the two terms of second order in the shape's error. Both grow as the shape falls, like
the bias of its estimate, (1 + shape) (3 + shape) / (n (1 + 3 shape)) from n excesses. Their sizes
were set on simulated tails with 25 to 300 excesses and shapes from -0.25 to 0.35.
"""

import numpy as np

from . import gpd

_BIAS = 3.0
_MOST_BIAS = 0.75  # standard errors
_CURVATURE = 1.25
_LEAST_SHAPE = -0.15  # under which the terms grow no more


def leaning_tail(
    scale: np.ndarray,
    shape: np.ndarray,
    log_scale_error: np.ndarray,
    shape_error: np.ndarray,
    shape_variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the scale and the shape of the replicate that has these errors, to first order."""
    # In this unit, an error of the shape has the variance 1 / n at any shape.
    unit = 1 + gpd.regular(shape)
    error = shape_error / unit
    stderr = np.sqrt(shape_variance) / unit
    growth = 1 / (1 + 3 * np.maximum(shape, _LEAST_SHAPE))

    unbiased = error + stderr * np.minimum(_BIAS * growth * stderr, _MOST_BIAS)
    stretch = 1 + _CURVATURE * growth * np.abs(unbiased)
    leaning = np.where(unbiased > 0, unbiased * stretch, unbiased / stretch)

    # The data fix scale * (1 + shape) apart from the shape, so that product keeps its own error.
    new_scale = scale * np.exp(log_scale_error + error) / np.maximum(1 + leaning, 0.1)
    return new_scale, np.clip(shape + unit * leaning, *gpd.SHAPES)

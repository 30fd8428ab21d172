"""Allows for the error of coordinates and times that were stored as floating-point numbers."""

import numpy as np

_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
_ROUND_SECONDS = (86400, 3600, 1800, 900, 600, 300, 60, 10, 1)  # the units of round times
_MOST_SECONDS = 200  # the largest error: float32 days since 1850 are off by up to 169 s
_MOST_SHARE = 0.3  # the largest error, as a share of the round unit


def coordinate_slack(values: np.ndarray, degrees: bool) -> float:
    """Gives how far a coordinate may lie from the number that it stands for.

    Any coordinate may have been float32 on its way here, and a longitude may have run to 360. The
    slack stays well under a cell's width.
    """
    distinct = np.unique(values[np.isfinite(values)])
    size = 360 if degrees else 2 * np.abs(distinct).max(initial=0)
    spacing = np.median(np.diff(distinct)) if len(distinct) > 1 else np.inf
    return float(min(_FLOAT32_EPSILON * size, spacing / 4))


def time_errors(seconds: np.ndarray) -> np.ndarray:
    """Gives how far each time lies from the round one that it stands for, in seconds.

    As a fraction of a day, 01:00 may come back as 00:59:59.999, or from float32 as 00:59:03. Times
    are taken to be round only if they all scatter about the multiples of one unit.
    """
    no_errors = np.zeros(len(seconds))
    if not np.any(seconds % 5):
        return no_errors
    n_distinct = len(np.unique(np.rint(seconds)))
    for unit in _ROUND_SECONDS:
        multiples = np.rint(seconds / unit)
        errors = seconds - unit * multiples
        worst = np.abs(errors).max()
        near = worst <= min(_MOST_SHARE * unit, _MOST_SECONDS)
        # The same offset at every step is a real one, as of a gauge that reports at two past.
        scattered = worst < 1 or abs(errors.mean()) <= np.ptp(errors)
        if near and scattered and len(np.unique(multiples)) == n_distinct:
            return errors
    return no_errors

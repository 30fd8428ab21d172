"""Sets a model's chance of joint exceedance beside the record's, over a ladder of levels.

With p the chance that one site passes the level T, and chi the chance that another then does too,

    index(T) = 2 - log(1 - 2 p + p chi) / log(1 - p)

is the same at every level for max-stable data, and tends to chi. Dependence fades where it falls
with log T. All the counts are pooled over pairs, and the errors come from leaving out each part of
the record in turn.

References
----------
Coles, S., Heffernan, J. and Tawn, J. (1999). Dependence measures for extreme value analyses.
Extremes 2, 339-365.
"""

import math
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from scipy import special

from ..data.joint_counts import JointCounts
from ..processes.process import Process
from .levels import one_in

if TYPE_CHECKING:
    import pandas as pd

_SLOPE_ERRORS = 2.5  # standard errors, by which the index's slope must differ from the model's
_DRIFT_ERRORS = 3  # the same for a fading model, which can be wrong in either direction
_WORTH_SAYING = 1.1  # the least factor by which a model is then off
_MISFIT_FACTOR = 1.35  # any other misfit must be this large
_MISFIT_ERRORS = 3  # and this many standard errors
_LARGEST_LOG_ERROR = 0.35  # of an observed chance that is quoted


class LadderCheck(TypedDict):
    """The chance that a site passes a level given that another does. Lists go by level."""

    level: list[float]  # on the unit Pareto scale
    observed: list[float]
    stderr: list[float]
    fitted: list[float]
    parts: int  # of the record
    fading_score: float  # the index's slope in log T less the model's, in standard errors


def _without_each_part(counts: np.ndarray) -> np.ndarray:
    """Gives the totals of counts (..., parts): the whole first, and then without each part."""
    total = counts.sum(axis=-1, keepdims=True)
    return np.concatenate([total, total - counts], axis=-1)


def _jackknife_error(values: np.ndarray) -> np.ndarray:
    without_parts = values[..., 1:]
    return np.sqrt((without_parts.shape[-1] - 1) * without_parts.var(axis=-1))


def _index(p: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return 2 - np.log1p(p * (chance - 2)) / np.log1p(-p)


def pair_chances(model: Process, counts: JointCounts, levels: np.ndarray) -> np.ndarray:
    """Gives the model's chances for the counted pairs, as (levels, pairs)."""
    semivariogram = model.variogram.between(counts.first, counts.second)
    return np.array([model.exceedance_at(semivariogram, level) for level in levels])


def pooled_chances(model: Process, counts: JointCounts) -> np.ndarray:
    """Gives the model's chance at each level, pooled over the pairs as the record's is."""
    exceedances = counts.single.sum(axis=1)
    return np.average(pair_chances(model, counts, counts.levels), axis=1, weights=exceedances)


def ladder_check(counts: JointCounts, model: Process) -> LadderCheck:
    """Summarises the record's counts, and the model's chances for the same pairs."""
    observed = _without_each_part(counts.observed.sum(axis=-1))
    single = np.maximum(_without_each_part(counts.single.sum(axis=-1)), 0.5)
    both = _without_each_part(counts.both.sum(axis=-1))
    chance = both / single
    p = np.minimum(single / np.maximum(observed, 1), 0.49)
    fitted = pooled_chances(model, counts)
    index = _index(p, chance)
    if model.fades:  # an r-Pareto process stands for max-stable data too, whose index is flat
        index -= _index(p, fitted[:, None])

    # Each level counts in proportion to its exceedances.
    weight = single[:, 0]
    log_levels = np.log(counts.levels)
    slope = (weight * (log_levels - np.average(log_levels, weights=weight))) @ index
    return {
        "level": counts.levels.tolist(),
        "observed": chance[:, 0].tolist(),
        "stderr": _jackknife_error(chance).tolist(),
        "fitted": fitted.tolist(),
        "parts": len(counts.observed),
        "fading_score": float(slope[0] / max(_jackknife_error(slope), 1e-12 * weight.sum())),
    }


def intervals(check: LadderCheck) -> tuple[np.ndarray, np.ndarray]:
    """Gives 95% intervals for the observed chances, which are symmetric in their logs."""
    observed = np.array(check["observed"])
    log_error = np.array(check["stderr"]) / np.maximum(observed, 1e-300)
    factor = np.exp(special.stdtrit(check["parts"] - 1, 0.975) * log_error)
    return observed / factor, np.minimum(observed * factor, 1)


def ladder_frame(check: LadderCheck | None) -> "pd.DataFrame":
    """Gives the check as the table that `Fit.joint_table` describes."""
    import pandas as pd

    if check is None:
        raise ValueError(
            "this fit has no check by level: that needs about 350 time steps, and a fit from an "
            "early release lacks it"
        )
    low, high = intervals(check)
    columns = {"level": check["level"], "observed": check["observed"], "low": low, "high": high}
    return pd.DataFrame(columns | {"fitted": check["fitted"]})


def _in_words(check: LadderCheck, step: int) -> str:
    observed = check["observed"][step]
    fitted = check["fitted"][step]
    verb = "overstates" if fitted > observed else "understates"
    factor = max(fitted, observed) / max(min(fitted, observed), 1e-300)
    return (
        f"at the {one_in(check['level'][step])} level the model {verb} the chance of joint "
        f"exceedance {factor:.1f} times ({fitted:.2g}, against {observed:.2g} in the record)"
    )


def about_ladder(check: LadderCheck | None, model: Process, threshold: float) -> list[str]:
    """Says how the record contradicts the model, if it does. `threshold` is a typical site's."""
    if check is None:
        return []
    observed = np.maximum(check["observed"], 1e-300)
    log_ratio = np.log(np.maximum(check["fitted"], 1e-300) / observed)
    log_error = np.maximum(np.array(check["stderr"]) / observed, 1e-12)
    well_known = np.flatnonzero((log_error < _LARGEST_LOG_ERROR) & (observed > 1e-300))
    if not len(well_known):
        return []

    top = well_known[-1]
    is_falling = check["fading_score"] < -_SLOPE_ERRORS
    if not model.fades and is_falling and log_ratio[top] > math.log(_WORTH_SAYING):
        return [
            f"Dependence fades in this record, and the model's cannot: {_in_words(check, top)}, "
            "and it gets worse for rarer events. Use model='auto' (--model auto)."
        ]
    drifts = check["fading_score"] * -np.sign(log_ratio[top]) > _DRIFT_ERRORS
    if model.fades and drifts and abs(log_ratio[top]) > math.log(_WORTH_SAYING):
        return [
            f"Dependence fades {'faster' if is_falling else 'more slowly'} in this record than in "
            f"the model: {_in_words(check, top)}, and it gets worse for rarer events. Fit with a "
            "threshold near the levels that matter, and do not go far beyond them."
        ]

    # The model makes no claim under its threshold.
    claimed = well_known[np.array(check["level"])[well_known] >= threshold]
    allowed = np.maximum(math.log(_MISFIT_FACTOR), _MISFIT_ERRORS * log_error)
    contradicted = claimed[np.abs(log_ratio[claimed]) > allowed[claimed]]
    if not len(contradicted):
        return []
    return [
        f"The record contradicts the model: {_in_words(check, contradicted[-1])}. Try another "
        "model, variogram or threshold."
    ]

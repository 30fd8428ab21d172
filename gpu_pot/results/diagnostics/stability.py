"""A fit's estimates at higher thresholds, which should not drift."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...dependence.sites import host_numbers
from ...doubts import warn
from ...hints import FilePath, ProgressChoice
from ...optimise.progress import Progress
from ...optimise.refits import Refit, at_thresholds, runner_for
from ...optimise.tasks import Executor
from ..checks import StabilityRow
from ..record import FitRecord
from .notes import about_estimate

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_FACTORS = [1.0, 1.5, 2.25, 3.5, 5.0]


def _checked_factors(factors: Sequence[float]) -> list[float]:
    numbers = [float(factor) for factor in host_numbers(factors, "factors").ravel()]
    if not all(1 <= number < math.inf for number in numbers) or len(set(numbers)) < len(numbers):
        raise ValueError("factors must be distinct and at least 1: fit again for a lower threshold")
    return numbers


def _widening(fit: FitRecord) -> dict[str, float]:
    """Gives the fit's standard errors over those of the sandwich with known margins.

    A refit has only the events, so it borrows this: both errors grow alike as events get fewer.
    """
    estimate = fit._estimate
    whole = estimate.standard_errors(fit._covariance)
    given_margins = estimate.standard_errors(estimate.covariance)
    return {name: whole[name] / given_margins[name] for name in whole if whole[name] > 0}


def _row(fit: FitRecord, refit: Refit) -> StabilityRow:
    estimate = refit.estimate
    model = fit.model.replace(**estimate.params)
    widening = _widening(fit)
    errors = estimate.standard_errors(estimate.covariance)
    errors = {name: error * widening.get(name, 1) for name, error in errors.items()}
    unidentified = model.unidentified(errors)
    row: StabilityRow = {
        "threshold": refit.factor * float(np.mean(fit.threshold)),
        "n_events": refit.event_count,
        "converged": about_estimate(estimate, model, errors).converged,
    }
    for name in fit.stderr:
        # An angle that has gone round is no drift.
        parameter = model.parameters[name]
        row[name] = parameter.nearest_equivalent(estimate.params[name], fit.params[name])
        error = errors.get(name, math.nan)
        row[f"{name}_stderr"] = None if math.isnan(error) or name in unidentified else error
    return row


def stability_frame(
    fit: FitRecord,
    factors: Sequence[float] | None,
    executor: Executor | None,
    checkpoint: FilePath | None,
    progress: ProgressChoice,
) -> "pd.DataFrame":
    """Does the work of `Fit.stability`, which describes the arguments."""
    import pandas as pd

    if factors is not None or "stability" not in fit._checks:
        if fit._problem is None:
            raise ValueError("a saved fit has no events to refit: call stability() before saving")
        wanted = _DEFAULT_FACTORS if factors is None else _checked_factors(factors)
        with Progress(progress) as shown:
            runner = runner_for(fit._problem, fit.settings["run"], shown, executor, checkpoint)
            refits = at_thresholds(runner, fit._estimate, wanted)
        omitted = sorted(set(wanted) - {refit.factor for refit in refits})
        if omitted and factors is not None:
            listed = ", ".join(f"{factor:g}" for factor in omitted)
            warn(f"too few events pass {listed} times the threshold, so the table omits that")
        fit._checks["stability"] = [_row(fit, refit) for refit in refits]
    return pd.DataFrame(fit._checks["stability"]).replace({None: math.nan}).infer_objects()

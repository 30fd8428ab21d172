"""Puts a `Fit` together from the stages of the pipeline, with its warnings and its checks."""

from dataclasses import dataclass

import numpy as np

from .._version import __version__
from ..data.dataset import Dataset
from ..data.extremogram import Extremogram
from ..data.joint_counts import count_jointly, ladder_of_levels
from ..data.standardising import Standardised
from ..data.years import Years
from ..estimators.choice import Selection
from ..margin_choice import FittedMargins
from ..optimise.problem import Estimate, FitProblem
from ..options import FitOptions, Specification
from ..processes.process import Process
from ..uncertainty.covariance import Uncertainty, clustering, deviations_by_part
from . import checks
from .comparison import Comparison, about_comparison
from .diagnostics import notes, realism
from .fit import Fit
from .kept_rows import keep_rows
from .ladder import about_ladder, ladder_check
from .settings import Settings


@dataclass(frozen=True)
class Stages:
    """What each stage of a fit gave, in the order in which they ran."""

    options: FitOptions
    data: Dataset
    years: Years
    parts: np.ndarray  # each row's part of the record
    margins: FittedMargins
    comparison: Comparison | None
    specification: Specification
    selection: Selection
    extremogram: Extremogram
    problem: FitProblem
    estimate: Estimate
    about_starts: list[str]
    uncertainty: Uncertainty

    @property
    def values(self) -> Standardised:
        return self.margins.values


def _cautions(stages: Stages, model: Process, kept: checks.Checks) -> list[str]:
    """Gives the warnings that leave a fit converged."""
    asked = stages.options.for_events
    values = stages.values
    selection = stages.selection
    level = float(np.median(selection.site_thresholds))
    cautions = about_ladder(kept.get("ladder"), model, level)
    cautions += [*about_comparison(stages.comparison), *stages.about_starts]
    if asked.threshold is not None or asked.quantile is not None:
        cautions += notes.about_threshold(selection.site_thresholds, values)
    cautions += notes.about_ties(selection.events, selection.estimator, values)
    cautions += notes.about_event_count(selection.events)
    if not stages.options.allows_for_storms:
        cautions += notes.about_storms(selection.events, stages.data.shape[0])
    cautions += notes.about_rounding(model, stages.data.sites, values.rounding, max(level, 2))
    return [*cautions, *stages.margins.cautions, *stages.uncertainty.notes, *stages.data.notes]


def _span_in_words(span: object) -> str | None:
    if span is None:
        return None
    return str(span) if np.asarray(span).ndim == 0 else "labels"


def _settings(stages: Stages) -> Settings:
    options = stages.options
    data = stages.data
    estimator = stages.selection.estimator
    weights = estimator.options.weights
    group_count, group_size = stages.selection.events.groups.shape
    points = stages.estimate.points
    return {
        "weights": weights if isinstance(weights, str) else "custom",
        "likelihood": estimator.options.likelihood,
        "quantile": options.for_events.quantile,
        "block": _span_in_words(options.for_events.block),
        "decluster": _span_in_words(options.for_events.decluster),
        "stderr": options.stderr,
        "seed": options.seed,
        "description": str(estimator),
        "reason": stages.selection.reason,
        "neighbors": estimator.options.neighbors,
        "groups": group_count,
        "group_size": group_size,
        "fixed": list(stages.specification.held),
        "errors": stages.uncertainty.description,
        "degrees_of_freedom": stages.uncertainty.degrees_of_freedom,
        "points": None if points is None else round(points),
        "run": options.run(stages.specification.model),
        "rows": data.shape[0],
        "step": None if data._times is None else data._times.step_in_words,
        "steps_per_year": stages.years.steps_per_year,
        "about_years": stages.years.doubts,
        "window": data._window,
        "missing": stages.values.missing_share,
        "value_unit": data.value_unit,
        "version": __version__,
    }


def _checks(stages: Stages, model: Process) -> checks.Checks:
    values = stages.values
    selection = stages.selection
    kept: checks.Checks = {
        "exceedance": checks.exceedance_check(stages.extremogram, model),
        "events": checks.largest_events(stages.data, values.logs, selection.events),
        "margins": checks.marginal_check(stages.data, values.margins),
        "about_margins": stages.margins.cautions,
        "given_margins": stages.uncertainty.given_margins,
        "signature": checks.signature(selection.events, selection.estimator),
        "log_flat_risk": selection.log_flat_risk,
        "record": realism.record_shares(values, selection.events, selection.site_thresholds),
    }
    levels = ladder_of_levels(values, float(selection.threshold.max()))
    counts = count_jointly(values, stages.data.sites, selection.blocks, levels)
    if counts is not None:
        kept["ladder"] = ladder_check(counts, model)
    if stages.comparison is not None:
        kept["comparison"] = stages.comparison
    return kept


def assemble(stages: Stages) -> Fit:
    """Gives the fit that these stages have made."""
    estimate = stages.estimate
    selection = stages.selection
    model = stages.problem.model.replace(**estimate.params)
    faults = [*stages.values.faults, *notes.about_validity(model, stages.data.sites)]
    errors = estimate.standard_errors(stages.uncertainty.covariance)
    verdict = notes.about_estimate(estimate, model, errors)
    threshold = selection.threshold
    kept = _checks(stages, model)
    inflation = clustering(stages.values.logs, stages.problem.blocks, stages.parts)
    return Fit(
        model=model,
        converged=verdict.converged and not faults,
        n_events=selection.events.extreme_row_count,
        method=selection.estimator.name,
        risk=selection.events.risk,
        threshold=float(threshold[0]) if np.ptp(threshold) == 0 else threshold.copy(),
        notes=tuple(dict.fromkeys([*verdict.notes, *faults, *_cautions(stages, model, kept)])),
        sites=stages.data.sites.copy(),
        site_names=stages.data.names,
        distance_unit=stages.data.distance_unit,
        margins=stages.values.margins,
        settings=_settings(stages),
        _estimate=estimate,
        _covariance=stages.uncertainty.covariance,
        _checks=kept,
        _margin_model=stages.margins.model,
        _geography=stages.data._as_given.take(np.arange(stages.data.shape[1])),
        _deviations=deviations_by_part(stages.uncertainty, estimate, stages.parts, inflation),
        _rows=keep_rows(stages.data, stages.values.logs),
        _problem=stages.problem,
    )

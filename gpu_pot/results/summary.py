"""A fit in words and numbers, for the terminal and the report."""

import math
import textwrap

import numpy as np

from ..processes.vetting import fixed_fields
from . import comparison
from .levels import in_data_units, one_in
from .record import FitRecord

_LINE_WIDTH = 96
_LABEL_WIDTH = 13


def title(fit: FitRecord) -> str:
    """Names the model and the estimator."""
    return f"{fit.model.title}, fitted by {fit.settings['description']}"


def threshold_in_data_units(fit: FitRecord) -> list[float] | None:
    """Gives the lowest and the highest of the sites' values in a flat event on the threshold."""
    levels = fit._site_thresholds
    if levels is None or fit.margins.top is None:
        return None
    values = fit.margins.values_at(levels)
    return [float(values.min()), float(values.max())]


def _threshold_in_words(fit: FitRecord) -> str:
    """A bare number would read as millimetres, so this names the scale and the data's own range."""
    low = np.min(fit.threshold)
    high = np.max(fit.threshold)
    number = f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g} by site"
    levels = fit._site_thresholds
    if levels is None or levels.max() <= 1:
        return f"{number} on the unit Pareto scale"
    level = f"the {one_in(levels)} level"
    ends = threshold_in_data_units(fit)
    if ends is not None:
        level += f" ({in_data_units(np.array(ends), fit.settings['value_unit'])}, by site)"
    if fit.risk.any_site:
        return level
    return f"{number} on the unit Pareto scale, as when every site is at {level}"


def _data_in_words(fit: FitRecord) -> str:
    settings = fit.settings
    words = (
        f"{settings['rows']:,} rows x {len(fit.sites):,} sites, {settings['missing']:.1%} missing, "
        f"margins: {fit.margins.kind}"
    )
    if settings.get("step"):
        words += f", steps of {settings['step']}"
    if settings.get("window", 1) > 1:
        words += f", each a sliding window of {settings['window']}"
    if fit.steps_per_year:
        words += f", {fit.steps_per_year:,.6g} steps a year"
    return words


def _events_in_words(fit: FitRecord) -> str:
    settings = fit.settings
    kind = "cluster peaks" if settings["decluster"] else "rows"
    words = f"{fit.n_events:,} {kind} with the {fit.risk} above {_threshold_in_words(fit)}"
    if settings["groups"] > 1:
        words += f" in one of {settings['groups']:,} groups of {settings['group_size']} sites"
    return words


def _layer_in_words(layer: object) -> str:
    name = type(layer).__name__.lstrip("_")
    fields = ", ".join(f"{field}={value}" for field, value in fixed_fields(layer).items())
    return f"{name}({fields})" if fields else name


def facts(fit: FitRecord) -> dict[str, str]:
    """Gives a phrase for each thing that says how the fit was made, by its label."""
    settings = fit.settings
    layers = [_layer_in_words(layer) for layer in fit.model.variogram.layers()]
    distance_unit = fit.distance_unit or "the unit of the sites' coordinates"
    backend = fit.backend
    if settings["points"]:
        backend += f", {settings['points']:,} points an integral on average"
    compared = fit._checks.get("comparison")
    phrases = {
        "model": "" if compared is None else comparison.reason(compared),
        "method": settings["reason"],
        "data": _data_in_words(fit),
        "margins": fit._margin_model.in_words(),
        "events": _events_in_words(fit),
        "variogram": " ".join(layers),
        "distance": f"in {distance_unit}",
        "errors": settings["errors"],
        "objective": f"{fit.objective:.8g}, information criterion {fit.information_criterion:.8g}",
        "backend": backend,
        "converged": "yes" if fit.converged else "NO",
    }
    if "as_fitted" in settings or "moved" in settings:
        where = [f"{len(fit.sites):,} site{'s' * (len(fit.sites) > 1)}", settings.get("moved")]
        phrases = {"now at": ", ".join(filter(None, where)), **phrases}
        phrases |= settings.get("as_fitted", {})
    return {label: phrase for label, phrase in phrases.items() if phrase}


def parameter_label(fit: FitRecord, name: str) -> str:
    """Gives a parameter's name, with its unit if it has one."""
    unit = fit.model.parameters[name].unit(fit.distance_unit)
    return f"{name} ({unit})" if unit else name


def _error_and_interval(fit: FitRecord, name: str) -> list[str]:
    if name not in fit.stderr:
        return ["fixed", ""]
    if name in fit._estimate.at_bound:
        return ["on a bound", ""]
    error = fit.stderr[name]
    if math.isnan(error):
        return ["not asked for" if fit._covariance is None else "not identified", ""]
    low, high = fit.confint()[name]
    return [f"{error:.3g}", f"{low:.4g} to {high:.4g}"]


def table(fit: FitRecord) -> list[list[str]]:
    """Gives a row of headings, and then one for each parameter."""
    mc_errors = fit.mc_error
    rows = [["", "estimate", "std. error", "95% interval"]]
    if mc_errors is not None:
        rows[0].append("MC error")
    for name, value in fit.params.items():
        row = [parameter_label(fit, name), f"{value:.4g}", *_error_and_interval(fit, name)]
        if mc_errors is not None:
            mc_error = mc_errors.get(name, math.nan)
            row.append("" if math.isnan(mc_error) else f"{mc_error:.2g}")
        rows.append(row)
    return rows


def _aligned(rows: list[list[str]]) -> list[str]:
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = []
    for name, *cells in rows:
        padded = [cell.rjust(width + 3) for cell, width in zip(cells, widths, strict=True)]
        lines.append(f"  {name.ljust(name_width)}{''.join(padded)}".rstrip())
    return lines


def summary(fit: FitRecord, with_notes: bool = True) -> str:
    """Gives the text that a fit prints as."""
    lines = [title(fit), "", *_aligned(table(fit)), ""]
    if "comparison" in fit._checks:
        lines += [*_aligned(comparison.table(fit._checks["comparison"])), ""]
    labelled = list(facts(fit).items())
    if with_notes:
        labelled += [("warning", note) for note in fit.notes]
    for label, text in labelled:
        lines += textwrap.wrap(
            text,
            _LINE_WIDTH,
            initial_indent=f"  {label}".ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
            break_on_hyphens=False,
        )
    return "\n".join(lines)

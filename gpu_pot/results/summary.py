"""A fit in words and numbers, for the terminal and the report."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .levels import in_data_units, one_in

if TYPE_CHECKING:
    from .fit import Fit


def title(fit: "Fit") -> str:
    name = {"BrownResnick": "Brown-Resnick", "ExtremalT": "Extremal-t"}[type(fit.model).__name__]
    return f"{name} r-Pareto process, fitted by {fit.settings['description']}"


def threshold_in_data_units(fit: "Fit") -> list[float] | None:
    """Gives the lowest and the highest of the sites' values in a flat event on the threshold."""
    levels = fit._site_thresholds
    if levels is None or fit.margins.top is None:
        return None
    values = fit.margins._from_pareto(levels)
    return [float(values.min()), float(values.max())]


def _threshold_in_words(fit: "Fit") -> str:
    """A bare number would read as millimetres, so this names the scale and the data's own range."""
    low, high = np.min(fit.threshold), np.max(fit.threshold)
    number = f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g} by site"
    levels, ends = fit._site_thresholds, threshold_in_data_units(fit)
    if levels is None or levels.max() <= 1:
        return f"{number} on the unit Pareto scale"
    level = f"the {one_in(levels)} level"
    if ends is not None:
        level += f" ({in_data_units(np.array(ends), fit.settings['value_unit'])}, by site)"
    if str(fit.risk) == "max":
        return level
    return f"{number} on the unit Pareto scale, as when every site is at {level}"


def facts(fit: "Fit") -> dict[str, str]:
    settings, level = fit.settings, _threshold_in_words(fit)
    step = f", steps of {settings['step']}" if settings.get("step") else ""
    groups = f" in one of {settings['groups']:,} groups of {settings['group_size']} sites" * (
        settings["groups"] > 1
    )
    kinds = []
    inner: Any = fit.model.variogram
    while inner is not None:
        kinds.append(type(inner).__name__)
        inner = getattr(inner, "variogram", None)
    lines = {
        "method": settings["reason"],
        "data": f"{settings['rows']:,} rows x {len(fit.sites):,} sites, "
        f"{settings['missing']:.1%} missing, margins: {fit.margins.kind}{step}",
        "events": f"{fit.n_events:,} {'cluster peaks' if settings['decluster'] else 'rows'} with "
        f"the {fit.risk} above {level}{groups}",
        "variogram": " ".join(kinds),
        "distance": f"in {fit.distance_unit}"
        if fit.distance_unit
        else "in the unit of the sites' coordinates",
        "errors": settings["errors"],
        "objective": f"{fit.objective:.8g}, information criterion {fit.information_criterion:.8g}",
        "backend": fit.backend
        + (f", {settings['points']:,} points an integral on average" if settings["points"] else ""),
        "converged": "yes" if fit.converged else "NO",
    }
    return {name: text for name, text in lines.items() if text}


def table(fit: "Fit") -> list[list[str]]:
    """A row of headings, then one for each parameter."""
    errors, intervals, noise = fit.stderr, fit.confint(), fit.mc_error
    rows = [["", "estimate", "std. error", "95% interval", *["MC error"] * (noise is not None)]]
    for name, value in fit.params.items():
        unit = {"scale": fit.distance_unit, "angle": "rad"}.get(name)
        row = [f"{name} ({unit})" if unit else name, f"{value:.4g}"]
        if name not in errors or name in fit._estimate.at_bound:
            row += ["on a bound" if name in errors else "fixed", ""]
        elif math.isnan(errors[name]):
            row += ["not asked for" if fit._covariance is None else "not identified", ""]
        else:
            row += [f"{errors[name]:.3g}", "{:.4g} to {:.4g}".format(*intervals[name])]
        if noise is not None:
            row.append("" if math.isnan(noise.get(name, math.nan)) else f"{noise[name]:.2g}")
        rows.append(row)
    return rows


def summary(fit: "Fit", notes: bool = True) -> str:
    rows = table(fit)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [title(fit), ""]
    for name, *cells in rows:
        padded = (cell.rjust(width + 3) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append(f"  {name.ljust(widths[0])}{''.join(padded)}".rstrip())
    lines.append("")
    labelled = [*facts(fit).items(), *(("warning", note) for note in fit.notes if notes)]
    for name, text in labelled:
        lines += textwrap.wrap(
            text,
            96,
            initial_indent=f"  {name:<11}",
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        )
    return "\n".join(lines)

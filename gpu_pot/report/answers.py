"""The sections with which a report opens: its answers, in the data's units."""

import math
import warnings
from functools import partial

import numpy as np

from ..doubts import AccuracyWarning
from ..results.answers.cautions import about_margins
from ..results.fit import Fit
from . import plots
from .answer_plots import Periods, draw_mean, mean_table, plot_level_map, plot_levels
from .axes import with_unit
from .markup import figure, paragraph, table

_EXAMPLE_SITES = 4


def _about_tails(shapes: np.ndarray | None) -> str:
    if shapes is None:
        return (
            "Margins are ranks, which cannot go beyond the largest observed value. Use "
            "margins='gpd' (--margins gpd) for that."
        )
    low, middle, high = np.quantile(shapes, [0, 0.5, 1])
    spread = "is common to all:"
    if high > low:
        spread = f"runs from {low:.2f} to {high:.2f}, with a median of"
    return f"Each site has a generalised Pareto tail. Its shape {spread} {middle:.2f}."


def _about_counting(periods: Periods) -> str:
    counting = periods.counting
    if periods.unit == "step":
        return (
            "Periods are in time steps, since the fit does not know how many make a year. Fit with "
            "steps_per_year (--steps-per-year) for years."
        )
    return f"A year has {counting.steps_per_year:,.6g} steps. Periods count {counting.in_words}."


def _example_sites(fit: Fit) -> list[int]:
    examples = [check["site"] for check in fit._checks["margins"]]
    spread = np.linspace(0, len(fit.sites) - 1, _EXAMPLE_SITES).astype(int)
    return examples or np.unique(spread).tolist()


def return_levels(fit: Fit) -> list[str]:
    """Gives a map of one level, and every level at a few sites."""
    if fit.margins.top is None:
        return [paragraph("The data came on the Pareto scale, so no margins were fitted.")]
    periods = Periods.of(fit)
    words = f"{_about_counting(periods)} {_about_tails(fit.margins.shape)}"
    doubts = about_margins(fit, periods.counting)
    names = fit.site_names or range(len(fit.sites))
    curves = [partial(plot_levels, fit, site=names[site]) for site in _example_sites(fit)]
    return [
        paragraph(words),
        *(paragraph(doubt, "warning") for doubt in doubts),
        figure([partial(plot_level_map, fit)], 1, (7, 5), "A map of a return level"),
        paragraph("At each of these sites, the record's points should follow the line."),
        figure(curves, min(len(curves), 2), (5, 3), "Return levels at example sites"),
    ]


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def area_mean(fit: Fit) -> list[str]:
    """Gives the levels of the mean over all the sites, beside the record's counts."""
    if fit.margins.top is None:
        return [paragraph("A mean has no meaning on the Pareto scale.")]
    periods = Periods.of(fit)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        levels = mean_table(fit, periods)
    said = about_margins(fit, periods.counting)
    doubts = [str(each.message) for each in caught if each.category is AccuracyWarning]
    rows = [
        [
            f"{period:,.10g}",
            f"{row.value:.4g}",
            " to ".join(filter(None, [_cell(row.low, ".4g"), _cell(row.high, ".4g")])),
            _cell(row.observed, ",.0f"),
        ]
        for period, row in levels.iterrows()
    ]
    mean = with_unit("mean", fit.settings["value_unit"])
    head = [periods.label, mean, "95% interval", "times passed in the record"]
    curve = partial(draw_mean, fit, levels, periods)
    return [
        paragraph("The mean over all the sites in one time step, with equal weights."),
        *(paragraph(doubt, "warning") for doubt in doubts if doubt not in said),
        figure([curve], 1, (8, 4.4), "Return levels of the area mean"),
        table(rows, head),
    ]


def storms(fit: Fit) -> list[str]:
    """Gives maps of the record's largest events, each over a draw from the model."""
    events = fit._checks["events"]
    count = len(events["logs"])
    if not count:
        return [paragraph("The fit stands at other sites than its record's, which has none here.")]
    words = (
        "Above are large observed events. Below each is one draw from the model whose peak is as "
        "rare. Compare their extent and roughness, not their detail. Crosses are missing values."
    )
    if len(events["sites"]) > plots.MOST_EXACT_SITES:
        words += " The draws are approximate, and a large grid is thinned."
    units = "pareto" if fit.margins.top is None else "data"
    panels = [
        partial(plots.plot_event, fit, event=event, simulated=simulated, units=units)
        for simulated in (False, True)
        for event in range(count)
    ]
    image = figure(panels, count, (4, 3.3), "Maps of observed and simulated events")
    return [paragraph(words), image]

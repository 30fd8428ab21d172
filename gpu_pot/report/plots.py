"""Matplotlib plots of a fit. Each draws on an axis, or on a new one, and returns it."""

import math
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..results.fit import Fit
from ..results.levels import one_in
from ..results.summary import parameter_label
from ..simulation.events import simulate
from .axes import (
    DATA_COLOUR,
    MODEL_COLOUR,
    draw_map,
    prepare_axis,
    site_title,
    use_log_x,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EXACT_SITES = 2500  # on a map, beyond which its draws are approximate
_MAP_NEIGHBOURS = 20  # of those approximate draws
_CANDIDATE_VALUES = 400_000  # in all the draws from which one map is chosen
_NORMAL_QUANTILE = 1.96  # of a 95% interval


def plot_exceedance(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Plots the chance that a site exceeds a high level given that another does, by distance.

    Parameters
    ----------
    fit : Fit
        The fit, whose line should follow the record's points.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    ax = prepare_axis(ax)
    check = fit._checks["exceedance"]
    if check:
        distances = check["distance"]
        pair_distances, pair_chances = check["cloud"]
        ax.scatter(
            pair_distances, pair_chances, s=7, color="0.72", linewidths=0, label="pairs of sites"
        )
        ax.plot(distances, check["empirical"], "o", color=DATA_COLOUR, label="pooled by distance")
        ax.plot(distances, check["fitted"], color=MODEL_COLOUR, linewidth=2, label="fitted model")
        ax.set_title(f"Exceedances of the {one_in(check['level'])} level")
        ax.legend(frameon=False)
        use_log_x(ax)
    ax.set_xlabel(with_unit("distance", fit.distance_unit))
    ax.set_ylabel("conditional exceedance probability")
    ax.set_ylim(-0.02, 1.02)
    return ax


def plot_joint(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Plots the chance that a site exceeds a level given that another does, as the level rises.

    Parameters
    ----------
    fit : Fit
        The fit, whose line should follow the record's points. See `Fit.joint_table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    table = fit.joint_table()
    ax = prepare_axis(ax)
    ax.vlines(table.level, table.low, table.high, color=DATA_COLOUR, linewidth=1.2)
    ax.plot(table.level, table.observed, "o", color=DATA_COLOUR, label="record, with 95% interval")
    ax.plot(table.level, table.fitted, color=MODEL_COLOUR, linewidth=2, label="fitted model")
    thresholds = fit._site_thresholds
    if thresholds is not None and table.level.min() <= np.median(thresholds) <= table.level.max():
        ax.axvline(float(np.median(thresholds)), color="0.6", linestyle=":", label="threshold")
    highest = max(table.observed.max(), table.fitted.max())
    ax.set_ylim(0, min(1.6 * highest, 1.02))
    use_log_x(ax)
    ax.set_title("Joint exceedances as events grow rarer")
    ax.set_xlabel("level: each site's return period (time steps)")
    ax.set_ylabel("conditional exceedance probability")
    ax.legend(frameon=False, loc="lower left")
    return ax


def _simulated_like(fit: Fit, sites: np.ndarray, logs: np.ndarray, seed: int) -> np.ndarray:
    """Gives the logs of a draw that peaks about where the observed event does, at its height."""
    peak = int(np.nanargmax(logs))
    count = int(np.clip(_CANDIDATE_VALUES // len(sites), 30, 200))
    approximate = len(sites) > MOST_EXACT_SITES and fit.model.has_approximate_draws
    neighbors = _MAP_NEIGHBOURS if approximate else None
    # The shape of a fading model's events depends on their height.
    given: dict[Hashable, float] = {peak: math.exp(min(max(logs[peak], math.log(2)), 100))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the page says that the draw is approximate
        draws = simulate(
            fit.model, sites, count, seed=seed, log=True, given=given, neighbors=neighbors
        )
    # All have the same value at the peak's site, so this one rises least above that.
    chosen = draws[draws.max(axis=1).argmin()]
    return chosen - chosen.max() + logs[peak]


def plot_event(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    event: int = 0,
    simulated: bool = False,
    seed: int = 0,
    units: str = "pareto",
) -> "Axes":
    """Maps one of the three largest events, or a draw like it.

    Parameters
    ----------
    fit : Fit
        The fit.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    event : one of 0, 1 or 2, default 0
        Which event, from the largest down.
    simulated : bool, default False
        Whether to map a draw from the model with the same peak, in place of the event itself.
    seed : int, default 0
        The seed of that draw.
    units : one of "pareto" or "data", default "pareto"
        Whether to map each site's return period in time steps, or its value.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    events = fit._checks["events"]
    if not 0 <= event < len(events["logs"]):
        raise ValueError(f"event must be from 0 to {len(events['logs']) - 1}, not {event}")
    if units not in ("pareto", "data"):
        raise ValueError(f"units must be 'pareto' or 'data', not {units!r}")
    ax = prepare_axis(ax)
    from matplotlib.colors import LogNorm, Normalize

    sites = np.array(events["sites"])
    observed = np.array(events["logs"][event], dtype=float)
    logs = _simulated_like(fit, fit.sites[sites], observed, seed + event) if simulated else observed
    if units == "pareto":
        highest = float(np.clip(np.nanmax(observed), 2.5, 50))
        periods = np.exp(np.clip(logs, 0, highest))
        colours: Normalize = LogNorm(1, math.exp(highest))
        draw_map(ax, fit, sites, periods, colours, "return period (time steps)")
    else:
        margins = fit._margin_model.take(sites).laws().as_margins()
        values = margins.values_at(np.exp(observed))
        if "values" in events:  # which are exact, where an early release kept only their ranks
            values = np.array(events["values"][event], dtype=float)
        colours = Normalize(np.nanmin(values), np.nanmax(values))
        if simulated:
            values = margins.values_at(np.exp(logs))
        draw_map(ax, fit, sites, values, colours, with_unit("value", fit.settings["value_unit"]))
    title = "Simulated, same peak" if simulated else f"Observed: {events['labels'][event]}"
    ax.set_title(title, parse_math=False)
    return ax


def plot_stability(fit: Fit, ax: "Axes | None" = None, *, parameter: str | None = None) -> "Axes":
    """Plots one parameter's estimate and 95% interval as the threshold rises.

    Parameters
    ----------
    fit : Fit
        The fit. This calls its `stability`, which fits again unless it has been called before.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    parameter : str, optional
        The parameter's name. The default is the first that was not fixed.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    name = parameter or next(iter(fit.stderr), "")
    if name not in fit.stderr:
        raise ValueError(f"parameter must be one of those fitted: {', '.join(fit.stderr)}")
    ax = prepare_axis(ax)
    definition = fit.model.parameters[name]
    for row in fit.stability().to_dict("records"):
        threshold = row["threshold"]
        value = row[name]
        interval = definition.interval(value, _NORMAL_QUANTILE * row[f"{name}_stderr"])
        if np.isfinite(interval).all():
            ax.plot([threshold, threshold], interval, color=DATA_COLOUR, linewidth=1.2)
        fill = DATA_COLOUR if row["converged"] else "white"
        ax.plot(threshold, value, "o", color=DATA_COLOUR, markerfacecolor=fill)
        label = f" {row['n_events']:,}"
        ax.annotate(
            label, (threshold, value), xytext=(4, 4), textcoords="offset points", fontsize=8
        )
    ax.axhline(fit.params[name], color=MODEL_COLOUR, linewidth=1)
    ax.margins(x=0.15)
    if definition.low == 0 and ax.get_ylim()[1] > 30 * fit.params[name]:
        ax.set_yscale("log")
    use_log_x(ax)
    ax.set_xlabel("threshold on the unit Pareto scale (labels count events)")
    ax.set_ylabel(parameter_label(fit, name), parse_math=False)
    return ax


def plot_margin(fit: Fit, ax: "Axes | None" = None, *, example: int = 0) -> "Axes":
    """Plots one site's largest values against their return periods, with its fitted margin.

    Parameters
    ----------
    fit : Fit
        The fit. Data that came on the Pareto scale has no margins to plot.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    example : one of 0, 1, 2 or 3, default 0
        Which of the example sites that the fit keeps.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    examples = fit._checks["margins"]
    if not 0 <= example < len(examples):
        raise ValueError(
            f"example must be below {len(examples)}: data that came standardised has no margins"
        )
    ax = prepare_axis(ax)
    check = examples[example]
    site = check["site"]
    periods = check["periods"]
    has_tail = fit.margins.shape is not None
    line = np.geomspace(min(periods), max(periods) * (3 if has_tail else 1), 40)
    at_every_site = np.repeat(line[:, None], len(fit.sites), axis=1)
    levels = fit.margins.values_at(at_every_site)[:, site]
    ax.plot(periods, check["values"], "o", color=DATA_COLOUR, markersize=3, label="observed")
    ax.plot(line, levels, color=MODEL_COLOUR, label="fitted tail" if has_tail else "rank margin")
    use_log_x(ax)

    ax.set_title(site_title(fit, site), parse_math=False)
    ax.set_xlabel("return period (time steps)")
    ax.set_ylabel(with_unit("value", fit.settings["value_unit"]), parse_math=False)
    ax.legend(frameon=False)
    return ax

"""Plots of a fit's answers in the data's units. Each draws on an axis, and returns it."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.margins.fitted import ROUNDING
from ..dependence.names import site_numbers
from ..results.answers.counting import Counting
from ..results.answers.return_levels import check_periods, levels_with_intervals, steps_between
from ..results.fit import Fit
from ..results.kept_rows import area_means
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
    import pandas as pd
    from matplotlib.axes import Axes

_ROUND_PERIODS = np.outer(10.0 ** np.arange(-2, 8), [1, 2, 5]).ravel()
_USUAL_YEARS = 100
_BEYOND_RECORD = 5  # times its length, to which tails are followed
_INSIDE_RECORD = 0.2  # likewise, for ranks
_LEAST_STEPS = 20  # in the shortest period
_MOST_COUNT = 300  # in the record, of events with the shortest period
_RECORD_POINTS = 60


class Periods(NamedTuple):
    """The return periods that suit a fit. They are in time steps if it knows no years."""

    values: np.ndarray
    unit: str  # "year" or "step"
    counting: Counting

    @classmethod
    def of(cls, fit: Fit) -> "Periods":
        counting = Counting.of(fit, False if fit._rows is None else None, fit.steps_per_year or 1)
        length = counting.record_years
        longest = length * (_INSIDE_RECORD if fit.margins.kind == "ranks" else _BEYOND_RECORD)
        shortest = max(_LEAST_STEPS / counting.steps_per_year, length / _MOST_COUNT)
        values = _ROUND_PERIODS[(shortest <= _ROUND_PERIODS) & (longest >= _ROUND_PERIODS)]
        if not len(values):
            raise ValueError("the record is too short for return levels")
        return cls(values, "year" if fit.steps_per_year else "step", counting)

    @property
    def headline(self) -> float:
        """The one to map."""
        longest = float(self.values[-1])
        return min(longest, _USUAL_YEARS) if self.unit == "year" else longest

    @property
    def label(self) -> str:
        storms = "" if self.counting.gap is None else ", counting storms"
        return f"return period ({'years' if self.unit == 'year' else 'time steps'}{storms})"


def _within_margins(fit: Fit, sites: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Says which levels (periods, sites) the margins reach. Ranks end with the record."""
    if fit.margins.kind != "ranks" or fit.margins.top is None:
        return np.ones((len(steps), len(sites)), dtype=bool)
    return steps[:, None] <= fit.margins.top[sites] * (1 + ROUNDING)


def plot_level_map(fit: Fit, ax: "Axes | None" = None, *, period: float | None = None) -> "Axes":
    """Maps the value that each site passes once in some number of years.

    Parameters
    ----------
    fit : Fit
        The fit. A site whose rank margins end below the level is left blank.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    period : float, optional
        The return period in years, or in time steps if the fit knows no years. The default is 100
        years, or less for a short record or rank margins.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    periods = Periods.of(fit)
    years = check_periods(periods.headline if period is None else period, periods.counting)
    steps, _ = steps_between(years, periods.counting)
    sites = np.arange(len(fit.sites))
    values = fit.margins.values_at(np.full(len(sites), steps.item()))
    values = np.where(_within_margins(fit, sites, steps)[0], values, np.nan)
    ax = prepare_axis(ax)
    from matplotlib.colors import Normalize

    draw_map(ax, fit, sites, values, Normalize(), with_unit("value", fit.settings["value_unit"]))
    ax.set_title(f"The {years.item():,.10g}-{periods.unit} level")
    return ax


def _draw_record(
    ax: "Axes", series: np.ndarray, steps: np.ndarray, length: float, periods: Periods
) -> None:
    """Marks a series' largest values at the periods that they had, in a record of this length."""
    largest_first = np.sort(series[~np.isnan(series)])[::-1]
    if not len(largest_first):
        return
    last_rank = np.clip(2 * length / periods.values[0], 1, len(largest_first))
    values = largest_first[np.unique(np.geomspace(1, last_rank, _RECORD_POINTS).astype(int)) - 1]
    counts = np.array([periods.counting.count(steps[series >= value]) for value in values])
    # A storm is marked once, by its peak.
    counts, first = np.unique(counts, return_index=True)
    ax.plot(length / counts, values[first], "o", color=DATA_COLOUR, markersize=3, label="record")


def _draw_curve(ax: "Axes", fit: Fit, periods: Periods, levels: np.ndarray) -> None:
    """Draws levels (3, periods) with their intervals, and labels the plot."""
    value, low, high = levels
    ax.plot(periods.values, value, color=MODEL_COLOUR, label="fitted")
    if np.isfinite(low).any():
        band = {"color": MODEL_COLOUR, "alpha": 0.15, "linewidth": 0, "label": "95% interval"}
        ax.fill_between(periods.values, low, high, **band)  # type: ignore[arg-type]
    use_log_x(ax)
    ax.set_xlabel(periods.label)
    ax.set_ylabel(with_unit("value", fit.settings["value_unit"]), parse_math=False)
    ax.legend(frameon=False, loc="upper left")


def _draw_site_record(ax: "Axes", fit: Fit, site: int, periods: Periods) -> None:
    rows = fit._rows
    if "moved" in fit.settings:
        return
    if rows is not None and (rows.is_whole or periods.counting.gap is not None):
        series = rows.values[:, site]
        length = periods.counting.record_years * float(np.mean(~np.isnan(series)))
        known = np.where(series > rows.ceiling[site], series, np.nan)
        _draw_record(ax, known, rows.steps[rows.rows], length, periods)
        return
    for check in fit._checks["margins"]:
        if check["site"] == site:
            years = np.divide(check["periods"], periods.counting.steps_per_year)
            is_shown = years >= periods.values[0] / 2
            values = np.array(check["values"])[is_shown]
            ax.plot(years[is_shown], values, "o", color=DATA_COLOUR, markersize=3, label="record")


def plot_levels(fit: Fit, ax: "Axes | None" = None, *, site: Hashable | None = None) -> "Axes":
    """Plots one site's return levels and their 95% intervals, with its record on them.

    Parameters
    ----------
    fit : Fit
        The fit. One of a very large record has that record at only a few sites.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    site : str or int, optional
        The site's name or position. The default is the first.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    sites = np.array([0]) if site is None else site_numbers([site], len(fit.sites), fit.site_names)
    periods = Periods.of(fit)
    steps, errors = steps_between(periods.values, periods.counting)
    levels = levels_with_intervals(fit, sites, steps, errors)
    levels = np.where(_within_margins(fit, sites, steps), levels, np.nan)
    ax = prepare_axis(ax)
    _draw_site_record(ax, fit, sites.item(), periods)
    _draw_curve(ax, fit, periods, levels[..., 0])
    ax.set_title(site_title(fit, sites.item()), parse_math=False)
    return ax


def mean_table(fit: Fit, periods: Periods) -> "pd.DataFrame":
    """Gives the area mean's levels at these periods."""
    counting = periods.counting
    options = {"storms": counting.gap is not None, "steps_per_year": counting.steps_per_year}
    return fit.mean_levels(periods.values, progress=False, **options)  # type: ignore[arg-type]


def draw_mean(fit: Fit, table: "pd.DataFrame", periods: Periods, ax: "Axes | None") -> "Axes":
    """Does the drawing for `plot_mean`, whose levels take a while to find."""
    ax = prepare_axis(ax)
    rows = fit._rows
    if rows is not None and "moved" not in fit.settings:
        means = rows.area_mean
        if not len(means) and rows.is_whole:
            means = area_means(rows.values, np.ones(len(fit.sites)))
        if len(means):
            length = periods.counting.record_years * float(np.mean(~np.isnan(means)))
            _draw_record(ax, means, rows.steps, length, periods)
    _draw_curve(ax, fit, periods, table[["value", "low", "high"]].to_numpy().T)
    ax.set_title(f"The mean of {len(fit.sites):,} sites")
    return ax


def plot_mean(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Plots the area mean's return levels and their 95% intervals, with the record on them.

    Parameters
    ----------
    fit : Fit
        The fit. For part of its area, first call `Fit.at`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axis.
    """
    periods = Periods.of(fit)
    return draw_mean(fit, mean_table(fit, periods), periods, ax)

"""Matplotlib plots of a fit. Each draws on an axis, or on a new one, and returns it."""

import warnings
from typing import Any

import numpy as np

from ..results.fit import Fit
from ..results.levels import one_in
from ..simulation.pareto import simulate

_DATA, _MODEL = "#1b3a57", "#d1495b"
_EXACT_SITES = 2500


def need_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("plots need Matplotlib: install gpu-pot's extra `plot`") from None


def _axis(ax: Any) -> Any:
    if ax is None:
        need_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _log_axis(ax: Any) -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.6g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def plot_exceedance(fit: Fit, ax: Any = None) -> Any:
    """The chance that a site exceeds a high level given that another does, against distance."""
    ax, check = _axis(ax), fit._checks["exceedance"]
    if check:
        ax.scatter(*check["cloud"], s=7, color="0.72", linewidths=0, label="pairs of sites")
        ax.plot(check["distance"], check["empirical"], "o", color=_DATA, label="pooled by distance")
        ax.plot(check["distance"], check["fitted"], color=_MODEL, linewidth=2, label="fitted model")
        ax.set_title(f"Exceedances of the {one_in(check['level'])} level")
        ax.legend(frameon=False)
        _log_axis(ax)
    ax.set(
        xlabel=_with_unit("distance", fit.distance_unit),
        ylabel="conditional exceedance probability",
        ylim=(-0.02, 1.02),
    )
    return ax


def _simulated_like(fit: Fit, sites: np.ndarray, logs: np.ndarray, seed: int) -> np.ndarray:
    """The first of a few draws that peaks where the observed event does, at the same height."""
    peak, count = int(np.nanargmax(logs)), int(np.clip(400_000 // len(sites), 30, 200))
    exact = len(sites) <= _EXACT_SITES or fit.model.radius_df < np.inf
    options: dict[str, Any] = {"given": {peak: 2.0}, "neighbors": None if exact else 20}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the page says that the draw is approximate
        found = simulate(fit.model, sites, count, seed=seed, log=True, **options)
    chosen = found[found.max(axis=1).argmin()]
    return chosen - chosen.max() + logs[peak]


def _draw_map(ax: Any, sites: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    x, y = sites[:, 0], sites[:, 1] if sites.shape[1] > 1 else np.zeros(len(sites))
    (across, column), (up, row) = (np.unique(v.round(6), return_inverse=True) for v in (x, y))
    ax.set_aspect(
        "equal",
        adjustable="datalim"
        if min(np.ptp(x), np.ptp(y)) < max(np.ptp(x), np.ptp(y)) / 4
        else "box",
    )
    if min(len(across), len(up)) > 1 and len(across) * len(up) <= 3 * len(sites):
        grid = np.full((len(up), len(across)), np.nan)
        grid[row, column] = values
        return ax.pcolormesh(across, up, grid, shading="nearest", **style)
    gaps, size = np.isnan(values), float(np.clip(25000 / len(sites), 2, 60))
    ax.scatter(x[gaps], y[gaps], s=size / 3, marker="x", color="0.6", linewidths=0.8)
    return ax.scatter(
        x[~gaps],
        y[~gaps],
        c=values[~gaps],
        s=size,
        edgecolors="0.5",
        linewidths=0.3 * (size > 20),
        **style,
    )


def plot_event(
    fit: Fit, ax: Any = None, *, event: int = 0, simulated: bool = False, seed: int = 0
) -> Any:
    """A map of one of the three largest events, or of a simulated one with the same peak."""
    from matplotlib.colors import LogNorm

    kept = fit._checks["events"]
    if not 0 <= event < len(kept["logs"]):
        raise ValueError(f"event must be from 0 to {len(kept['logs']) - 1}, not {event}")
    ax, sites, logs = (
        _axis(ax),
        fit.sites[kept["sites"]],
        np.array(kept["logs"][event], dtype=float),
    )
    top = float(np.clip(np.nanmax(logs), 2.5, 50))
    shown = _simulated_like(fit, sites, logs, seed + event) if simulated else logs
    image = _draw_map(
        ax, sites, np.exp(np.clip(shown, 0, top)), cmap="YlGnBu", norm=LogNorm(1, np.exp(top))
    )
    ax.figure.colorbar(image, ax=ax, label="return period (time steps)", shrink=0.8)
    ax.set_title(
        "Simulated, same peak" if simulated else f"Observed: {kept['labels'][event]}",
        parse_math=False,
    )
    ax.set(xlabel=_with_unit("x", fit.distance_unit), ylabel=_with_unit("y", fit.distance_unit))
    return ax


def plot_stability(fit: Fit, ax: Any = None, *, parameter: str | None = None) -> Any:
    """One parameter's estimate and 95% interval as the threshold rises: see `Fit.stability`."""
    parameter = parameter or next(iter(fit.stderr), "")
    if parameter not in fit.stderr:
        raise ValueError(f"parameter must be one of those fitted: {', '.join(fit.stderr)}")
    ax, table, limits = _axis(ax), fit.stability(), fit.model.parameters[parameter]
    for row in table.to_dict("records"):
        value, error = row[parameter], row[f"{parameter}_stderr"]
        if np.isfinite(error):
            ends = [
                limits.from_free(limits.to_free(value) + z * error / limits.derivative(value))
                for z in (-1.96, 1.96)
            ]
            ax.plot([row["threshold"]] * 2, ends, color=_DATA, linewidth=1.2)
        ax.plot(
            row["threshold"],
            value,
            "o",
            color=_DATA,
            markerfacecolor=_DATA if row["converged"] else "white",
        )
        ax.annotate(
            f" {row['n_events']:,}",
            (row["threshold"], value),
            xytext=(4, 4),
            textcoords="offset points",
            fontsize=8,
        )
    ax.axhline(fit.params[parameter], color=_MODEL, linewidth=1)
    ax.margins(x=0.15)
    if limits.low == 0 and ax.get_ylim()[1] > 30 * fit.params[parameter]:
        ax.set_yscale("log")
    _log_axis(ax)
    ax.set_xlabel("threshold on the unit Pareto scale (labels count events)")
    ax.set_ylabel(
        _with_unit(parameter, fit.distance_unit if parameter == "scale" else None), parse_math=False
    )
    return ax


def plot_margin(fit: Fit, ax: Any = None, *, example: int = 0) -> Any:
    """The largest values at one of up to four example sites, against their return periods."""
    kept = fit._checks["margins"]
    if not 0 <= example < len(kept):
        raise ValueError(
            f"example must be below {len(kept)}: data that came standardised has no margins"
        )
    ax, site, periods = _axis(ax), kept[example]["site"], kept[example]["periods"]
    line = np.geomspace(min(periods), max(periods) * (3 if fit.margins.kind == "gpd" else 1), 40)
    levels = fit.margins._from_pareto(np.repeat(line[:, None], len(fit.sites), axis=1))[:, site]
    ax.plot(periods, kept[example]["values"], "o", color=_DATA, markersize=3, label="observed")
    ax.plot(
        line,
        levels,
        color=_MODEL,
        label="fitted tail" if fit.margins.kind == "gpd" else "rank margin",
    )
    _log_axis(ax)
    name = f"site {site}" if fit.site_names is None else fit.site_names[site]
    ax.set_title(name if len(name) < 40 else name[:39] + "\u2026", parse_math=False)
    ax.set_xlabel("return period (time steps)")
    ax.set_ylabel(_with_unit("value", fit.settings["value_unit"]), parse_math=False)
    ax.legend(frameon=False)
    return ax

"""What the plots share: their colours, their axes, and maps of sites."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

DATA_COLOUR = "#1b3a57"
MODEL_COLOUR = "#d1495b"

_COLOUR_MAP = "YlGnBu"
_LONGEST_TITLE = 39  # characters
_MOST_CELLS_PER_SITE = 3  # of a grid around the sites, for it to be drawn as one


def need_matplotlib() -> None:
    """Refuses to go on without Matplotlib."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("plots need Matplotlib: install gpu-pot's extra `plot`") from None


def prepare_axis(ax: "Axes | None") -> "Axes":
    """Gives this axis or a new one, in the style of all the plots."""
    if ax is None:
        need_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def use_log_x(ax: "Axes") -> None:
    """Puts x on a log scale, with plain numbers and enough of them."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    in_each_decade: tuple[float, ...] = (1, 1.5, 2, 3, 5, 7)
    if high > 1000 * low:
        in_each_decade = (1,)
    elif high > 10 * low:
        in_each_decade = (1, 2, 5)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=in_each_decade))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.6g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def with_unit(label: str, unit: str | None) -> str:
    """Gives an axis label, with its unit if that is known."""
    return f"{label} ({unit})" if unit else label


def site_title(fit: Fit, site: int) -> str:
    """Gives a site's name, cut to fit over a plot."""
    title = f"site {site}" if fit.site_names is None else fit.site_names[site]
    return title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "\u2026"


def draw_map(
    ax: "Axes", fit: Fit, sites: np.ndarray, values: np.ndarray, norm: "Normalize", label: str
) -> None:
    """Maps values at the sites in these positions, in degrees if the input had them."""
    geography = fit._geography
    in_degrees = geography.unit == "degrees" and np.ptp(geography.unbroken_axes["lon"]) < 180
    places = np.column_stack([*geography.unbroken_axes.values()]) if in_degrees else fit.sites
    unit = "degrees" if in_degrees else fit.distance_unit
    draw_places(ax, places[sites], unit, values, norm, label)


def draw_places(
    ax: "Axes",
    places: np.ndarray,
    unit: str | None,
    values: np.ndarray,
    norm: "Normalize",
    label: str,
) -> None:
    """Maps values at some places, whose coordinates have this unit."""
    in_degrees = unit == "degrees"
    x = places[:, 0]
    y = places[:, 1] if places.shape[1] > 1 else np.zeros(len(places))
    stretch = 1 / np.cos(np.radians(np.clip(y.mean(), -80, 80))) if in_degrees else 1
    short_side, long_side = sorted([np.ptp(x), stretch * np.ptp(y)])
    ax.set_aspect(stretch, adjustable="datalim" if short_side <= long_side / 4 else "box")
    ax.set_xlabel("longitude" if in_degrees else with_unit("x", unit))
    ax.set_ylabel("latitude" if in_degrees else with_unit("y", unit))
    bar = ax.figure.colorbar(_colour_sites(ax, x, y, values, norm), ax=ax, shrink=0.8)
    bar.set_label(label, parse_math=False)


def _colour_sites(
    ax: "Axes", x: np.ndarray, y: np.ndarray, values: np.ndarray, norm: "Normalize"
) -> "ScalarMappable":
    """Draws cells where the sites make a grid, and else points."""
    grid_x, column = np.unique(x.round(6), return_inverse=True)
    grid_y, row = np.unique(y.round(6), return_inverse=True)
    shape = (len(grid_y), len(grid_x))
    if min(shape) > 1 and shape[0] * shape[1] <= _MOST_CELLS_PER_SITE * len(x):
        cells = np.full(shape, np.nan)
        cells[row, column] = values
        return ax.pcolormesh(grid_x, grid_y, cells, shading="nearest", cmap=_COLOUR_MAP, norm=norm)

    missing = np.isnan(values)
    size = float(np.clip(25000 / len(x), 2, 60))
    ax.scatter(x[missing], y[missing], s=size / 3, marker="x", color="0.6", linewidths=0.8)
    return ax.scatter(
        x[~missing],
        y[~missing],
        c=values[~missing],
        s=size,
        edgecolors="0.5",
        linewidths=0.3 if size > 20 else 0,
        cmap=_COLOUR_MAP,
        norm=norm,
    )

"""What the plots share: their colours, their axes, and maps of sites."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

DATA_COLOUR = "#1b3a57"
MODEL_COLOUR = "#d1495b"

_COLOUR_MAP = "YlGnBu"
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


def draw_map(ax: "Axes", sites: np.ndarray, values: np.ndarray, highest: float) -> "ScalarMappable":
    """Colours the sites by values from 1 to `highest`: as cells on a grid, or else as points."""
    from matplotlib.colors import LogNorm

    x = sites[:, 0]
    y = sites[:, 1] if sites.shape[1] > 1 else np.zeros(len(sites))
    short_side, long_side = sorted([np.ptp(x), np.ptp(y)])
    ax.set_aspect("equal", adjustable="datalim" if short_side < long_side / 4 else "box")
    norm = LogNorm(1, highest)

    grid_x, column = np.unique(x.round(6), return_inverse=True)
    grid_y, row = np.unique(y.round(6), return_inverse=True)
    shape = (len(grid_y), len(grid_x))
    if min(shape) > 1 and shape[0] * shape[1] <= _MOST_CELLS_PER_SITE * len(sites):
        cells = np.full(shape, np.nan)
        cells[row, column] = values
        return ax.pcolormesh(grid_x, grid_y, cells, shading="nearest", cmap=_COLOUR_MAP, norm=norm)

    missing = np.isnan(values)
    size = float(np.clip(25000 / len(sites), 2, 60))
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

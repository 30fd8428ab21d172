"""Maps a dataset's sites, with their highest values and their gaps."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..hints import OutlineLike
from ..io.files import replacing
from ..io.regions.outline import Outline, near_meridian
from ..io.regions.region import Positions
from .axes import MODEL_COLOUR, draw_places, prepare_axis, with_unit
from .inspection import Inspection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg")
_SIZE = (11, 4.5)  # inches
_DOTS_AN_INCH = 130
_LEAST_SCALE = 1  # percent missing, to which the colours run even if there are no gaps


def check_image_name(path: str) -> str:
    """Gives the format that a file's name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise ValueError(f"end {path} in one of .{', .'.join(_FORMATS)}")
    return kind


def _draw_outline(ax: "Axes", rings: list[np.ndarray], centre: float | None) -> None:
    """Draws closed lines, about a central longitude if they are in degrees."""
    for ring in rings:
        x, y = ring.T
        turns = 0 if centre is None else near_meridian(x.mean(), centre) - x.mean()
        ax.plot(x + turns, y, color=MODEL_COLOUR, linewidth=1)


def write_site_map(
    path: str, inspection: Inspection, outline: OutlineLike, coordinates: str | None
) -> None:
    """Writes the map, with any outline by which the sites were chosen."""
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    if not inspection.is_located:
        raise ValueError("a map needs the sites' coordinates: give --sites")
    geography = inspection.data._as_given
    places = np.column_stack([*geography.unbroken_axes.values()])
    unit = geography.unit
    rings = []
    if outline is not None:
        overlay = Outline(outline, coordinates).overlay(Positions.of(geography), [])
        rings = overlay.rings()
        if overlay.are_degrees and unit != "degrees":
            places, unit = overlay.places, "degrees"

    if unit == "m":
        places, rings, unit = places / 1000, [ring / 1000 for ring in rings], "km"

    missing = 100 * inspection.missing_shares
    panels = [
        (inspection.highest, Normalize(), with_unit("highest value", inspection.data.value_unit)),
        (missing, Normalize(0, max(missing.max(), _LEAST_SCALE)), "missing (%)"),
    ]
    figure = Figure(_SIZE, layout="compressed")
    for ax, (values, norm, label) in zip(figure.subplots(1, 2), panels, strict=True):
        draw_places(prepare_axis(ax), places, unit, values, norm, label)
        _draw_outline(ax, rings, places[:, 0].mean() if unit == "degrees" else None)
    with replacing(path) as stream:
        figure.savefig(
            stream, format=check_image_name(path), dpi=_DOTS_AN_INCH, bbox_inches="tight"
        )

"""Weights sites in an area mean, by the part of an outline that is nearest to each.

These are Thiessen's weights. On a grid they are the parts of its cells that lie in the outline.
They are measured by a lattice of points, which serves for the sphere as well as for a map.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from ...dependence.coordinates import project
from .outline import Outline, Overlay
from .region import Positions

_POINTS = 1 << 19  # within the outline, which gives each weight to 0.5% of the largest
_MOST_POINTS = 1 << 23  # in the rectangle around one polygon
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # no grid's rows can fall in step with its multiples
_FAR = 3  # times the usual distance between sites
_MOST_FAR_SHARE = 0.1


def _lattice(overlay: Overlay) -> tuple[np.ndarray, np.ndarray]:
    """Gives points (n, 2) that fill the outline evenly, and the area that each stands for."""
    import shapely

    all_points = []
    all_areas = []
    for polygon in shapely.get_parts(overlay.area):
        corner, far_corner = np.reshape(polygon.bounds, (2, 2))
        rectangle = np.prod(far_corner - corner)
        count = min(math.ceil(_POINTS * rectangle / overlay.area.area), _MOST_POINTS)
        middles = np.arange(count) + 0.5
        in_square = np.column_stack([middles / count, middles * _GOLDEN_RATIO % 1])
        points = corner + in_square * (far_corner - corner)
        shapely.prepare(polygon)
        points = points[shapely.contains_xy(polygon, *points.T)]
        all_points.append(points)
        all_areas.append(np.full(len(points), rectangle / count))
    return np.concatenate(all_points), np.concatenate(all_areas)


def thiessen_weights(outline: Outline, sites: Positions, notes: list[str]) -> np.ndarray:
    """Gives each site's share of the outline's area. A site just outside may have a share too."""
    overlay = outline.overlay(sites, notes)
    points, areas = _lattice(overlay)
    places = overlay.places
    if overlay.are_degrees:
        areas *= np.cos(np.radians(points[:, 1]))
        points = project(points[:, 0], points[:, 1], around=places)
        places = project(*places.T)

    tree = KDTree(places)
    distances, nearest = tree.query(points)
    spacing = np.median(tree.query(places, k=2)[0][:, 1])
    far_share = areas[distances > _FAR * spacing].sum() / areas.sum()
    if distances.min() > _FAR * spacing:
        raise ValueError(
            f"no site is near the outline, which runs {outline}. The sites run {sites}"
        )
    if far_share > _MOST_FAR_SHARE:
        notes.append(
            f"{far_share:.0%} of the outline's area is far from every site, and is taken to be "
            "like the nearest ones."
        )
    return np.bincount(nearest, areas, len(places)) / areas.sum()

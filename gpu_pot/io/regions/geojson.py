"""Reads the polygons of a GeoJSON file or object."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...hints import Json
from ..choices import entry_text, list_entries
from ..formats import open_bytes

if TYPE_CHECKING:
    import shapely

_POLYGON_TYPES = ("Polygon", "MultiPolygon")


class Polygons(NamedTuple):
    """The area that some features cover together."""

    area: shapely.Geometry
    crs: str | None  # the name of its coordinate system, if the file gives one
    names: list[str]  # one for each feature


def _load(path: Path) -> object:
    with open_bytes(path) as stream:
        content = stream.read()
    try:
        try:
            return json.loads(content)  # this tells the encodings of Unicode apart
        except UnicodeDecodeError:
            return json.loads(content.decode("cp1252"))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"this is not GeoJSON ({error}): convert it, as with `ogr2ogr -f GeoJSON`"
        ) from None


def _features(content: object) -> Iterator[Json]:
    """Yields each feature of a collection, or a lone feature or geometry as one."""
    if not isinstance(content, Mapping) or "type" not in content:
        raise ValueError("an outline must be GeoJSON, or have a __geo_interface__ as shapely's do")
    if content["type"] == "FeatureCollection":
        for feature in content["features"]:
            yield from _features(feature)
    else:
        yield dict(content) if content["type"] == "Feature" else {"geometry": content}


def _polygons(geometry: Json | None) -> Iterator[Json]:
    """Yields the parts of a geometry that have an area."""
    if geometry and geometry["type"] in _POLYGON_TYPES:
        yield geometry
    elif geometry and geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)


def _labels(feature: Json) -> dict[str, str]:
    """Gives all that may name a feature by its key, with the likeliest first."""
    properties = feature.get("properties") or {}
    names = {key: value for key, value in properties.items() if "name" in key.lower()}
    labels = names | {"id": feature.get("id")} | properties
    return {key: entry_text(label) for key, label in labels.items() if label is not None}


def _name(feature: Json) -> str:
    return next(iter(_labels(feature).values()), "no name")


def _features_named(features: list[Json], wanted: str) -> list[Json]:
    """Gives the features with a label such as "Aare", or such as "HYBAS_ID=2" under one key."""
    by_key: dict[str, list[Json]] = {}
    for feature in features:
        for key, label in _labels(feature).items():
            if wanted.casefold() in (label.casefold(), f"{key}={label}".casefold()):
                by_key.setdefault(key, []).append(feature)
    if not by_key:
        listed = list_entries(map(_name, features))
        raise ValueError(f"no feature has the name or the property {wanted!r}. It has: {listed}")
    first, *others = by_key.values()
    if any(other != first for other in others):
        choices = " or ".join(f"#{key}={wanted}" for key in by_key)
        raise ValueError(f"{wanted!r} could mean different features: give {choices}")
    return first


def _join(content: object, wanted: str | None) -> Polygons:
    import shapely
    from shapely.geometry import shape

    features = [each for each in _features(content) if any(_polygons(each["geometry"]))]
    if not features:
        raise ValueError("the outline has no Polygon or MultiPolygon")
    if wanted is not None:
        features = _features_named(features, wanted)

    # Outlines that were traced from a raster often touch themselves.
    parts = [shape(part) for each in features for part in _polygons(each["geometry"])]
    area = shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))
    if not area.area > 0:
        raise ValueError("the outline encloses no area")
    assert isinstance(content, Mapping)
    crs = (content.get("crs") or {}).get("properties", {}).get("name")
    return Polygons(area, crs, list(map(_name, features)))


def split_name(name: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Gives the file and any feature in a name such as "basins.geojson#Aare"."""
    text = os.path.expanduser(name)
    path, mark, feature = text.rpartition("#")
    if not mark or os.path.exists(text):
        return Path(text), None
    return Path(path), feature


def read_polygons(source: object) -> Polygons:
    """Gives the polygons of a file, a GeoJSON mapping, or an object of shapely or GeoPandas."""
    try:
        import shapely
    except ImportError:
        raise ValueError("an outline needs shapely: install gpu-pot's extra `outline`") from None

    wanted = None
    if isinstance(source, str | os.PathLike):
        path, wanted = split_name(source)
        content = _load(path)
    else:
        content = getattr(source, "__geo_interface__", source)
    try:
        polygons = _join(content, wanted)
    except (AttributeError, IndexError, KeyError, TypeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"the outline is not valid GeoJSON ({error!r})") from None
    # GeoPandas keeps the coordinate system beside its GeoJSON.
    crs = getattr(source, "crs", None)
    return polygons if crs is None else polygons._replace(crs=str(crs))

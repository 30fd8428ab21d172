"""Tells what a variable's coordinates stand for, by their CF attributes and else by their names."""

import functools
from collections.abc import Hashable, Iterable

import cf_xarray  # noqa: F401 (it adds the accessor `cf`)
import xarray as xr

from ....dependence.coordinates import find_axes
from ....dependence.names import plain_name

# The names of a variable's x and y coordinates, or nothing if it lacks one of them.
NamePair = tuple[Hashable, ...]

# The metres in each unit of length, by its spelling in the singular.
_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1000),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("ussurveyfoot", "ussurveyfeet", "usft"), 1200 / 3937),
}
_ROLES_KEPT = 1000  # sets of attributes
_ROTATED_NAMES = (("gridlongitude", "rlon"), ("gridlatitude", "rlat"))


def metres_in(coordinate: xr.DataArray) -> float | None:
    """Gives the metres in a coordinate's unit, or None if that is not a known length."""
    return _METRES.get(plain_name(coordinate.attrs.get("units", "")).removesuffix("s"))


@functools.lru_cache(_ROLES_KEPT)
def _roles(attributes: tuple[tuple[Hashable, str], ...]) -> list[str]:
    """Gives the CF roles of a coordinate with these attributes, which many files may share."""
    # cf-xarray needs only the attributes, and would look at fewer coordinates in the array itself.
    bare = xr.Dataset(coords={"coordinate": ((), 0, dict(attributes))})
    return [*bare.cf.coordinates, *bare.cf.axes]


def with_role(
    holder: xr.DataArray | xr.Dataset, names: Iterable[Hashable]
) -> dict[str, list[Hashable]]:
    """Sorts these variables by their CF roles: longitude, latitude, vertical, X, Y and Z."""
    members: dict[str, list[Hashable]] = {}
    for name in names:
        texts = [pair for pair in holder[name].attrs.items() if isinstance(pair[1], str)]
        for role in _roles(tuple(texts)):
            members.setdefault(role, []).append(name)
    return members


def rotated_names(holder: xr.DataArray | xr.Dataset, names: list[Hashable]) -> NamePair:
    """Finds the angles of a grid with a rotated pole among these coordinates."""
    pair = []
    for usual in _ROTATED_NAMES:
        for name in names:
            if {plain_name(name), plain_name(holder[name].attrs.get("standard_name"))} & set(usual):
                pair.append(name)
                break
    return tuple(pair) if len(pair) == 2 else ()


def geographic_names(holder: xr.DataArray | xr.Dataset, names: list[Hashable]) -> NamePair:
    """Finds true longitude and latitude among these coordinates."""
    rotated = rotated_names(holder, names)
    names = [name for name in names if name not in rotated]
    roles = with_role(holder, names)
    if "longitude" in roles and "latitude" in roles:
        return roles["longitude"][0], roles["latitude"][0]
    by_name = find_axes(names)
    return (by_name.x, by_name.y) if by_name and by_name.are_degrees else ()


def map_names(array: xr.DataArray, names: list[Hashable], has_mapping: bool) -> NamePair:
    """Finds x and y on a map among these coordinates, which are not longitude and latitude."""
    roles = with_role(array, names)
    if "X" in roles and "Y" in roles:
        x, y = roles["X"][0], roles["Y"][0]
        # Models also mark the mere numbers of their columns and rows as X and Y.
        if has_mapping or metres_in(array[x]) or "standard_name" in array[x].attrs:
            return x, y
    by_name = find_axes(names)
    return (by_name.x, by_name.y) if by_name else ()


def numeric_over(array: xr.DataArray, dims: Iterable[Hashable]) -> list[Hashable]:
    """Gives the numeric coordinates that have no other dimensions than these."""
    within = set(dims)
    coordinates = array.coords.variables.items()
    return [
        name for name, each in coordinates if set(each.dims) <= within and each.dtype.kind in "iuf"
    ]


def located_dimensions(array: xr.DataArray, dims: Iterable[Hashable]) -> set[Hashable]:
    """Gives those of these dimensions along which a variable's coordinates in space vary."""
    names = numeric_over(array, dims)
    pair = geographic_names(array, names) or rotated_names(array, names)
    return {dim for name in pair or map_names(array, names, False) for dim in array[name].dims}

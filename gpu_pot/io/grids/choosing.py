"""Chooses a dataset's variable, and gathers all that the dataset says of its cells and times."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...dependence.coordinates import axis_labels
from ..choices import NothingToReadError
from ..options import Options
from . import wrf
from .lazy import weighted_sum
from .space.coordinates import geographic_names
from .time.axes import with_times
from .time.names import VALID, is_about_time, named_time_dimension
from .time.periods import bounds_name

# xarray takes these attributes away when it unpacks a variable.
_PACKING_ATTRIBUTES = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


def _candidate_variables(dataset: xr.Dataset) -> list[Hashable]:
    """Gives the numeric variables with several dimensions that are not about another variable."""
    # A variable that is called just x or y may well hold the values.
    auxiliary: set[Hashable] = {
        *axis_labels(name for name in dataset.data_vars if len(str(name)) > 1)
    }
    for variable in dataset.variables.values():
        auxiliary.add(bounds_name(variable))
        auxiliary.update(str(variable.attrs.get("ancillary_variables", "")).split())
    return [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim >= 2
        and variable.dtype.kind in "iuf"
        and name not in auxiliary
        and not is_about_time(variable)
    ]


def _has_steps(array: xr.DataArray, options: Options) -> bool:
    """Says whether a variable varies over dates, as the height of the ground does not."""
    dated = with_times(array, xr.Dataset(), Options(calendar=options.calendar))
    return VALID in dated.coords and dated[VALID].ndim > 0


def _variable_names(dataset: xr.Dataset, options: Options) -> list[Hashable]:
    """Gives the wanted variable, or those of a sum such as "a+b", or else the only likely one."""
    wanted = options.variable
    if wanted is not None:
        names = [wanted] if wanted in dataset.data_vars else list(map(str.strip, wanted.split("+")))
        if set(names) <= set(dataset.data_vars):
            return list(names)
    candidates = _candidate_variables(dataset)
    if wanted is None and len(candidates) > 1:
        candidates = [
            name for name in candidates if _has_steps(dataset[name], options)
        ] or candidates
    if wanted is None and len(candidates) == 1:
        return candidates
    listed = ", ".join(map(str, candidates)) or "none over time and space"
    if wanted is None:
        raise ValueError(f"say which variable to read, with --variable. The file has: {listed}")
    raise NothingToReadError(f"there is no variable {wanted!r}. The file has: {listed}")


def _unpacked(array: xr.DataArray) -> xr.DataArray:
    """Applies the variable's scale, offset and fill value, if it was opened without them."""
    if _PACKING_ATTRIBUTES.isdisjoint(array.attrs):
        return array
    name = "packed values"
    packed = array.to_dataset(name=name)
    return xr.decode_cf(packed, decode_times=False, decode_timedelta=False)[name].rename(array.name)


def _sum_of(dataset: xr.Dataset, names: list[Hashable]) -> xr.DataArray:
    """Gives one variable, or the sum of several."""
    first, *others = terms = [wrf.with_buckets(_unpacked(dataset[name]), dataset) for name in names]
    if not others:
        return first
    for other in others:
        if (other.dims, other.attrs.get("units")) != (first.dims, first.attrs.get("units")):
            raise ValueError(f"{first.name} and {other.name} differ in their dimensions or units")
    return weighted_sum(terms, [1] * len(terms)).rename("+".join(map(str, names)))


def _ungathered(array: xr.DataArray, dataset: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Gives the coordinates of cells that CF's gathering has listed, such as those on land."""
    coordinates: dict[Hashable, xr.Variable] = {}
    for dim in set(array.dims) & set(array.coords):
        gathered = str(array[dim].attrs.get("compress", "")).split()
        if gathered and set(gathered) <= set(dataset.coords):
            shape = [dataset.sizes[name] for name in gathered]
            positions = np.unravel_index(array[dim].values.astype(int), shape)
            for name, along in zip(gathered, positions, strict=True):
                whole = dataset[name]
                coordinates[name] = xr.Variable([dim], whole.values[along], whole.attrs)
    return coordinates


def _companions(
    array: xr.DataArray, dataset: xr.Dataset, options: Options
) -> dict[Hashable, object]:
    """Gives what else in the dataset may date, locate or name the variable's fields and cells."""
    others = {
        name: variable
        for name, variable in dataset.data_vars.items()
        if name != array.name and set(variable.dims) <= set(array.dims)
    }
    located = geographic_names(dataset, list(others))
    chosen = [*options.select, *options.pool]
    time = named_time_dimension(array) or array.dims[0]
    companions: dict[Hashable, object] = {
        name: variable.variable
        for name, variable in others.items()
        if time not in variable.dims or name in (*located, *chosen) or is_about_time(variable)
    }
    # A file may tell its member or its time only in an attribute.
    has_time = any(is_about_time(dataset[name]) for name in [*array.coords, *companions])
    attributes = {name: name for name in chosen} | (
        {} if has_time else {"time": "time_coverage_start"}
    )
    for name, attribute in attributes.items():
        if attribute in dataset.attrs and name not in dataset.variables and name not in array.dims:
            companions[name] = dataset.attrs[attribute]
    return companions | _ungathered(array, dataset)


def _check_field(array: xr.DataArray) -> None:
    if not array.ndim or array.dtype.kind not in "iuf":
        raise ValueError(
            f"the variable must hold numbers over time and space, and has dimensions {array.dims}"
        )


def choose_variable(dataset: xr.Dataset, options: Options) -> xr.DataArray:
    """Gives the named variable, or else the only likely one, with its times and its companions."""
    names = _variable_names(dataset, options)
    own_dims = dataset[names[0]].dims
    # A file of one field may give its time a dimension that the field lacks.
    spare = [dim for dim, size in dataset.sizes.items() if size == 1 and dim not in own_dims]
    dataset = dataset.squeeze(spare)
    array = _sum_of(dataset, names)
    _check_field(array)
    array = with_times(array.assign_coords(_companions(array, dataset, options)), dataset, options)
    return wrf.with_periods(array, list(map(str, names)), dataset, options)


def lone_variable(array: xr.DataArray, options: Options) -> xr.DataArray:
    """Gives a variable that comes with no dataset, with its times."""
    _check_field(array)
    return with_times(_unpacked(array), xr.Dataset(), options)

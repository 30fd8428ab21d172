"""Opens a NetCDF file or a Zarr store, and chooses the variable to read."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from ...data.site_matching import is_a
from ...dependence.coordinates import axis_labels
from ..formats import open_bytes
from .periods import bounds_name, with_periods
from .space.axes import holds_dates, time_dimension

if TYPE_CHECKING:
    import xarray as xr

_COMPARED_BYTES = 8  # of a file's start, to tell whether decompression changes it


def is_xarray_dataset(value: object) -> TypeGuard[xr.Dataset]:
    return is_a(value, "xarray", "Dataset")


def is_xarray_variable(value: object) -> TypeGuard[xr.DataArray]:
    return is_a(value, "xarray", "DataArray")


def _candidate_variables(dataset: xr.Dataset) -> list[Hashable]:
    """Gives the numeric variables with several dimensions that are not bounds or coordinates."""
    bounds = {bounds_name(variable) for variable in dataset.variables.values()}
    # A variable that is called just x or y may well hold the values.
    coordinates = axis_labels(name for name in dataset.data_vars if len(str(name)) > 1)
    auxiliary = {*bounds, *coordinates}
    return [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim >= 2 and variable.dtype.kind in "iuf" and name not in auxiliary
    ]


def _variable_name(dataset: xr.Dataset, wanted: str | None) -> Hashable:
    """Gives the wanted name if the dataset has it, or with none, that of the only likely one."""
    candidates = _candidate_variables(dataset)
    if wanted is not None:
        if wanted in dataset.data_vars:
            return wanted
        fault = f"there is no variable {wanted!r}"
    else:
        if len(candidates) > 1:
            # Fields such as the height of the ground have no dates.
            dated = [
                name for name in candidates if holds_dates(dataset[time_dimension(dataset[name])])
            ]
            candidates = dated or candidates
        if len(candidates) == 1:
            return candidates[0]
        fault = "say which variable to read, with --variable"
    listed = ", ".join(map(str, candidates)) or "none over time and space"
    raise ValueError(f"{fault}. The file has: {listed}")


def choose_variable(dataset: xr.Dataset, name: str | None) -> xr.DataArray:
    """Gives the named variable, or else the only likely one.

    The bounds of its times come with it as coordinates, and so do the dataset's other variables
    over space alone, since they might locate or name its cells.
    """
    array = dataset[_variable_name(dataset, name)]
    array = with_periods(array, dataset, time_dimension(array))
    space = set(array.dims) - {time_dimension(array)}
    over_space = {
        other_name: variable
        for other_name, variable in dataset.data_vars.items()
        if variable.dims and set(variable.dims) <= space
    }
    return array.assign_coords(over_space)


def _refuse_compressed(path: Path) -> None:
    with open_bytes(path) as content, open(path, "rb") as stored:
        if content.read(_COMPARED_BYTES) != stored.read(_COMPARED_BYTES):
            raise ValueError("decompress this NetCDF file first, so that it can be read in chunks")


def _open_dataset(path: Path) -> xr.Dataset:
    """Opens a file without loading its values. A missing library gives an ImportError."""
    import xarray as xr

    is_zarr = path.is_dir()
    if not is_zarr:
        _refuse_compressed(path)
    engine = "zarr" if is_zarr else "netcdf4"
    if engine not in xr.backends.list_engines():
        raise ImportError(engine)
    return xr.open_dataset(
        path,
        engine=engine,
        chunks=None,
        cache=False,
        decode_timedelta=False,
        backend_kwargs={"consolidated": False} if is_zarr else None,
    )


def open_variable(path: Path, name: str | None, open_files: contextlib.ExitStack) -> xr.DataArray:
    """Gives a file's variable, which can be read until `open_files` closes."""
    try:
        dataset = _open_dataset(path)
    except ImportError:
        raise ValueError("reading NetCDF and Zarr needs gpu-pot's extra `netcdf`") from None
    open_files.enter_context(dataset)
    return choose_variable(dataset, name)

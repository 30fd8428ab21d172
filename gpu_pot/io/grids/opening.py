"""Opens NetCDF files, Zarr stores and GRIB files, without loading their values."""

import contextlib
from pathlib import Path

import xarray as xr

from ..formats import kind_of, plain_file
from ..options import Options
from .choosing import choose_variable


def _open_dataset(path: Path) -> xr.Dataset:
    is_zarr = path.is_dir()
    engine = "zarr" if is_zarr else "netcdf4"
    try:
        if engine not in xr.backends.list_engines():
            raise ImportError(engine)
        # Times are decoded by us, since files have more units and calendars than xarray takes.
        return xr.open_dataset(
            path,
            engine=engine,
            chunks=None,
            cache=False,
            decode_times=False,
            decode_timedelta=False,
            backend_kwargs={"consolidated": False} if is_zarr else None,
        )
    except ImportError:
        raise ValueError("reading NetCDF and Zarr needs gpu-pot's extra `netcdf`") from None


def _open_grib(path: Path, options: Options) -> xr.DataArray:
    try:
        from .grib import open_grib
    except (ImportError, RuntimeError) as error:  # the second is for want of ecCodes itself
        raise ValueError(f"reading GRIB needs gpu-pot's extra `grib` ({error})") from None
    return open_grib(path, options)


def open_variable(path: Path, options: Options, open_files: contextlib.ExitStack) -> xr.DataArray:
    """Gives a file's variable, which can be read until `open_files` closes."""
    plain = plain_file(path, open_files)
    if kind_of(plain) == "grib":
        return _open_grib(plain, options)
    return choose_variable(open_files.enter_context(_open_dataset(plain)), options)

"""Opens NetCDF files, Zarr stores and GRIB files, without loading their values."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from ..formats import kind_of, plain_file
from ..options import Options
from .choosing import choose_variable


def _open_dataset(path: Path, until_read: contextlib.ExitStack) -> xr.Dataset:
    # Times are decoded by us, since files have more units and calendars than xarray takes.
    lazily = functools.partial(
        xr.open_dataset, chunks=None, cache=False, decode_times=False, decode_timedelta=False
    )
    try:
        if not path.is_dir():
            file = xr.backends.NetCDF4DataStore.open(str(path.resolve()))
            until_read.callback(file.close)
            return lazily(file)
        if "zarr" not in xr.backends.list_engines():
            raise ImportError("zarr")
        return lazily(path, engine="zarr", backend_kwargs={"consolidated": False})
    except ImportError:
        raise ValueError("reading NetCDF and Zarr needs gpu-pot's extra `netcdf`") from None


def _open_grib(path: Path, options: Options) -> xr.DataArray:
    try:
        from .grib import open_grib
    except (ImportError, RuntimeError) as error:  # the second is for want of ecCodes itself
        raise ValueError(f"reading GRIB needs gpu-pot's extra `grib` ({error})") from None
    return open_grib(path, options)


@contextlib.contextmanager
def open_variable(
    path: Path, options: Options, until_read: contextlib.ExitStack
) -> Iterator[xr.DataArray]:
    """Gives a file's variable, whose values can be read until `until_read` closes.

    The file itself is closed after the block, since there may be thousands. xarray opens it again.
    """
    plain = plain_file(path, until_read)
    if kind_of(plain) == "grib":
        yield _open_grib(plain, options)
        return
    dataset = _open_dataset(plain, until_read)
    yield choose_variable(dataset, options)
    # The NetCDF library can crash on opening a file of strings again, if the user has it open too.
    if not any(variable.dtype.kind in "OU" for variable in dataset.variables.values()):
        dataset.close()

"""Opens a NetCDF file or a Zarr store, and chooses the variable to read."""

import contextlib
from pathlib import Path
from typing import Any

from ...data.times import Times
from ...dependence.coordinates import find_axes
from ..formats import open_bytes
from .axes import time_dimension
from .periods import bounds_name, with_periods


def choose_variable(dataset: Any, name: str | None) -> Any:
    """The variable, with the file's other variables that might locate its cells as coordinates."""
    bounds = {bounds_name(v) for v in dataset.variables.values()}
    places = find_axes(n for n in dataset.data_vars if len(str(n)) > 1) or ()
    candidates = [
        n
        for n, v in dataset.data_vars.items()
        if v.ndim >= 2 and v.dtype.kind in "iuf" and n not in {*bounds, *places}
    ]
    if name is None and len(candidates) > 1:
        timed = [n for n in candidates if Times.of(dataset[time_dimension(dataset[n])].values[:1])]
        candidates = timed or candidates
    if name not in dataset.data_vars and (name is not None or len(candidates) != 1):
        lead = (
            "say which variable to read, with --variable"
            if name is None
            else f"there is no variable {name!r}"
        )
        raise ValueError(
            f"{lead}. The file has: {', '.join(map(str, candidates)) or 'none over time and space'}"
        )
    array = dataset[candidates[0] if name is None else name]
    array = with_periods(array, dataset, time_dimension(array))
    space = set(array.dims) - {time_dimension(array)}
    return array.assign_coords(
        {n: v for n, v in dataset.data_vars.items() if v.dims and set(v.dims) <= space}
    )


def open_variable(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Any:
    try:
        import xarray as xr

        if not path.is_dir():
            with open_bytes(path) as stream, open(path, "rb") as plain:
                if stream.read(8) != plain.read(8):
                    raise ValueError(
                        "decompress this NetCDF file first, so that it can be read in chunks"
                    )
        engine = "zarr" if path.is_dir() else "netcdf4"
        if engine not in xr.backends.list_engines():
            raise ImportError(engine)
        options: dict[str, Any] = {"consolidated": False} if path.is_dir() else {}
        dataset = xr.open_dataset(
            path, engine=engine, chunks=None, cache=False, decode_timedelta=False, **options
        )
    except ImportError:
        raise ValueError("reading NetCDF and Zarr needs gpu-pot's extra `netcdf`") from None
    return choose_variable(stack.enter_context(dataset), variable)

"""What the WRF model's rain and snow mean, which its files do not say in CF's terms."""

import numpy as np
import xarray as xr

from ...data.times import calendar_of, seconds_between
from ..options import Options
from ..tables.dates import looks_dated, read_dates
from .lazy import weighted_sum
from .time.axes import with_runs
from .time.names import END, LEAD, START, VALID

# These accumulate from the start of the simulation.
_TOTALS = {"RAINC", "RAINNC", "RAINSH", "SNOWNC", "GRAUPELNC", "HAILNC"}
_PARTS_OF_RAIN = {"RAINC", "RAINNC"}  # from the convective scheme, and from the resolved clouds


def with_buckets(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Adds back the full buckets that a long run counts apart, to keep its totals precise."""
    size = dataset.attrs.get("BUCKET_MM", -1)
    if array.name not in _PARTS_OF_RAIN or not size > 0:
        return array
    counts = f"I_{array.name}"
    if counts not in dataset:
        raise ValueError(
            f"{array.name} is emptied at every {size:g} mm, and the file lacks {counts}, which "
            "counts how often: keep that variable when cutting the file down"
        )
    return weighted_sum([array, dataset[counts]], [1, size])


def with_periods(
    array: xr.DataArray, names: list[str], dataset: xr.Dataset, options: Options
) -> xr.DataArray:
    """Gives the sum of these variables the start of its run, and if it is a total its periods."""
    if len(_PARTS_OF_RAIN & set(names)) == 1 and set(dataset.data_vars) >= _PARTS_OF_RAIN:
        options.doubts.append(
            f"{names[0]} is only one part of WRF's rain: --variable RAINC+RAINNC gives both."
        )
    began = dataset.attrs.get("SIMULATION_START_DATE")
    if VALID not in array.coords or not looks_dated(began):
        return array
    valid = array[VALID].variable
    calendar = calendar_of(valid.values)
    (start,) = read_dates([began], None, lambda _: "SIMULATION_START_DATE", calendar)
    starts = np.full(valid.shape, start)
    lead = seconds_between(starts, valid.values).astype("m8[s]")
    array = with_runs(array.assign_coords({LEAD: (valid.dims, lead)}), options)
    if not set(names) <= _TOTALS:
        return array
    return array.assign_coords({START: (valid.dims, starts), END: valid})

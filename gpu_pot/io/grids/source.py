"""Reads one file's variable, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...data.store import BLOCK
from ...data.times import Times
from ...hints import FilePath
from .. import subsets
from ..options import Options
from . import periods
from .space.axes import time_dimension

if TYPE_CHECKING:
    import xarray as xr

# A rectangle of cells, as a slice along each dimension of space.
Box = list[slice]

_MOST_READ = 4 * BLOCK  # the most numbers in one read

# xarray takes these attributes away when it unpacks a variable.
_PACKING_ATTRIBUTES = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_RANGE_SLACK = 1e-6  # relative: a float32 value at an end of the valid range is still valid


def count_cells(box: Box) -> int:
    return math.prod(side.stop - side.start for side in box)


def _unpacked(array: xr.DataArray) -> xr.DataArray:
    """Applies the variable's scale, offset and fill value, if it was opened without them."""
    if _PACKING_ATTRIBUTES.isdisjoint(array.attrs):
        return array
    import xarray as xr

    name = "packed values"
    packed = array.to_dataset(name=name)
    return xr.decode_cf(packed, decode_times=False, decode_timedelta=False)[name]


@dataclass(frozen=True)
class Source:
    """One file's variable, whose values are still to be read."""

    label: FilePath  # what a message calls the file
    array: xr.DataArray
    times: Times | None  # of all its time steps
    rows: np.ndarray  # the time steps to read, which are those in season
    chunks: dict[Hashable, int]  # the length of the file's chunks along each dimension

    @classmethod
    def of(cls, label: FilePath, array: xr.DataArray, options: Options) -> Source:
        """Checks a variable, and finds its times and the steps to read."""
        if array.ndim < 2 or array.dtype.kind not in "iuf":
            raise ValueError(
                "the variable must hold numbers over time and space, and has dimensions "
                f"{array.dims}"
            )
        array = _unpacked(array)
        time = time_dimension(array)
        # A dimension with one entry, such as a single level, is not one of space.
        array = array.squeeze([dim for dim in array.dims if dim != time and array.sizes[dim] == 1])
        times = periods.read_times(array, time)
        if times is not None and options.bins_times:
            options.notes.extend(periods.about_lost_bounds(array, time))
        may_be_totals = options.running_totals or bool(periods.accumulation(array))
        in_season = subsets.in_season(times, options.months, array.sizes[time], may_be_totals)
        chunks = array.encoding.get("preferred_chunks", {})
        return cls(label, array, times, np.flatnonzero(in_season), chunks)

    @property
    def time(self) -> Hashable:
        """The dimension of time."""
        return time_dimension(self.array)

    @property
    def space(self) -> list[Hashable]:
        """The dimensions of space: one for stations, and two for a grid."""
        return [dim for dim in self.array.dims if dim != self.time]

    @property
    def space_shape(self) -> list[int]:
        """The number of cells along each dimension of space."""
        return [self.array.sizes[dim] for dim in self.space]

    def runs(self, n_cells: int) -> list[np.ndarray]:
        """Gives the groups of rows to read together, for that many cells.

        A group spans whole chunks of the file, so that each chunk is decompressed once.
        """
        if not len(self.rows):
            return []
        chunk_rows = self.chunks.get(self.time, 1)
        chunks_a_run = max(BLOCK // (chunk_rows * n_cells), 1)
        run_of_row = self.rows // (chunk_rows * chunks_a_run)
        return np.split(self.rows, np.flatnonzero(np.diff(run_of_row)) + 1)

    def _load(self, steps: slice, box: Box) -> np.ndarray:
        """Gives the values of a box over these time steps, with time as the first axis."""
        selection = dict(zip([self.time, *self.space], [steps, *box], strict=True))
        try:
            loaded = self.array.variable.isel(selection).load()
            return loaded.transpose(self.time, *self.space).values
        except RuntimeError as error:
            # This is how the NetCDF library reports a damaged chunk.
            raise OSError(str(error)) from None

    @property
    def is_single(self) -> bool:
        """Whether float32 holds its values exactly."""
        return np.can_cast(self.array.dtype, np.float32)

    def bands(self, rows: np.ndarray, box: Box) -> Iterator[Box]:
        """Cuts a box along its first dimension, into bands whose rows are read together."""
        first_side, *other_sides = box
        numbers_a_line = (rows[-1] + 1 - rows[0]) * count_cells(other_sides)
        chunk_lines = self.chunks.get(self.space[0], 1)
        # Whole chunks are decompressed only once, unless they are too large to hold.
        band_lines = chunk_lines * max(BLOCK // (numbers_a_line * chunk_lines), 1)
        band_lines = min(band_lines, max(_MOST_READ // numbers_a_line, 1))
        for start in range(first_side.start, first_side.stop, band_lines):
            yield [slice(start, min(start + band_lines, first_side.stop)), *other_sides]

    def read(self, rows: np.ndarray, box: Box) -> np.ndarray:
        """Gives these rows of a box as a new array (time, cells), in float32 if that holds them."""
        values = self._load(slice(rows[0], rows[-1] + 1), box)
        real = np.float32 if self.is_single else float
        return np.asarray(values[rows - rows[0]], dtype=real).reshape(len(rows), -1)

    def valid_range(self) -> tuple[float, float]:
        """Gives the lowest and the highest value that the file allows, in the values' units."""
        attrs = self.array.attrs
        separate_ends = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
        ends = np.asarray(attrs.get("valid_range", separate_ends))
        stated = [np.asarray(attrs[name]) for name in _RANGE_ATTRIBUTES if name in attrs]
        # A range in integers refers to the values as they are packed.
        if all(limit.dtype.kind in "iu" for limit in stated):
            scale = self.array.encoding.get("scale_factor", 1)
            offset = self.array.encoding.get("add_offset", 0)
            ends = np.sort(ends * scale + offset)
        lowest = ends[0] - _RANGE_SLACK * abs(ends[0])
        highest = ends[1] + _RANGE_SLACK * abs(ends[1])
        return float(lowest), float(highest)

"""Reads one series of a file's variable, a chunk at a time."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...data.store import BLOCK
from ...hints import FilePath
from .space.cells import Box, count_cells

_MOST_READ = 4 * BLOCK  # the most numbers in one read

_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_RANGE_SLACK = 1e-6  # relative: a float32 value at an end of the valid range is still valid


@dataclass(frozen=True)
class Source:
    """One series of a file's variable, whose values are still to be read."""

    label: FilePath  # what a message calls the file
    array: xr.DataArray
    time: Hashable  # the dimension of time

    def __len__(self) -> int:
        return self.array.sizes[self.time]

    @property
    def chunks(self) -> dict[Hashable, int]:
        """The length of the file's chunks along each dimension."""
        return self.array.encoding.get("preferred_chunks", {})

    def by_row(self, name: Hashable) -> np.ndarray | None:
        """Gives a coordinate at each time step, or None if it is absent or varies in space."""
        coordinate = self.array.coords.variables.get(name)
        if coordinate is None or not set(coordinate.dims) <= {self.time}:
            return None
        return np.broadcast_to(coordinate.values, len(self))

    @property
    def space(self) -> list[Hashable]:
        """The dimensions of space: one for stations, and two for a grid."""
        return [dim for dim in self.array.dims if dim != self.time]

    @property
    def space_shape(self) -> list[int]:
        """The number of cells along each dimension of space."""
        return [self.array.sizes[dim] for dim in self.space]

    def runs(self, rows: np.ndarray, n_cells: int) -> list[np.ndarray]:
        """Cuts some increasing rows into the groups to read together, for that many cells.

        A group spans whole chunks of the file, so that each chunk is decompressed once.
        """
        chunk_rows = self.chunks.get(self.time, 1)
        chunks_a_run = max(BLOCK // (chunk_rows * n_cells), 1)
        run_of_row = rows // (chunk_rows * chunks_a_run)
        return np.split(rows, np.flatnonzero(np.diff(run_of_row)) + 1)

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

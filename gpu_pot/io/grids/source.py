"""One file's variable, read a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.store import BLOCK
from ...data.times import Times
from .. import subsets
from ..options import Options
from . import periods
from .axes import time_dimension

_MOST_READ = 4 * BLOCK  # numbers in one read


@dataclass
class Source:
    """One file's variable, with time first."""

    label: Any
    array: Any
    times: Times | None
    rows: np.ndarray  # those in season
    chunks: dict[Any, int]

    @classmethod
    def of(cls, label: Any, array: Any, options: Options) -> "Source":
        if array.ndim < 2 or array.dtype.kind not in "iuf":
            raise ValueError(
                "the variable must hold numbers over time and space, and has dimensions "
                f"{array.dims}"
            )
        if {"scale_factor", "add_offset", "_FillValue", "missing_value"} & set(array.attrs):
            import xarray as xr  # the caller opened it without unpacking

            packed = array.to_dataset(name="packed values")
            array = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)[
                "packed values"
            ]
        time = time_dimension(array)
        array = array.squeeze([dim for dim in array.dims if dim != time and array.sizes[dim] == 1])
        times = periods.read_times(array, time)
        if times is not None and options.bins_times:
            options.notes.extend(periods.about_lost_bounds(array, time))
        totals = options.running_totals or bool(periods.accumulation(array))
        rows = np.flatnonzero(subsets.in_season(times, options.months, array.sizes[time], totals))
        return cls(label, array, times, rows, array.encoding.get("preferred_chunks", {}))

    @property
    def time(self) -> Any:
        return time_dimension(self.array)

    @property
    def space(self) -> list[Any]:
        return [dim for dim in self.array.dims if dim != self.time]

    def runs(self, width: int) -> list[np.ndarray]:
        """Rows to read together: whole chunks of the file, so that each is decompressed once."""
        chunk = self.chunks.get(self.time, 1)
        group = self.rows // (chunk * max(BLOCK // (chunk * width), 1))
        return np.split(self.rows, np.flatnonzero(np.diff(group)) + 1) if len(self.rows) else []

    def read(self, rows: np.ndarray, box: list[slice]) -> Iterator[np.ndarray]:
        """The rows, as (time, cells), in bands along the first dimension of space."""
        across = (rows[-1] + 1 - rows[0]) * int(np.prod([s.stop - s.start for s in box[1:]]))
        band, chunk = max(_MOST_READ // across, 1), self.chunks.get(self.space[0], 1)
        band = band // chunk * chunk or band
        for start in range(box[0].start, box[0].stop, band):
            part = [slice(start, min(start + band, box[0].stop)), *box[1:]]
            where = {
                self.time: slice(rows[0], rows[-1] + 1),
                **dict(zip(self.space, part, strict=True)),
            }
            try:
                values = (
                    self.array.variable.isel(where).load().transpose(self.time, *self.space).values
                )
            except RuntimeError as error:
                raise OSError(str(error)) from None
            yield np.asarray(values[rows - rows[0]], dtype=float).reshape(len(rows), -1)

    def valid_range(self) -> tuple[float, float]:
        attrs, encoding = self.array.attrs, self.array.encoding
        ends = np.asarray(
            attrs.get(
                "valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
            )
        )
        stated = [
            attrs[name] for name in ("valid_range", "valid_min", "valid_max") if name in attrs
        ]
        if all(np.asarray(x).dtype.kind in "iu" for x in stated):  # in packed units
            ends = np.sort(ends * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0))
        return float(ends[0] - 1e-6 * abs(ends[0])), float(ends[1] + 1e-6 * abs(ends[1]))

"""Writes simulated values in the format that a file's name promises."""

from __future__ import annotations

import bz2
import contextlib
import csv
import gzip
import importlib
import io
import itertools
import json
import lzma
import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from ..io.files import replacing, warn_if_misnamed
from ..memory import refusing_without_memory
from ..results.saving.storage import plain

if TYPE_CHECKING:
    import xarray as xr

_SHEET_ROWS = 1_048_576  # the most that a worksheet holds
_SHEET_COLUMNS = 16_384  # the most that a worksheet holds
_FORMULA_STARTS = tuple("=+-@\t\r")  # a spreadsheet would run text that starts with one of these


@dataclass(frozen=True)
class Draws:
    """Values (events, sites), with what a reader needs to know about them."""

    values: np.ndarray
    names: Sequence[str]
    sites: np.ndarray
    scale: str  # in words, such as "on the unit Pareto scale"
    value_unit: str | None
    distance_unit: str | None


Writer = Callable[[IO[bytes], Draws], None]


def as_inert_text(text: str) -> str:
    """Gives text that a spreadsheet will not run when it opens a CSV file."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def write_text(stream: IO[bytes], draws: Draws, delimiter: str = ",") -> None:
    """Writes a row of names, and then a row for each event."""
    names = [as_inert_text(name) for name in draws.names]
    header = io.StringIO()
    csv.writer(header, delimiter=delimiter).writerow(names)
    stream.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
    np.savetxt(stream, draws.values, "%.9g", delimiter)


def write_sheet(
    stream: IO[bytes], title: str, header: Sequence[str], rows: Iterable[Iterable], row_count: int
) -> None:
    """Writes a workbook of one sheet, whose cells are text or numbers."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if row_count >= _SHEET_ROWS or len(header) > _SHEET_COLUMNS:
        raise ValueError("these values are too many for a worksheet: write .parquet or .csv")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def as_cell(value: str | float) -> object:
        if not isinstance(value, str):
            # A worksheet has no infinite number, and would show an empty cell.
            return value if math.isfinite(value) else str(value)
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"  # text, even if it starts like a formula
        return cell

    for row in itertools.chain([header], rows):
        sheet.append([as_cell(value) for value in row])
    book.save(stream)


def _write_workbook(stream: IO[bytes], draws: Draws) -> None:
    rows = (row.tolist() for row in draws.values)
    write_sheet(stream, "events", draws.names, rows, len(draws.values))


def _write_parquet(stream: IO[bytes], draws: Draws) -> None:
    import pandas as pd

    table = pd.DataFrame(draws.values, columns=list(draws.names))
    table.attrs = {"scale": draws.scale, "units": draws.value_unit}
    table.to_parquet(stream, index=False)


def _write_json(stream: IO[bytes], draws: Draws) -> None:
    content = {"scale": draws.scale, "sites": list(draws.names), "values": plain(draws.values)}
    stream.write(json.dumps(content).encode() + b"\n")


def _write_npy(stream: IO[bytes], draws: Draws) -> None:
    np.save(stream, draws.values)


def _write_npz(stream: IO[bytes], draws: Draws) -> None:
    np.savez(stream, values=draws.values, sites=list(draws.names))


def _units_attribute(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _as_dataset(draws: Draws) -> xr.Dataset:
    """Gives the draws as a variable (event, site), with the sites' names and coordinates."""
    import xarray as xr

    further_axes = [f"x{k + 1}" for k in range(3, draws.sites.shape[1])]
    axes = ["x", "y", "z", *further_axes]
    coords: dict[str, object] = {
        axis: ("site", column, _units_attribute(draws.distance_unit))
        for axis, column in zip(axes, draws.sites.T, strict=False)
    }
    coords["site"] = np.array(draws.names, dtype=object)
    attributes = {"long_name": f"simulated values {draws.scale}"}
    attributes |= _units_attribute(draws.value_unit)
    return xr.Dataset({"value": (("event", "site"), draws.values, attributes)}, coords)


def _write_netcdf(stream: IO[bytes], draws: Draws) -> None:
    # The NetCDF library writes only to a path of its own.
    with tempfile.TemporaryDirectory(prefix="gpu-pot-") as folder:
        path = Path(folder, "draws.nc")
        _as_dataset(draws).to_netcdf(path, engine="netcdf4")
        with open(path, "rb") as written:
            shutil.copyfileobj(written, stream)


def _write_zarr(path: Path, draws: Draws) -> None:
    """Writes a Zarr store, which is a folder, beside its place and then moves it there."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".gpu-pot-") as folder:
        _as_dataset(draws).to_zarr(Path(folder, "draws"), consolidated=False)
        path.unlink(missing_ok=True)
        Path(folder, "draws").rename(path)


_WRITERS: dict[str, Writer] = {
    ".csv": write_text,
    ".tsv": partial(write_text, delimiter="\t"),
    ".tab": partial(write_text, delimiter="\t"),
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
    ".pq": _write_parquet,
    ".json": _write_json,
    ".npy": _write_npy,
    ".npz": _write_npz,
    **dict.fromkeys((".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5"), _write_netcdf),
}
_COMPRESSORS: dict[str, Callable] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_COMPRESSED_SUFFIXES = (*_COMPRESSORS, ".zip")


def _inner_name(path: str) -> Path:
    """Gives the file's name in lower case, less the suffix of any compression."""
    name = Path(Path(path).name.lower())
    return Path(name.stem) if name.suffix in _COMPRESSED_SUFFIXES else name


def _requirements(suffix: str) -> tuple[str | None, tuple[str, ...]]:
    """Gives the extra that writing this format needs, if any, and the modules that it brings."""
    writer = _WRITERS.get(suffix)
    if writer is _write_parquet:
        return "parquet", ("pyarrow", "pyarrow.parquet")
    if writer is _write_netcdf:
        return "netcdf", ("xarray", "netCDF4")
    if suffix == ".zarr":
        return "netcdf", ("xarray", "zarr")
    return None, ()


@refusing_without_memory("name a .csv, which needs no further library")
def check_format(path: str) -> None:
    """Fails now, and not after the work, if the format needs an extra that is not installed."""
    extra, modules = _requirements(_inner_name(path).suffix)
    for module in modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError:
            raise ValueError(f"writing {path} needs gpu-pot's extra `{extra}`") from None
        except ImportError as error:  # as under a tight ulimit
            raise ValueError(f"{module} failed to load ({error}): name a .csv instead") from None


@contextlib.contextmanager
def _compressing(stream: IO[bytes], path: Path) -> Iterator[IO[bytes]]:
    """Gives a stream that compresses as the path's last suffix says."""
    suffix = path.suffix.lower()
    if suffix in _COMPRESSORS:
        with _COMPRESSORS[suffix](stream, "wb") as packed:
            yield packed
        return
    member = path.stem if "." in path.stem else f"{path.stem}.csv"
    with (
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open(member, "w", force_zip64=True) as packed,
    ):
        yield packed


@refusing_without_memory("ask for fewer draws, or name a .csv")
def write_draws(path: str, draws: Draws) -> None:
    """Writes the file whole or not at all. A name that promises no format gets CSV."""
    last_suffix = Path(path).suffix.lower()
    inner = _inner_name(path)
    if last_suffix == ".zarr":
        _write_zarr(Path(path).resolve(), draws)
        return
    if inner.suffix not in _WRITERS:
        warn_if_misnamed(inner, "CSV")
    write = _WRITERS.get(inner.suffix, write_text)
    with replacing(path) as stream:
        if last_suffix not in _COMPRESSED_SUFFIXES:
            write(stream, draws)
            return
        # Some writers go back over their output, which a compressed stream cannot do.
        with tempfile.TemporaryFile(prefix="gpu-pot-") as whole:
            write(whole, draws)
            whole.seek(0)
            with _compressing(stream, Path(path)) as packed:
                shutil.copyfileobj(whole, packed)

"""Tells a file's format and compression by its first bytes."""

import bz2
import contextlib
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Literal, cast

Kind = Literal["grid", "grib", "parquet", "xlsx", "text"]

_SIGNATURE_BYTES = 512  # enough of a file's start to tell its format

# The bytes with which each format starts.
_ZIP = b"PK\x03\x04"  # an xlsx workbook is a zip archive too
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)  # a bulletin's heading may come before it
_PARQUET = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], object]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}

_ZARR_FILES = (".zgroup", "zarr.json", ".zarray")  # any of these makes a folder a Zarr store
_ARCHIVE_CLUTTER = r"/$|__MACOSX|\.DS_Store"  # folders, and what macOS adds to an archive


def _open_zip(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    """Gives the only file in a zip archive, or the archive itself if it is a workbook."""
    archive = stack.enter_context(zipfile.ZipFile(stream))
    names = [name for name in archive.namelist() if not re.search(_ARCHIVE_CLUTTER, name)]
    if "content.xml" in names:
        raise ValueError("this is an OpenDocument spreadsheet: save it as xlsx or CSV")
    # The German weather service packs a station's values with some files about the station.
    contents = [name for name in names if name.startswith("produkt_")] or names
    if len(contents) == 1:
        return stack.enter_context(archive.open(contents[0]))
    is_workbook = "[Content_Types].xml" in names
    if not is_workbook:
        raise ValueError(f"the archive holds {len(names)} files: extract those to read")
    return stream


@contextlib.contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Opens the file's content, decompressed. Its first bytes decide how, and not its name."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        if not file.seekable():
            raise ValueError("a pipe cannot be read twice: save the data to a file")
        head = file.peek(_SIGNATURE_BYTES)
        stream: IO[bytes] = file
        for signature, decompress in _DECOMPRESSORS.items():
            if head.startswith(signature):
                stream = stack.enter_context(cast(IO[bytes], decompress(file)))
        if head.startswith(_ZIP):
            stream = _open_zip(file, stack)
        stream.seek(0)
        yield stream


def plain_file(path: Path, open_files: contextlib.ExitStack) -> Path:
    """Gives the file, or if it is compressed a plain copy that lasts until `open_files` closes."""
    if path.is_dir():
        return path
    with open_bytes(path) as content, open(path, "rb") as stored:
        if content.read(_SIGNATURE_BYTES) == stored.read(_SIGNATURE_BYTES):
            return path
        folder = open_files.enter_context(tempfile.TemporaryDirectory(prefix="gpu-pot-"))
        copy = Path(folder, "plain")
        content.seek(0)
        with open(copy, "wb") as stream:
            shutil.copyfileobj(content, stream)
    return copy


def kind_of(path: Path) -> Kind:
    """Gives the kind of a file's content, after any decompression."""
    if path.is_dir():
        if not any((path / name).exists() for name in _ZARR_FILES):
            raise ValueError("this is a folder, and not a Zarr store: give its files, as FOLDER/*")
        return "grid"
    with open_bytes(path) as stream:
        head = stream.read(_SIGNATURE_BYTES)
    if head.startswith(_OLD_EXCEL):
        raise ValueError("this is an old or a protected Excel file: save it as xlsx or CSV")
    if head.startswith(_ZSTANDARD):
        raise ValueError("this is compressed with Zstandard: use gzip, bzip2, xz or zip")
    if head.startswith(_NETCDF):
        return "grid"
    if head.startswith(_PARQUET):
        return "parquet"
    if head.startswith(_ZIP):
        return "xlsx"
    if _GRIB.search(head):
        return "grib"
    return "text"

"""Tells a file's format and compression by its first bytes."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@contextlib.contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, decompressed. Its first bytes decide, and not its name."""
    with contextlib.ExitStack() as stack:
        stream: Any = stack.enter_context(open(path, "rb"))
        if not stream.seekable():
            raise ValueError("a pipe cannot be read twice: save the data to a file")
        head = stream.peek(8)[:8]
        for magic, opener in _COMPRESSED.items():
            if head.startswith(magic):
                stream = stack.enter_context(opener(stream))
        if head.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            names = [n for n in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", n)]
            if "content.xml" in names:
                raise ValueError("this is an OpenDocument spreadsheet: save it as xlsx or CSV")
            if len(names) == 1:
                stream = stack.enter_context(archive.open(names[0]))
            elif "[Content_Types].xml" not in names:
                raise ValueError(f"the archive holds {len(names)} files: extract the one to read")
        stream.seek(0)
        yield stream


def kind_of(path: Path) -> str:
    """One of "grid", "parquet", "xlsx" and "text"."""
    if path.is_dir():
        if not any((path / name).exists() for name in (".zgroup", "zarr.json", ".zarray")):
            raise ValueError("this is a folder, and not a Zarr store")
        return "grid"
    with open_bytes(path) as stream:
        head = stream.read(8)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or a protected Excel file: save it as xlsx or CSV")
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        raise ValueError("this is compressed with Zstandard: use gzip, bzip2, xz or zip")
    magics = {
        "grid": (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
        "parquet": b"PAR1",
        "xlsx": b"PK\x03\x04",
    }
    return next((kind for kind, magic in magics.items() if head.startswith(magic)), "text")  # type: ignore

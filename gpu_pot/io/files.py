"""Writes files whole or not at all, and reads our own JSON."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..doubts import warn

# Suffixes that promise a format. Any other, such as .txt or .fit, promises none.
_FORMATS = {
    "JSON": ".json",
    "HTML": ".html .htm",
    "CSV": ".csv",
    "other": ".tsv .xls .xlsx .ods .parquet .pq .feather .arrow .nc .nc4 .netcdf .cdf .h5 .hdf5 "
    ".zarr .grib .grib2 .grb .grb2 .tif .tiff .npy .npz .pkl .pickle .rds .rdata .mat .db .sqlite "
    ".shp .gpkg .geojson .yaml .yml .toml .xml .pdf .png .jpg .jpeg .svg .docx .md .tex "
    ".hdf .jsonl .xlsm .rda .dta .gz .bz2 .xz .zip .zst .tar .tgz .7z .lzma",
}


def warn_if_misnamed(path: str | os.PathLike[str], written: str) -> None:
    """Warns where a file's name promises another format than the one that is `written`."""
    suffix = Path(path).suffix.lower()
    if any(suffix in suffixes.split() for name, suffixes in _FORMATS.items() if name != written):
        usual = _FORMATS[written].split()[0]
        warn(f"{Path(path).name} holds {written}, whatever its name says: end the name in {usual}")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fails now, and not after the work, if the file cannot be written."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_json(
    path: str | os.PathLike[str], kind: str, version: int, content: dict[str, Any]
) -> None:
    whole = {"format": f"gpu-pot {kind}", "format_version": version, **content}
    entries = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in whole.items())
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    with replacing(path) as stream:
        stream.write(text.encode())


def read_json(path: str | os.PathLike[str], kind: str, version: int) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved {kind}: {error}") from None
    if not isinstance(content, dict) or content.get("format") != f"gpu-pot {kind}":
        raise ValueError(f"{path} is not a {kind} saved by gpu-pot")
    found = content.get("format_version")
    if type(found) is not int or found < 1:
        raise ValueError(f"{path} is damaged: its format_version is {found!r}")
    if found > version:
        raise ValueError(
            f"{path} has format version {found}, from a newer gpu-pot. This one reads up to "
            f"version {version}: upgrade it"
        )
    return content

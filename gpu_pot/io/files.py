"""Writes files whole or not at all, and reads our own JSON."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from ..doubts import warn
from ..hints import FilePath, Json

# Suffixes that promise a format, with the usual one first. Any other, such as .txt, promises none.
_SUFFIXES = {
    "JSON": (".json",),
    "HTML": (".html", ".htm"),
    "CSV": (".csv",),
    "table": (".tsv", ".xls", ".xlsx", ".xlsm", ".ods", ".parquet", ".pq", ".feather", ".arrow"),
    "NetCDF or HDF": (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5", ".hdf"),
    "other grid": (".zarr", ".grib", ".grib2", ".grb", ".grb2", ".tif", ".tiff"),
    "workspace": (".npy", ".npz", ".pkl", ".pickle", ".rds", ".rdata", ".rda", ".mat", ".dta"),
    "database or map": (".db", ".sqlite", ".shp", ".gpkg", ".geojson"),
    "structured text": (".yaml", ".yml", ".toml", ".xml", ".jsonl"),
    "document or image": (".pdf", ".png", ".jpg", ".jpeg", ".svg", ".docx", ".md", ".tex"),
    "archive": (".gz", ".bz2", ".xz", ".zip", ".zst", ".tar", ".tgz", ".7z", ".lzma"),
}

_NAME_KEPT = 100  # characters of a name in that of its partial file, which must not be too long


def warn_if_misnamed(path: FilePath, written: str) -> None:
    """Warns where a file's name promises another format than the one that is `written`."""
    suffix = Path(path).suffix.lower()
    promised = [name for name, suffixes in _SUFFIXES.items() if suffix in suffixes]
    if promised and written not in promised:
        usual = _SUFFIXES[written][0]
        warn(f"{Path(path).name} holds {written}, whatever its name says: end the name in {usual}")


def check_writable(path: FilePath) -> None:
    """Fails now, and not after the work, if the file cannot be written."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")


@contextlib.contextmanager
def replacing_path(path: FilePath) -> Iterator[Path]:
    """Gives the name of a file that takes the place of `path` once it is complete and on disk."""
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # a pipe or a device must stay one, so it is written directly
        return
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with open(partial, "r+b") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        # The error names the user's file, and not the partial one.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Opens such a file."""
    with replacing_path(path) as partial, open(partial, "wb") as stream:
        yield stream


def write_json(path: FilePath, kind: str, version: int, content: Mapping[str, object]) -> None:
    """Saves a `kind` of object, such as a fit, under its format's version, with one key a line."""
    document = {"format": f"gpu-pot {kind}", "format_version": version, **content}
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    with replacing(path) as stream:
        stream.write(text.encode())


def read_json(path: FilePath, kind: str, version: int) -> Json:
    """Loads what `write_json` saved, if it is of this kind and no newer than this version."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved {kind}: {error}") from None
    if not isinstance(content, dict) or content.get("format") != f"gpu-pot {kind}":
        raise ValueError(f"{path} is not a {kind} saved by gpu-pot")
    saved_version = content.get("format_version")
    if type(saved_version) is not int or saved_version < 1:
        raise ValueError(f"{path} is damaged: its format_version is {saved_version!r}")
    if saved_version > version:
        raise ValueError(
            f"{path} has format version {saved_version}, from a newer gpu-pot. This one reads up "
            f"to version {version}: upgrade it"
        )
    return content

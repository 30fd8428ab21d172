"""Prints and writes tables of answers. A site's name stays text in every format."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING

from ..io.files import replacing
from .writing import as_inert_text, check_format, write_sheet

if TYPE_CHECKING:
    import pandas as pd


def printable(text: object) -> str:
    """Gives text with no control characters, since it may come from a user's file."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def table_as_text(table: "pd.DataFrame") -> str:
    """Gives the table in aligned columns, for a terminal."""
    formats = dict.fromkeys(("value", "low", "high"), "{:.4g}".format)
    formats |= {"period": "{:g}".format, "observed": "{:.0f}".format}
    shown = table.assign(site=table["site"].map(printable)) if "site" in table else table
    return shown.to_string(index=False, formatters=formats, na_rep="")


def _write_text(stream: IO[bytes], table: "pd.DataFrame", delimiter: str) -> None:
    inert = table.map(lambda cell: as_inert_text(cell) if isinstance(cell, str) else cell)
    stream.write(inert.to_csv(sep=delimiter, index=False, lineterminator="\n").encode())


def _write_workbook(stream: IO[bytes], table: "pd.DataFrame") -> None:
    write_sheet(stream, "levels", list(table.columns), table.itertuples(index=False), len(table))


def _write_parquet(stream: IO[bytes], table: "pd.DataFrame") -> None:
    table.to_parquet(stream, index=False)


_WRITERS: dict[str, Callable[[IO[bytes], "pd.DataFrame"], None]] = {
    ".csv": partial(_write_text, delimiter=","),
    ".tsv": partial(_write_text, delimiter="\t"),
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
}


def check_table_name(path: str) -> None:
    """Fails now, and not after the work, if no table can be written under this name."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise ValueError(f"end {path} in one of {', '.join(_WRITERS)}, or use --json")
    check_format(path)


def write_table(path: str, table: "pd.DataFrame") -> None:
    """Writes the file whole or not at all."""
    with replacing(path) as stream:
        _WRITERS[Path(path).suffix.lower()](stream, table)

"""Reads a Parquet file as a table of numbers and text."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..formats import open_bytes

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(path: Path) -> pd.DataFrame:
    """Gives the file's columns, with any index that means something as the first of them."""
    import pandas as pd

    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    try:
        frame = pd.read_parquet(content)
    except ImportError:
        raise ValueError(
            "reading Parquet needs pyarrow: install gpu-pot's extra `parquet`"
        ) from None
    index_only_counts = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=index_only_counts, allow_duplicates=True)

    # Dates, decimals and categories become text, and are then read as in any other table.
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iuf":
            column = frame.iloc[:, position]
            frame.isetitem(position, column.astype(str).where(column.notna(), ""))
    return frame

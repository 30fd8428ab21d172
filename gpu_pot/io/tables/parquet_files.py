"""Reads a Parquet file as a table of numbers and text."""

import io
from pathlib import Path
from typing import Any

from ..formats import open_bytes


def read_parquet(path: Path) -> Any:
    import pandas as pd

    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    try:
        frame = pd.read_parquet(content)
    except ImportError:
        raise ValueError(
            "reading Parquet needs pyarrow: install gpu-pot's extra `parquet`"
        ) from None
    frame = frame.reset_index(
        drop=frame.index.names == [None] and frame.index.dtype.kind in "iu", allow_duplicates=True
    )
    dated = [i for i, kind in enumerate(frame.dtypes) if kind.kind not in "iuf"]
    for i in dated:  # dates, decimals and categories go the way of their text
        frame.isetitem(i, frame.iloc[:, i].astype(str).where(frame.iloc[:, i].notna(), ""))
    return frame

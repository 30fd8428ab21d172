"""Names the cells of a grid, or finds the names of a file's stations."""

from typing import Any

import numpy as np

from ...dependence.names import ID_COLUMNS, match_names, plain_name


def _label_rank(label: Any, space: list[Any]) -> int | None:
    """How likely a coordinate is to name the stations, from 0 for the likeliest."""
    kind = label.dtype.kind
    identifies = (
        label.attrs.get("cf_role") == "timeseries_id" or plain_name(label.name) in ID_COLUMNS
    )
    if list(label.dims) != space:
        return None
    if kind in "OSU":
        return 0
    if kind in "iu" or (kind == "f" and identifies and np.all(label.values % 1 == 0)):
        # A dimension's own numbers may only count the stations.
        return 2 if label.name in space else 1 if identifies else None
    return None


def _label_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return f"{value:.0f}" if isinstance(value, float) else str(value).strip()


def cell_names(array: Any, space: list[Any], known: list[list[Any]]) -> list[str] | None:
    """Stations have names, and the cells of a grid go by their position.

    Of several sets of names, it takes the one that a column of `known` names matches best.
    """
    if len(space) == 2:
        return [
            f"{space[0]}{i}_{space[1]}{j}"
            for i, j in np.ndindex(*(array.sizes[dim] for dim in space))
        ]
    choices = []
    for label in array.coords.values():
        rank = _label_rank(label, space)
        names = [] if rank is None else list(map(_label_text, label.values.tolist()))
        if names and len(set(names)) == len(names):
            unmatched = min((match_names(names, column).count(None) for column in known), default=0)
            choices.append(((unmatched, rank), names))
    return min(choices, key=lambda choice: choice[0])[1] if choices else None

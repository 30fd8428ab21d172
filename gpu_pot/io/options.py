"""The options of `read`, as the readers of tables and grids take them."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Options:
    """See `read`."""

    variable: str | None = None
    missing: tuple[Any, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    months: tuple[int, ...] | None = None
    region: tuple[float, ...] | None = None
    cell_size: float | None = None
    running_totals: bool = False  # the user says that the values accumulate
    bins_times: bool = False  # a season or an aggregate was asked for
    notes: list[str] = field(default_factory=list)

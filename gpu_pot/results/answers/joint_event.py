"""The interface of a joint event, such as "at least 5 sites above their levels"."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kept_rows import KeptRows
from .area import Area


@dataclass(frozen=True)
class Chance:
    """An event's chance in one time step."""

    value: float
    log_replicates: np.ndarray | None  # with the errors of the margins and of the dependence
    mc_error: float  # relative
    method: str  # "margins", "engine" or "draws"
    in_record: float  # the number of steps that the record should show, given its gaps
    doubts: list[str] = field(default_factory=list)
    lean: float | None = None  # as `chance_interval` takes it


class Observed(NamedTuple):
    """An event in the record."""

    steps: np.ndarray  # of the rows that are known
    severity: np.ndarray  # in each of those, on any scale. It is NaN where too little is observed
    is_event: np.ndarray | None  # None if other rows might hold events too


class JointEvent(ABC):
    """An event at some of a fit's sites. `rows` are the record's there, if it has any."""

    area: Area
    rows: KeptRows | None

    @abstractmethod
    def __str__(self) -> str:
        """Describes it."""

    @abstractmethod
    def chance(self) -> Chance:
        """Gives its chance under the fit."""

    @abstractmethod
    def observed(self, rows: KeptRows) -> Observed:
        """Finds it in these rows."""


def rows_of(area: Area) -> KeptRows | None:
    """Gives the record at the area's sites, unless the fit stands for other places or times."""
    rows = area.fit._rows
    return None if rows is None or "moved" in area.fit.settings else rows.take(area.sites)

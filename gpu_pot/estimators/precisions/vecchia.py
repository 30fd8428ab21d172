"""An objective under Vecchia's approximation, in which T is the sparse product B' inv(V) B.

Nothing here grows with the square of the number of sites.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...dependence.kriging import krige
from ...hints import Array
from ...processes.process import Process
from ..objective import Evaluation, Objective
from .sparse_factor import FactorRows, condition, plan_rows


class VecchiaObjective(Objective):
    """It gives an objective's formulas the rows of B. Arrays of values are (sites, events)."""

    def __init__(self, backend: Backend, events: Events, model: Process, neighbors: int) -> None:
        super().__init__(backend, events, model)
        missing = np.isnan(events.y)
        conditioning = condition(backend, events, neighbors)
        self._sets, self._blocks = plan_rows(backend, conditioning)
        self._sites = self._transposed(events.sites)
        self._k = conditioning.k  # this site carries the event's size
        self._y_at_k = events.y[np.arange(len(events)), self._k]
        self._y = self._transposed(np.where(missing, 0, events.y - self._y_at_k[:, None]))

    def _transposed(self, array: np.ndarray) -> Array:
        return self.backend.asarray(np.ascontiguousarray(array.T))

    @abstractmethod
    def _losses(self, factor: list[FactorRows], gradient: bool) -> tuple[Array, list[Array]]:
        """Gives each event's loss, and if asked each block's part of the gradient."""

    def _factor(self, model: Process, names: Sequence[str] = ()) -> list[FactorRows]:
        """Gives B at this model, with its derivatives in these parameters."""
        laws = krige(self.backend, self._sites, self._sets, model.variogram, names)
        return [FactorRows(self.backend, block, laws, self._y) for block in self._blocks]

    def _back_project(self, factor: list[FactorRows], by_row: list[Array]) -> Array:
        """Gives B' inv(V) times an array for each block. For the errors, that is T z."""
        total = self.backend.xp.zeros(self._y.shape)
        for rows, values in zip(factor, by_row, strict=True):
            rows.add_transposed(total, values * rows.precision)
        return total

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        with self.backend.quiet():
            losses, gradients = self._losses(self._factor(model, names), bool(names))
        if not names:
            return self._finish(losses)
        return self._finish(losses, sum(gradients[1:], start=gradients[0]))

"""What every estimator minimises: a sum over events."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.batch import Array
from ..data.events import Events
from ..dependence.lags import SemivariogramMatrices
from ..processes.process import Process
from .sensitivity import Response


@dataclass
class Evaluation:
    total: float
    gradient: np.ndarray  # in the parameters that were named
    terms: Array  # one for each event; they stay on the device
    parts: Array = None  # shares of the gradient that have independent Monte Carlo errors


class Objective(ABC):
    step = 1e-4  # for differences of the gradient

    def __init__(self, backend: Backend, events: Events) -> None:
        self.backend, self.events = backend, events

    @abstractmethod
    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        """Raises NotPositiveDefiniteError where the model has no finite objective."""

    @abstractmethod
    def respond(self, model: Process) -> Response:
        """On the host, how it would change with errors in the margins."""

    def count_degenerate(self) -> int:
        """Counts the integrals of the last evaluation whose estimates cannot be trusted."""
        return 0

    @property
    def work(self) -> float:
        """Operations in the largest matrix product of an evaluation."""
        return 0

    def matrices_for(self, model: Process) -> SemivariogramMatrices:
        if not hasattr(self, "_matrices"):
            sites, groups = self.events.sites, self.events.groups
            self._matrices = SemivariogramMatrices(self.backend, model.variogram, sites, groups)
        return self._matrices

    def _finish(self, terms: Array, gradient: Array = None, parts: Array = None) -> Evaluation:
        """Brings the total and the gradient back, in one transfer."""
        xp = self.backend.xp
        total = xp.sum(terms)[None]
        numbers = self.backend.to_host(total if gradient is None else xp.concat([total, gradient]))
        if not np.all(np.isfinite(numbers)):
            raise NotPositiveDefiniteError("the objective is not finite")
        return Evaluation(float(numbers[0]), numbers[1:], terms, parts)

"""What every estimator minimises: a sum of one loss for each event."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends import Backend, NotPositiveDefiniteError
from ..data.events import Events
from ..dependence.lags import SemivariogramMatrices
from ..hints import Array
from ..processes.process import Process
from .sensitivity import Sensitivities


@dataclass(frozen=True)
class Evaluation:
    """An objective at one model."""

    total: float
    gradient: np.ndarray  # in the parameters that were named
    losses: Array  # one for each of the objective's `rows`, times its weight, on the device
    gradient_parts: Array | None = None  # rows that sum to it, with independent Monte Carlo errors


class Objective(ABC):
    """An estimator's objective for one set of events, at any parameter values of one model."""

    difference_step = 1e-4  # for differences of the gradient, which give the Hessian

    def __init__(self, backend: Backend, events: Events, model: Process) -> None:
        self.backend = backend
        self.events = events
        self._variogram = model.variogram

    @abstractmethod
    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        """Gives the losses, and the gradient of their sum in these parameters.

        It raises NotPositiveDefiniteError where the model has no finite objective.
        """

    def margin_sensitivities(self, model: Process) -> Sensitivities | None:
        """Gives how it would change with errors in the margins, or None if that is not known."""
        return None

    def on_matrix(self, matrix: Array, gradient: bool) -> tuple[Array, Array | None]:
        """Gives each event's loss at a Brown-Resnick matrix G, and their sum's gradient in G."""
        raise ValueError("this objective needs sites and a model, and cannot take the matrix G")

    @property
    def rows(self) -> np.ndarray:
        """The row of the data that each loss belongs to. By default each event has its own loss."""
        return self.events.row

    @property
    def work(self) -> float:
        """The operations in the largest matrix product of an evaluation."""
        return 0

    @cached_property
    def semivariograms(self) -> SemivariogramMatrices:
        """The source of the matrix G for each group of sites."""
        events = self.events
        return SemivariogramMatrices(self.backend, self._variogram, events.sites, events.groups)

    def _finish(
        self, losses: Array, gradient: Array | None = None, gradient_parts: Array | None = None
    ) -> Evaluation:
        """Brings the total and the gradient back to the host, in one transfer."""
        xp = self.backend.xp
        total = xp.sum(losses)[None]
        numbers = self.backend.to_host(total if gradient is None else xp.concat([total, gradient]))
        if not np.all(np.isfinite(numbers)):
            raise NotPositiveDefiniteError("the objective is not finite")
        return Evaluation(float(numbers[0]), numbers[1:], losses, gradient_parts)

    # The rest matters only to an objective that estimates integrals by sampling.

    sampled = False  # whether it has a Monte Carlo error
    single_precision = True  # whether its integrands may run in float32
    cost_per_point = 0.0  # the multiply-adds for one more point in every integral
    first_points = 0.0  # for each integral, on average, with which a search starts
    plan_reach = math.inf  # how far a plan serves, in the optimiser's coordinates

    def renew_plan(  # noqa: B027
        self,
        model: Process,
        seed: int,
        points: float,
        *,
        local: bool = True,
        matrix: Array | None = None,
    ) -> None:
        """Fixes how to sample the integrals, so that the objective is smooth and repeatable.

        The plan suits this model, or the `matrix` G in its place, and has this mean number of
        points. A `local` plan may take shortcuts that hold only near the model.
        """

    def set_points(self, points: float) -> None:  # noqa: B027
        """Changes the mean number of points for an integral, and keeps the rest of the plan."""

    def gradient_noise(self, model: Process, names: Sequence[str], at: Evaluation) -> np.ndarray:
        """Gives the Monte Carlo covariance of the gradient in an evaluation at this model."""
        return np.zeros((len(names), len(names)))

    def count_degenerate(self) -> int:
        """Counts the integrals of the last evaluation whose estimates cannot be trusted."""
        return 0


def about_integrals(degenerate: int) -> list[str]:
    """Warns where that many integrals of an objective cannot be trusted."""
    if not degenerate:
        return []
    return [
        f"At least {degenerate} of the likelihood's integrals did not converge: a few lattice "
        "points hold nearly all their weight, so they are probably too low. The model may be far "
        "from these events. Else use the composite method, whose integrals are small."
    ]

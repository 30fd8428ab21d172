"""An estimator from nothing more than the loss of each event, in plain NumPy."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..dependence.parameters import DIFFERENCE_STEP
from ..processes.process import Process
from .estimator import Estimator
from .objective import Evaluation, Objective


@dataclass(frozen=True)
class LossEstimator(Estimator):
    """An estimator that needs only the method `losses`, which runs on the host.

    Its gradient comes from differences. Its standard errors take the margins as known, and a fit
    says so where they were estimated.
    """

    @abstractmethod
    def losses(self, model: Process, events: Events, semivariogram: np.ndarray) -> np.ndarray:
        """Gives the loss of each event, such as its negative log-likelihood.

        Parameters
        ----------
        model : Process
            The model at the parameter values to be tried.
        events : Events
            The N events, with their log Pareto values `y`.
        semivariogram : ndarray of shape (groups, size, size)
            The model's matrix G for each group of sites. `events.group` says which is whose.

        Returns
        -------
        ndarray of shape (N,)
            The losses. A fit avoids parameter values at which any is not finite.
        """

    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> Objective:
        return _SummedLosses(backend, events, model, self)

    def explain_failed_start(self, model: Process) -> ValueError:
        return ValueError(
            f"the losses of {self} are not finite at {model}, or at any start near it"
        )


class _SummedLosses(Objective):
    def __init__(
        self, backend: Backend, events: Events, model: Process, estimator: LossEstimator
    ) -> None:
        super().__init__(backend, events, model)
        self._estimator = estimator
        # Every evaluation sees the same values, so writing to them must be an error.
        y = events.y.view()
        y.flags.writeable = False
        self.events = replace(events, y=y)

    def _losses(self, model: Process) -> np.ndarray:
        semivariogram = self.backend.to_host(self.semivariograms.at(model.variogram))
        losses = self._estimator.losses(model, self.events, semivariogram)
        if np.shape(losses) != (len(self.events),):
            raise ValueError(
                f"{self._estimator} must give one loss for each of the {len(self.events)} events, "
                f"and gave the shape {np.shape(losses)}"
            )
        return losses * self.events.weight

    def _derivative(self, model: Process, name: str) -> float:
        low, high = model.parameters[name].around(model.params[name], DIFFERENCE_STEP)
        before = self._losses(model.replace(**{name: low}))
        after = self._losses(model.replace(**{name: high}))
        return float(np.sum(after - before) / (high - low))

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        with np.errstate(all="ignore"):
            losses = self._losses(model)
            gradient = np.array([self._derivative(model, name) for name in names])
            return self._finish(self.backend.asarray(losses), self.backend.asarray(gradient))

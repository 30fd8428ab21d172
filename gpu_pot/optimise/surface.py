"""An objective as a function of a point in the optimiser's coordinates."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

from ..backends import NotPositiveDefiniteError
from ..estimators.objective import Evaluation, Objective
from ..hints import Array
from .curvature import Curvature
from .transform import ParameterTransform

# It is called with the objective's value after each evaluation, to show progress.
Tick: TypeAlias = Callable[[float], None]

Result = TypeVar("Result")

_MOST_BEYOND_REACH = 3  # on a parameter's free scale, past which nothing is evaluated


def no_tick(value: float) -> None:
    """Shows no progress."""


def step_along(
    function: Callable[[np.ndarray], Result], point: np.ndarray, axis: np.ndarray, step: float
) -> tuple[Result, float]:
    """Evaluates a function one step along an axis, and gives that step too.

    The step goes backwards where the model ahead has no finite objective.
    """
    try:
        return function(point + step * axis), step
    except NotPositiveDefiniteError:
        return function(point - step * axis), -step


def _symmetrised(hessian: np.ndarray) -> np.ndarray:
    """Each mixed derivative is known twice. This trusts the change of the flatter component."""
    curvatures = np.abs(np.diag(hessian))
    row_is_flatter = curvatures[:, None] < curvatures
    mean = (hessian + hessian.T) / 2
    return np.where(row_is_flatter, hessian, np.where(row_is_flatter.T, hessian.T, mean))


class Surface:
    """An objective in the coordinates of a transform. It remembers its last evaluation.

    Its methods raise NotPositiveDefiniteError at a point that has no finite objective.
    """

    def __init__(
        self, objective: Objective, transform: ParameterTransform, blocks: np.ndarray, tick: Tick
    ) -> None:
        self.objective = objective
        self.transform = transform
        self._tick = tick
        labels, block_of_event = np.unique(blocks, return_inverse=True)
        self._block_count = len(labels)
        self._block_of_event = objective.backend.asarray(block_of_event, np.int64)
        self._last: tuple[np.ndarray, Evaluation] | None = None

    def forget(self) -> None:
        """Drops the last evaluation, which a change to the objective's plan has outdated."""
        self._last = None

    def evaluate(self, point: np.ndarray) -> Evaluation:
        """Gives the objective at a point, with its gradient in the parameters themselves."""
        if self._last is not None and np.array_equal(self._last[0], point):
            return self._last[1]
        if not np.all(np.abs(self.transform.beyond_reach(point)) < _MOST_BEYOND_REACH):
            raise NotPositiveDefiniteError("a parameter is far out of range")
        evaluation = self.objective.evaluate(self.transform.model(point), self.transform.names)
        self._last = (point.copy(), evaluation)
        self._tick(evaluation.total)
        return evaluation

    def value(self, point: np.ndarray) -> float:
        """Gives the objective's total at a point."""
        return self.evaluate(point).total

    def gradient(self, point: np.ndarray) -> np.ndarray:
        """Gives the gradient in the coordinates."""
        return self.evaluate(point).gradient @ self.transform.jacobian(point)

    def curvature(self, point: np.ndarray, guess: Curvature | None = None) -> Curvature:
        """Takes differences, with one more evaluation for each parameter.

        Steps along the axes of a `guess` keep a ridge's slight curvature accurate.
        """
        axes = np.eye(len(point)) if guess is None else np.linalg.eigh(guess.hessian)[1]
        here = self.evaluate(point)
        gradient = self.gradient(point)
        d_gradient = []
        d_losses = []
        for axis in axes.T:
            there, step = step_along(self.evaluate, point, axis, self.objective.difference_step)
            d_gradient.append((self.gradient(point + step * axis) - gradient) / step)
            d_losses.append((there.losses - here.losses) / step)
        self._last = (point.copy(), here)
        hessian = _symmetrised(np.array(d_gradient) @ axes)
        variability = self._variability(d_losses)
        return Curvature(axes @ hessian @ axes.T, axes @ variability @ axes.T)

    def _variability(self, d_losses: list[Array]) -> np.ndarray:
        """Gives the covariance of the gradient, from each event's slopes along some axes."""
        backend = self.objective.backend
        xp = backend.xp
        by_event = xp.stack(d_losses, axis=1)
        by_block = backend.scatter_sum(self._block_of_event, by_event, self._block_count)
        centred = by_block - xp.mean(by_block, axis=0)
        products = backend.to_host(xp.matrix_transpose(centred) @ centred)
        return products * self._block_count / max(self._block_count - len(d_losses), 1)

"""The ways in which a vector can leave a box: one for each finite limit."""

from dataclasses import dataclass

import numpy as np

from ..boxes import Boxes
from ..reliability import log_exit_chances


@dataclass(frozen=True)
class Exits:
    """Each problem's exits, from the likeliest down. Arrays are (problems, 2 d) unless noted.

    Only the first `count` exits of a problem matter. The others hold a share `neglected` of its
    complement at most.
    """

    ids: np.ndarray  # (problems,): the places of the problems among the boxes
    coordinate: np.ndarray  # a position in the boxes' `index`
    is_upper: np.ndarray  # the limit is the coordinate's upper one
    distance: np.ndarray  # of the limit from the mean, in standard deviations
    log_chance: np.ndarray  # that the coordinate passes this limit, whatever the others do
    is_new: np.ndarray  # no likelier exit has the same coordinate
    count: np.ndarray  # (problems,): the number of exits that matter
    neglected: np.ndarray  # (problems,): the others' chances, over that of the likeliest

    @classmethod
    def of(cls, boxes: Boxes, ids: np.ndarray, negligible: float) -> "Exits":
        """Sorts the exits, and sets aside those that add under `negligible` of the likeliest."""
        distance, log_chance = log_exit_chances(boxes, ids)
        dimension = distance.shape[1] // 2
        order = np.argsort(distance, axis=1, kind="stable")
        rank = np.argsort(order, axis=1)
        opposite = (order + dimension) % (2 * dimension)  # the same coordinate's other limit
        is_new = np.take_along_axis(rank, opposite, axis=1) > np.arange(2 * dimension)

        log_chance = np.take_along_axis(log_chance, order, axis=1)
        relative = np.exp(log_chance - log_chance[:, :1])
        kept = np.cumsum(relative[:, ::-1], axis=1)[:, ::-1] > negligible
        return cls(
            ids,
            coordinate=order % dimension,
            is_upper=order < dimension,
            distance=np.take_along_axis(distance, order, axis=1),
            log_chance=log_chance,
            is_new=is_new,
            count=kept.sum(axis=1),
            neglected=np.sum(relative, axis=1, where=~kept),
        )

    def take(self, which: np.ndarray | slice) -> "Exits":
        """Keeps some of the problems."""
        return Exits(**{name: array[which] for name, array in vars(self).items()})

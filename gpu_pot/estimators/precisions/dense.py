"""An objective from one factorisation over all the sites.

With k an event's highest site and z = y - y_k + G_k, the spectral likelihood and the gradient score
both rest on T z. A change dG of the semivariogram changes T by T dG T, which gives their gradients.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from ...backends import Backend
from ...data.events import Events
from ...hints import Array
from ...processes.process import Process
from ..objective import Evaluation, Objective
from .gaps import Precision, ReducedPrecisions
from .mirror import MirroredPrecision, is_mirrored
from .stacks import make_stacks

Result = TypeVar("Result")

# A gradient in G, as pairs (left, right) of arrays (..., I). It is the sum of left' right.
LowRank: TypeAlias = list[tuple[Array, Array]]

_BYTES_PER_VALUE = 80  # over all the temporary arrays of a piece


@dataclass(frozen=True)
class _DeviceStack:
    """A stack of events on the device. Apart from `missing`, arrays are (patterns, events, ...)."""

    missing: Array
    y: Array  # less the event's highest value, and 0 at missing sites
    observed: Array
    k: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class Piece:
    """Some of a stack's events at one model. Its arrays are (patterns, events, ...)."""

    precision: ReducedPrecisions
    z: Array
    is_k: Array  # True at each event's highest site
    columns: dict[str, Array]  # those that the objective asked for


class DenseObjective(Objective):
    """It runs an objective's formulas over pieces of the events, and gathers their results."""

    def __init__(
        self, backend: Backend, events: Events, model: Process, **columns: np.ndarray
    ) -> None:
        """`columns` are further arrays with a row for each event, which each piece is given."""
        super().__init__(backend, events, model)
        observed = ~np.isnan(events.y)
        y = np.where(observed, events.y - np.nanmax(events.y, axis=1, keepdims=True), 0)
        k = np.nanargmax(events.y, axis=1)

        def upload(array: np.ndarray) -> Array:
            return backend.asarray(array, array.dtype)

        stacks = make_stacks(events)
        self._stacks = [
            _DeviceStack(
                missing=upload(stack.missing),
                y=upload(stack.gather(y)),
                observed=upload(stack.gather(observed)),
                k=upload(stack.gather(k)),
                columns={name: upload(stack.gather(array)) for name, array in columns.items()},
            )
            for stack in stacks
        ]
        stacked_events = np.concatenate([stack.events.ravel() for stack in stacks])
        padding = np.count_nonzero(stacked_events < 0)
        self._place_of_event = backend.asarray(np.argsort(stacked_events)[padding:], np.int64)
        # Any site would do as the reference of T, and the central one loses fewest digits.
        to_centre = np.square(events.sites - events.sites.mean(axis=0)).sum(axis=1)
        self._central_site = int(to_centre.argmin())
        self._is_mirrored = model.variogram.stationary and is_mirrored(events.sites)

    @abstractmethod
    def _losses(self, piece: Piece, gradient: bool) -> tuple[Array, LowRank]:
        """Gives the losses (patterns, events), and if asked the piece's part of the gradient."""

    @abstractmethod
    def _shared_gradient(self, precision: Precision) -> Array:
        """Gives the part of the gradient in G that needs no event's z. It may overwrite T."""

    @property
    def work(self) -> float:
        return self.events.y.shape[1] ** 2 * max(self.events.y.shape)

    def _factorise(self, matrix: Array) -> Precision:
        """Gives T at the matrix G of the objective's own kind of variogram."""
        if self._is_mirrored:
            return MirroredPrecision(self.backend, matrix)
        return Precision(self.backend, matrix, self._central_site)

    def _over_pieces(
        self, matrix: Array, whole: Precision, work: Callable[[Piece], Result]
    ) -> Iterator[Result]:
        """Yields work(piece) for pieces that memory can hold, in the order of the stacks."""
        sites = self.backend.xp.arange(matrix.shape[0])

        def run(stack: _DeviceStack, part: slice) -> Result:
            k = stack.k[part]
            precision = ReducedPrecisions(
                self.backend, whole.full, whole.log_determinant, stack.missing[part]
            )
            z = (stack.y[part] + matrix[k]) * stack.observed[part]
            columns = {name: array[part] for name, array in stack.columns.items()}
            return work(Piece(precision, z, k[:, :, None] == sites, columns))

        for stack in self._stacks:
            pattern_count, gap_count = stack.missing.shape
            _, event_count, site_count = stack.y.shape
            bytes_each = _BYTES_PER_VALUE * site_count * (gap_count + event_count)
            yield from self.backend.pieces(pattern_count, bytes_each, partial(run, stack))

    def _by_event(self, pieces: Sequence[Array]) -> Array:
        """Joins the pieces' arrays (patterns, events, ...) into one with a row for each event."""
        xp = self.backend.xp
        rows = [xp.reshape(array, (-1, *array.shape[2:])) for array in pieces]
        return xp.concat(rows)[self._place_of_event]

    def _for_each_event(
        self, model: Process, work: Callable[[Piece], Sequence[Array]]
    ) -> list[np.ndarray]:
        """Gives each of the arrays that `work` makes, on the host, with a row for each event."""
        matrix = self.semivariograms.at(model.variogram)[0]
        with self.backend.quiet():
            results = list(self._over_pieces(matrix, self._factorise(matrix), work))
        return [self.backend.to_host(self._by_event(each)) for each in zip(*results, strict=True)]

    def on_matrix(self, matrix: Array, gradient: bool) -> tuple[Array, Array | None]:
        return self._at(matrix, Precision(self.backend, matrix, self._central_site), gradient)

    def _at(self, matrix: Array, whole: Precision, gradient: bool) -> tuple[Array, Array | None]:
        """Gives each event's loss, and if asked their sum's gradient in G."""
        xp = self.backend.xp
        size = matrix.shape[0]

        def losses_and_gradient(piece: Piece) -> tuple[Array, Array | None]:
            losses, factors = self._losses(piece, gradient)
            if not gradient:
                return losses, None
            left = xp.concat([xp.reshape(left, (-1, size)) for left, _ in factors])
            right = xp.concat([xp.reshape(right, (-1, size)) for _, right in factors])
            return losses, xp.matrix_transpose(left) @ right

        all_losses = []
        d_matrix = None
        for losses, change in self._over_pieces(matrix, whole, losses_and_gradient):
            all_losses.append(losses)
            if d_matrix is None:
                d_matrix = change
            else:
                d_matrix += change
        if d_matrix is not None:
            d_matrix += self._shared_gradient(whole)
        return self._by_event(all_losses), d_matrix

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        with self.backend.quiet():
            matrix = self.semivariograms.at(model.variogram)[0]
            losses, d_matrix = self._at(matrix, self._factorise(matrix), bool(names))
            if d_matrix is None:
                return self._finish(losses)
            gradient = self.semivariograms.chain_rule(model.variogram, names, d_matrix)
            return self._finish(losses, gradient)

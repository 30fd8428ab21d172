"""The spectral likelihood and the gradient score, from one factorisation over all the sites.

With k an event's highest site, both rest on its residual r = T (y + G_k). A change dG of the
semivariogram changes T by T dG T, which gives their gradients.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...backends import Backend
from ...backends.batch import Array
from ...data.events import Events
from ...processes.process import Process
from ..objective import Evaluation, Objective
from ..score_weights import score_weights
from ..sensitivity import Response, score_response, spectral_response
from .gaps import Reduced, make_stacks, precision_matrix, rows_times

Factors = list[tuple[Array, Array]]  # a gradient in G, as the sum of left' right


class Dense(Objective):
    def __init__(self, backend: Backend, events: Events, **columns: np.ndarray) -> None:
        """`columns` are further arrays with a row for each event."""
        super().__init__(backend, events)
        gaps, top = np.isnan(events.y), np.nanargmax(events.y, axis=1)
        centred = np.where(gaps, 0, events.y - np.nanmax(events.y, axis=1, keepdims=True))
        columns |= {"y": centred, "seen": ~gaps, "top": top}
        self.centre = int(np.square(events.sites - events.sites.mean(axis=0)).sum(axis=1).argmin())
        self.stacks: list[dict[str, Array]] = []
        found = make_stacks(gaps)
        for stack in found:
            arrays = {"missing": stack.missing}
            for name, column in columns.items():
                arrays[name] = column[stack.events]
                arrays[name][stack.events < 0] = 0
            self.stacks.append({k: backend.asarray(a, a.dtype) for k, a in arrays.items()})
        places = np.concatenate([stack.events.ravel() for stack in found])
        self.place = backend.asarray(np.argsort(places)[np.sum(places < 0) :], np.int64)

    @abstractmethod
    def _terms(
        self,
        data: dict[str, Array],
        reduced: Reduced,
        z: Array,
        log_determinant: Array,
        gradient: bool,
    ) -> tuple[Array, Factors]: ...

    @abstractmethod
    def _shared_gradient(self, full: Array) -> Array:
        """The part of the gradient that needs no event's residual. It may overwrite T."""

    @abstractmethod
    def _data_slopes(self, data: dict[str, Array], reduced: Reduced, z: Array) -> list[Array]:
        """The arrays of a `Response`, after the terms."""

    def _marked(self, data: dict[str, Array]) -> Array:
        return data["top"][:, :, None] == self.backend.xp.arange(data["y"].shape[2])

    def _part(
        self, stack: dict[str, Array], part: slice, matrix: Array, full: Array
    ) -> tuple[dict[str, Array], Reduced, Array]:
        data = {name: array[part] for name, array in stack.items()}
        z = (data["y"] + matrix[data["top"]]) * data["seen"]
        return data, Reduced(self.backend, full, data["missing"]), z

    def _pieces(self, work: Callable[[dict[str, Array], slice], Any]) -> Iterator[Any]:
        for stack in self.stacks:
            count, gaps = stack["missing"].shape
            each = 80 * stack["y"].shape[2] * (gaps + stack["y"].shape[1])
            yield from self.backend.pieces(count, each, partial(work, stack))

    def _terms_and_slopes(self, model: Process) -> list[np.ndarray]:
        backend, xp, matrix = (
            self.backend,
            self.backend.xp,
            self.matrices_for(model).at(model.variogram)[0],
        )

        def piece(stack: dict[str, Array], part: slice) -> list[Array]:
            inputs = self._part(stack, part, matrix, full)
            found = self._terms(*inputs, log_determinant, False)[0], *self._data_slopes(*inputs)
            return [xp.reshape(array, (-1, *array.shape[2:])) for array in found]

        with backend.quiet():
            full, log_determinant = precision_matrix(backend, matrix.copy(), self.centre)
            columns = list(zip(*self._pieces(piece), strict=True))
        return [backend.to_host(xp.concat(column)[self.place]) for column in columns]

    def on_matrix(self, matrix: Array, gradient: bool) -> tuple[Array, Array]:
        """Each event's term, and the gradient of their sum in G. G is left as it was."""
        backend, xp, size = self.backend, self.backend.xp, matrix.shape[0]
        full, log_determinant = precision_matrix(backend, matrix.copy(), self.centre)

        def piece(stack: dict[str, Array], part: slice) -> tuple[Array, Array]:
            inputs = self._part(stack, part, matrix, full)
            terms, factors = self._terms(*inputs, log_determinant, gradient)
            if not gradient:
                return terms, None
            left, right = (
                xp.concat([xp.reshape(a, (-1, size)) for a in side])
                for side in zip(*factors, strict=True)
            )
            return terms, xp.matrix_transpose(left) @ right

        every, total = [], None
        for terms, change in self._pieces(piece):
            every.append(xp.reshape(terms, (-1,)))
            if total is None:
                total = change
            else:
                total += change
        if total is not None:
            total += self._shared_gradient(full)
        return xp.concat(every)[self.place], total

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        with self.backend.quiet():
            terms, slope = self.on_matrix(
                self.matrices_for(model).at(model.variogram)[0], bool(names)
            )
            return self._finish(
                terms,
                self.matrices_for(model).chain_rule(model.variogram, names, slope)
                if names
                else None,
            )

    @property
    def work(self) -> float:
        return self.events.y.shape[1] ** 2 * max(self.events.y.shape)


def spectral_constants(y: np.ndarray) -> np.ndarray:
    """The part of -log intensity that is free of the parameters, with the highest site as k."""
    others = np.count_nonzero(~np.isnan(y), axis=1) - 1
    return others * math.log(2 * math.pi) / 2 + np.nanmax(y, axis=1) + np.nansum(y, axis=1)


class Spectral(Dense):
    def __init__(self, backend: Backend, events: Events) -> None:
        super().__init__(
            backend, events, constant=spectral_constants(events.y), weight=events.weight
        )

    def _terms(
        self,
        data: dict[str, Array],
        reduced: Reduced,
        z: Array,
        log_determinant: Array,
        gradient: bool,
    ) -> tuple[Array, Factors]:
        xp, weight, r = self.backend.xp, data["weight"], reduced.times(z)
        log_determinant = (log_determinant + reduced.log_determinant)[:, None]
        terms = weight * ((xp.sum(r * z, axis=2) + log_determinant) / 2 + data["constant"])
        if not gradient:
            return terms, []
        factors = [(r * weight[:, :, None], r / 2 + self._marked(data))]
        if reduced.has_gaps:
            factors.append(
                (reduced.rows, reduced.gain * (xp.sum(weight, axis=1) / 2)[:, None, None])
            )
        return terms, factors

    def _shared_gradient(self, full: Array) -> Array:
        full *= -float(self.events.weight.sum()) / 2
        return full

    def _data_slopes(self, data: dict[str, Array], reduced: Reduced, z: Array) -> list[Array]:
        return [reduced.times(z)]

    def respond(self, model: Process) -> Response:
        return spectral_response(self.events, *self._terms_and_slopes(model))


class Score(Dense):
    def __init__(self, backend: Backend, events: Events, weights: Any) -> None:
        square, cross = score_weights(events, weights)
        super().__init__(backend, events, square=square, cross=cross)
        self.root = backend.asarray(np.sqrt(square.sum(axis=0)))

    def _terms(
        self,
        data: dict[str, Array],
        reduced: Reduced,
        z: Array,
        log_determinant: Array,
        gradient: bool,
    ) -> tuple[Array, Factors]:
        xp, square, cross = self.backend.xp, data["square"], data["cross"]
        pull = reduced.times(z) + self._marked(data)
        g = -1 - pull
        terms = xp.sum(cross * g + square * (g * g / 2 - g - reduced.diagonal[:, None]), axis=2)
        if not gradient:
            return terms, []
        factors = [(reduced.times(square * (1 - g) - cross), pull)]
        if reduced.has_gaps:
            weighted = reduced.gain * xp.sum(square, axis=1, keepdims=True)
            inner = weighted @ xp.matrix_transpose(reduced.gain)
            factors.append(
                (reduced.rows, 2 * rows_times(xp, weighted, reduced.full) - inner @ reduced.rows)
            )
        return terms, factors

    def _shared_gradient(self, full: Array) -> Array:
        full *= self.root[:, None]
        product = self.backend.xp.matrix_transpose(full) @ full
        product *= -1
        return product

    def _data_slopes(self, data: dict[str, Array], reduced: Reduced, z: Array) -> list[Array]:
        square, cross, g = data["square"], data["cross"], -1 - reduced.times(z) - self._marked(data)
        return [reduced.times(square * (1 - g) - cross), (2 * square - cross) * g]

    def respond(self, model: Process) -> Response:
        return score_response(self.events, *self._terms_and_slopes(model))

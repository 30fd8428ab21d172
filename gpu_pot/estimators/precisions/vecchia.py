"""The spectral likelihood and the gradient score under Vecchia's approximation.

Each site is conditioned on its nearest earlier sites that were observed. That makes T the sparse
product B' inv(V) B, and nothing here grows with the square of the number of sites. Rows of B that
no gap touches serve all the events. The others are replaced, event by event.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends import Backend
from ...backends.batch import Array
from ...data.events import Events
from ...dependence.kriging import Kriging, krige
from ...dependence.lags import check_memory
from ...dependence.neighbours import conditioning_sets, max_min_order
from ...processes.process import Process
from ..objective import Evaluation, Objective
from ..score_weights import score_weights
from ..sensitivity import Response, score_response, spectral_response
from .gaps import distinct_rows, members

Slopes = list[Array]


@dataclass
class _Rows:
    """Shared rows index the sites, and have a column for each event. A replacement indexes the
    flattened (sites, events) array, and has the one column of its `event`."""

    law: Any  # where its kriging weights are
    sets: Array
    used: Array = 1.0
    event: Array = None


class _Factor:
    """Some rows of B. Arrays of values are (sites, events)."""

    def __init__(self, backend: Backend, rows: _Rows, laws: Kriging) -> None:
        self.backend, self.xp, self.rows = backend, backend.xp, rows
        self.law = Kriging(*(array[rows.law] for array in vars(laws).values()))
        self.weights = self.xp.ascontiguousarray(self.law.weights[:, :, 0])
        self.precision = rows.used / self.law.variance[:, :1]

    def _view(self, values: Array) -> Array:
        return values if self.rows.event is None else self.xp.reshape(values, (-1, 1))

    def _gathered(self, values: Array, work: Any) -> Array:
        values, sets = self._view(values), self.rows.sets
        each = 64 * sets.shape[1] * values.shape[1]
        return self.backend.in_pieces(sets.shape[0], each, lambda p: work(p, values[sets[p]]))

    def times(self, values: Array) -> Array:
        return self._gathered(values, lambda p, near: (self.weights[p, None] @ near)[:, 0])

    def against(self, values: Array, rows: Array) -> Array:
        """The gradient in the weights of sum(rows * (B values))."""
        return self._gathered(values, lambda p, near: (near @ rows[p, :, None])[:, :, 0])

    def add_transposed(self, out: Array, rows: Array, power: int = 1) -> None:
        view = self._view(out)
        view += self.backend.spread(self.rows.sets, self.weights**power, rows, view.shape[0])

    def per_row(self, per_event: Array) -> Array:
        return per_event if self.rows.event is None else per_event[self.rows.event][:, None]

    def per_event(self, rows: Array, count: int) -> Array:
        if self.rows.event is None:
            return self.xp.sum(rows, axis=0)
        return self.backend.scatter_sum(self.rows.event, rows[:, 0], count)

    def chain(self, d_weights: Array, d_error: Array, d_variance: Array) -> Array:
        xp, law = self.xp, self.law
        total = xp.sum(d_weights[:, None] @ law.weights[:, :, 1:], axis=0)[0]
        return (
            total + xp.sum(d_error, axis=1) @ law.offset[:, 1:] + d_variance @ law.variance[:, 1:]
        )


Parts = list[tuple[_Factor, Array]]  # each with its errors of prediction


class Vecchia(Objective):
    """The score if `weights` is given, else the spectral likelihood."""

    def __init__(
        self, backend: Backend, events: Events, neighbors: int, weights: Any = None
    ) -> None:
        super().__init__(backend, events)
        order, gaps = max_min_order(events.sites), np.isnan(events.y)
        self._plan_rows(order[~gaps.all(axis=0)[order]], gaps, min(neighbors, len(order) - 1))
        self.sites, self.weight = self._columns(events.sites), backend.asarray(events.weight)
        # Each event's first observed site is conditioned on nothing, and carries its radius.
        every, root = np.arange(len(events)), order[np.argmin(gaps[:, order], axis=1)]
        self.y = self._columns(np.where(gaps, 0, events.y - events.y[every, root, None]))
        self.root = backend.asarray(root, np.int64), backend.asarray(every, np.int64)
        self.constant = backend.asarray(events.y[every, root] + np.nansum(events.y, axis=1))
        self.weights = weights and [self._columns(w) for w in score_weights(events, weights)]

    def _columns(self, rows: np.ndarray) -> Array:
        return self.backend.asarray(np.ascontiguousarray(rows.T))

    def _plan_rows(self, order: np.ndarray, gaps: np.ndarray, count: int) -> None:
        sites, (first, kind) = self.events.sites, distinct_rows(gaps)
        sets = [conditioning_sets(sites, order, count)]
        used, total = np.ones((len(sets[0]), len(gaps)), dtype=bool), len(sets[0])
        uses = [np.zeros((2, 0), dtype=np.int64)]  # pairs of a replacement row and an event
        for missing, events in zip(gaps[first], members(kind), strict=True):
            touched, seen = missing[sets[0]].any(axis=1), ~missing[order]
            used[np.ix_(touched, events)] = False
            places = np.flatnonzero(np.r_[False, touched][seen][1:]) + 1
            if len(places):
                sets.append(conditioning_sets(sites, order[seen], count, places))
                uses.append(
                    np.reshape(np.meshgrid(total + np.arange(len(places)), events), (2, -1))
                )
                total += len(places)
                what, remedy = "Vecchia's method with these gaps", "use fewer neighbors or events"
                check_memory(self.backend, 150 * count * total, what, remedy)

        def upload(array: np.ndarray) -> Array:
            return self.backend.asarray(array, array.dtype)

        every, (law, event) = np.concatenate(sets), np.concatenate(uses, axis=1)
        self.sets, shared = upload(every), slice(len(sets[0]))
        self.rows = [_Rows(shared, self.sets[shared], 1.0 if used.all() else upload(used))]
        if len(law):
            flat = every[law] * len(gaps) + event[:, None]
            self.rows.append(_Rows(upload(law), upload(flat), event=upload(event)))

    def _parts(self, model: Process, names: Sequence[str]) -> Parts:
        laws = krige(self.backend, self.sites, self.sets, model.variogram, names)
        factors = [_Factor(self.backend, rows, laws) for rows in self.rows]
        return [(f, f.times(self.y) + f.law.offset[:, :1]) for f in factors]

    def _back(self, parts: Parts) -> Array:
        """B' inv(V) times these errors."""
        out = self.backend.xp.zeros(self.y.shape)
        for f, error in parts:
            f.add_transposed(out, error * f.precision)
        return out

    def _log_slopes(self, parts: Parts) -> Array:
        """Of the intensity, in the log values."""
        g = -1 - self._back(parts)
        g[self.root] -= 1
        return g

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        work = self._score if self.weights else self._spectral
        with self.backend.quiet():
            terms, slopes = work(self._parts(model, names), bool(names))
        return self._finish(terms, sum(slopes) if names else None)

    def respond(self, model: Process) -> Response:
        host = self.backend.to_host
        with self.backend.quiet():
            parts = self._parts(model, ())
            if not self.weights:
                terms = self._spectral(parts, False)[0]
                return spectral_response(self.events, host(terms), host(self._back(parts)).T)
            (square, cross), g = self.weights, self._log_slopes(parts)
            pull = square * (1 - g) - cross
            slopes = self._back([(f, f.times(pull)) for f, _ in parts]), (2 * square - cross) * g
            terms = self._score(parts, False)[0]
        return score_response(self.events, host(terms), *(host(array).T for array in slopes))

    def _spectral(self, parts: Parts, gradient: bool) -> tuple[Array, Slopes]:
        xp, terms, slopes = self.backend.xp, self.constant, []
        for f, error in parts:
            scaled, log_variance = error * f.precision, xp.log(2 * math.pi * f.law.variance[:, :1])
            twice = error * scaled + log_variance * f.rows.used
            terms = terms + f.per_event(twice, len(self.events)) / 2
            if gradient:
                weight = f.per_row(self.weight)
                d_error = scaled * weight
                d_variance = xp.sum((f.precision - scaled * scaled) * weight, axis=1) / 2
                slopes.append(f.chain(f.against(self.y, d_error), d_error, d_variance))
        return terms * self.weight, slopes

    def _score(self, parts: Parts, gradient: bool) -> tuple[Array, Slopes]:
        xp, (square, cross), slopes = self.backend.xp, self.weights, []
        g, diagonal = self._log_slopes(parts), xp.zeros(self.y.shape)
        for f, _ in parts:
            f.add_transposed(diagonal, f.precision, power=2)
        terms = xp.sum(cross * g + square * (g * g / 2 - g - diagonal), axis=0)
        pull = square * (1 - g) - cross  # minus the derivative of the terms in g
        for f, error in parts if gradient else ():
            scaled, d_error = error * f.precision, f.times(pull) * f.precision
            # Where every event has the same precision, sum over the events first.
            summed = f.precision.shape != error.shape
            spread = xp.sum(square, axis=1, keepdims=True) if summed else square
            trace = f.against(spread, f.precision) * f.weights
            d_weights = f.against(pull, scaled) + f.against(self.y, d_error) - 2 * trace
            d_variance = xp.sum(trace * f.weights, axis=1) / f.law.variance[:, 0]
            slopes.append(
                f.chain(d_weights, d_error, d_variance - xp.sum(d_error * scaled, axis=1))
            )
        return terms, slopes

"""The spectral likelihood and the gradient score under Vecchia's approximation.

Each site is conditioned on its nearest earlier sites that were observed. That makes T the sparse
product B' inv(V) B, and nothing here grows with the square of the number of sites.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import Backend
from ..backends.batch import Array
from ..data.events import Events
from ..models.kriging import Kriging, krige
from ..models.neighbours import conditioning_sets, max_min_order
from ..models.processes import Model
from .objective import Evaluation, Objective
from .precision import distinct_rows, members
from .weights import score_weights


@dataclass
class _Rows:
    """Conditioning sets that serve some of the events."""

    sets: Array  # (rows, 1 + neighbours)
    events: Array  # None for all of them
    used: Array  # (rows, events), or None if every row serves every one


class _Factor:
    """B for one set of rows. Arrays of values are (sites, events)."""

    def __init__(self, backend: Backend, rows: _Rows, law: Kriging) -> None:
        self.backend, self.xp, self.rows, self.law = backend, backend.xp, rows, law
        self.at = slice(None) if rows.events is None else rows.events
        self.weights = self.xp.ascontiguousarray(law.weights[:, :, 0])
        self.mask = 1.0 if rows.used is None else rows.used
        self.precision = self.mask / law.variance[:, :1]

    def _gathered(self, values: Array, work: Any) -> Array:
        values, sets = self.xp.ascontiguousarray(values[:, self.at]), self.rows.sets
        each = 64 * sets.shape[1] * values.shape[1]
        return self.backend.in_pieces(sets.shape[0], each, lambda p: work(p, values[sets[p]]))

    def times(self, values: Array) -> Array:
        return self._gathered(values, lambda p, near: (self.weights[p, None] @ near)[:, 0])

    def against(self, values: Array, rows: Array) -> Array:
        """The gradient in the weights of sum(rows * (B values))."""
        return self._gathered(values, lambda p, near: (near @ rows[p, :, None])[:, :, 0])

    def add_transposed(self, out: Array, rows: Array, power: int = 1) -> None:
        rows = self.xp.broadcast_to(rows, (self.weights.shape[0], out[:1, self.at].shape[1]))
        out[:, self.at] += self.backend.spread(
            self.rows.sets, self.weights**power, rows, out.shape[0]
        )

    def chain(self, d_weights: Array, d_offset: Array, d_variance: Array) -> Array:
        xp, law = self.xp, self.law
        total = xp.sum(d_weights[:, None] @ law.weights[:, :, 1:], axis=0)[0]
        return total + d_offset @ law.offset[:, 1:] + d_variance @ law.variance[:, 1:]


class Vecchia(Objective):
    """The score if `weights` is given, else the spectral likelihood."""

    def __init__(
        self, backend: Backend, events: Events, neighbors: int, weights: Any = None
    ) -> None:
        super().__init__(backend, events)
        order, gaps = max_min_order(events.sites), np.isnan(events.y)
        self.rows = self._plan_rows(order, gaps, min(neighbors, len(order) - 1))
        self.sites = backend.asarray(np.ascontiguousarray(events.sites.T))
        # Each event's first observed site is conditioned on nothing, and carries its radius.
        every, root = np.arange(len(events)), order[np.argmin(gaps[:, order], axis=1)]
        centred = np.where(gaps, 0, events.y - events.y[every, root, None])
        self.y, self.weight = (
            backend.asarray(np.ascontiguousarray(centred.T)),
            backend.asarray(events.weight),
        )
        self.root = backend.asarray(root, np.int64), backend.asarray(every, np.int64)
        self.constant = backend.asarray(events.y[every, root] + np.nansum(events.y, axis=1))
        self.weights = None
        if weights is not None:
            self.weights = [
                backend.asarray(np.ascontiguousarray(w.T)) for w in score_weights(events, weights)
            ]

    def _plan_rows(self, order: np.ndarray, gaps: np.ndarray, count: int) -> list[_Rows]:
        """Rows that no gap touches are shared. Each pattern of gaps replaces the others."""
        sites, upload = self.events.sites, lambda x: self.backend.asarray(x, x.dtype)
        order = order[~gaps.all(axis=0)[order]]
        shared = conditioning_sets(sites, order, count)
        used, rows = np.ones((len(shared), len(gaps)), dtype=bool), []
        first, kind = distinct_rows(gaps)
        for missing, events in zip(gaps[first], members(kind), strict=True):
            touched, seen = missing[shared].any(axis=1), ~missing[order]
            used[np.ix_(touched, events)] = False
            places = np.flatnonzero(np.r_[False, touched][seen])
            if len(places := places[places > 0]):
                rows.append(
                    _Rows(
                        upload(conditioning_sets(sites, order[seen], count, places)),
                        upload(events),
                        None,
                    )
                )
        return [_Rows(upload(shared), None, None if used.all() else upload(used)), *rows]

    def evaluate(self, model: Model, names: Sequence[str] = ()) -> Evaluation:
        backend = self.backend
        laws = (krige(backend, self.sites, rows.sets, model.variogram, names) for rows in self.rows)
        factors = [_Factor(backend, rows, law) for rows, law in zip(self.rows, laws, strict=True)]
        with backend.quiet():
            errors = [f.times(self.y) + f.law.offset[:, :1] for f in factors]
            terms, slopes = (self._spectral if self.weights is None else self._score)(
                factors, errors, bool(names)
            )
        return self._finish(terms, sum(slopes) if names else None)

    def _spectral(
        self, factors: list[_Factor], errors: list[Array], gradient: bool
    ) -> tuple[Array, list[Array]]:
        xp, terms, slopes = self.backend.xp, self.constant.copy(), []
        for f, error in zip(factors, errors, strict=True):
            scaled, log_variance = error * f.precision, xp.log(2 * math.pi * f.law.variance[:, :1])
            terms[f.at] += xp.sum(error * scaled + log_variance * f.mask, axis=0) / 2
            if gradient:
                weight = self.weight[f.at]
                d_variance = xp.sum((f.precision - scaled * scaled) * weight, axis=1) / 2
                slopes.append(
                    f.chain(f.against(self.y, scaled * weight), scaled @ weight, d_variance)
                )
        return terms * self.weight, slopes

    def _score(
        self, factors: list[_Factor], errors: list[Array], gradient: bool
    ) -> tuple[Array, list[Array]]:
        assert self.weights is not None
        xp, (square, cross), slopes = self.backend.xp, self.weights, []
        g, diagonal = xp.full(self.y.shape, -1.0), xp.zeros(self.y.shape)
        g[self.root] = -2.0
        for f, error in zip(factors, errors, strict=True):
            f.add_transposed(g, -error * f.precision)
            f.add_transposed(diagonal, f.precision, power=2)
        terms = xp.sum(cross * g + square * (g * g / 2 - g - diagonal), axis=0)
        pull = square * (1 - g) - cross  # minus the derivative of the terms in g
        for f, error in zip(factors, errors, strict=True) if gradient else ():
            scaled, d_error = error * f.precision, f.times(pull) * f.precision
            trace = f.against(square, xp.broadcast_to(f.precision, error.shape)) * f.weights
            d_weights = f.against(pull, scaled) + f.against(self.y, d_error) - 2 * trace
            d_variance = xp.sum(trace * f.weights, axis=1) / f.law.variance[:, 0] - xp.sum(
                d_error * scaled, axis=1
            )
            slopes.append(f.chain(d_weights, xp.sum(d_error, axis=1), d_variance))
        return terms, slopes

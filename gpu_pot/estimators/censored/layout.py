"""The integrals of a censored likelihood, laid out as one ragged batch.

An event contributes the intensity of its exceedances, times the chance that its other sites stay
below their thresholds. A term of the exponent measure has the same form, with one site exactly on
its threshold. There is one measure for each pattern of observed sites in each group.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from ...backends import Backend, NotPositiveDefiniteError
from ...backends.batch import REGULAR, Array, Batch, Integrals, Request, Table
from ...data.events import Events
from ...probability.radius import radius_tables
from ...processes.process import ExtremalT, Process
from ..precisions.gaps import distinct_rows


@dataclass
class Layout:
    """The events' integrals come first, then the terms. Each starts with its reference site."""

    group: np.ndarray
    index: np.ndarray  # sites above their thresholds, then those below, then missing ones
    size: np.ndarray
    above: np.ndarray
    offset: np.ndarray  # the log of each value or threshold over the reference site's value
    at_reference: np.ndarray  # the log of that value
    constant: np.ndarray
    stream: np.ndarray  # of random shifts
    loud: np.ndarray  # the events that have an integral: all but the quiet rows
    pattern: np.ndarray  # of each event
    terms: np.ndarray  # (patterns, sites): the integral of each term, or -1


def _mirror_sites(events: Events) -> np.ndarray | None:
    """Each site's image through the centre, if the sites and thresholds are symmetric about it."""
    centred = events.sites - events.sites.mean(axis=0)
    keys = np.rint(centred / (1e-9 * max(np.abs(centred).max(), 1e-300)))
    order, mirror = np.lexsort(keys.T), np.empty(len(keys), dtype=int)
    mirror[order] = order[::-1]
    same = np.abs(keys + keys[mirror]).max() <= 1
    return mirror if same and np.all(events.log_threshold == events.log_threshold[mirror]) else None


def make_layout(events: Events, symmetry: bool) -> Layout:
    seen, log_u = ~np.isnan(events.y), events.log_threshold[events.groups]
    first, pattern = distinct_rows(seen, events.group)
    needed, terms = seen[first], np.full((len(first), seen.shape[1]), -1)
    # A variogram is even, so on a symmetric layout opposite sites have equal terms.
    mirror = _mirror_sites(events) if symmetry and len(events.groups) == 1 else None
    copied = np.zeros_like(needed)
    if mirror is not None:
        copied = (
            needed
            & (mirror < np.arange(len(mirror)))
            & np.all(needed == needed[:, mirror], axis=1)[:, None]
        )
    loud = np.flatnonzero(events.level > 0)
    of_pattern, term_site = np.nonzero(needed & ~copied)
    terms[of_pattern, term_site] = len(loud) + np.arange(len(term_site))
    if mirror is not None:
        terms = np.where(copied, terms[:, mirror], terms)

    source = np.concatenate([loud, first[of_pattern]])
    group, seen, every = events.group[source], seen[source], np.arange(len(source))
    excess = events.y[loud] - log_u[events.group[loud]]
    reference = np.concatenate([np.nanargmax(excess, axis=1), term_site])
    above = np.zeros(seen.shape, dtype=bool)
    above[: len(loud)] = excess > 0
    above[every, reference] = True
    values = log_u[group]
    values[: len(loud)] = np.where(above[: len(loud)], events.y[loud], values[: len(loud)])

    rank = 3 - seen.astype(np.int8) - above
    rank[every, reference] = 0
    index, at_reference = np.argsort(rank, axis=1, kind="stable"), values[every, reference]
    offset = np.take_along_axis(values, index, axis=1) - at_reference[:, None]
    constant = -at_reference - np.sum(values, axis=1, where=above) * (every < len(loud))
    # Numbered by place, so that the order of a file's columns does not change the shifts.
    by_place = np.argsort(np.lexsort(events.sites.T))[events.groups[group, reference]]
    stream = source + len(events) * (1 + by_place) * (every >= len(loud))
    sizes = seen.sum(axis=1), above.sum(axis=1)
    return Layout(
        group,
        index.astype(np.int32),
        *sizes,
        offset,
        at_reference,
        constant,
        stream,
        loud,
        pattern,
        terms,
    )


@dataclass
class Posed:
    """The batch at one model. The log of each integral is the kernels' plus `extra`."""

    batch: Batch
    extra: Array
    directions: Array = None
    d_log_q: Array = None
    df: Array = None
    d_offset_log_q: Array = None
    power: float = 1.0  # that takes a value to its limit


class Integrands(ABC):
    table: Table

    def __init__(self, backend: Backend, layout: Layout, first: int) -> None:
        """The kernels see the sites from position `first` on."""
        self.backend, self.constant = backend, backend.asarray(layout.constant)
        self.index = backend.asarray(np.ascontiguousarray(layout.index[:, first:]), np.int32)
        self.offset = backend.asarray(np.ascontiguousarray(layout.offset[:, first:]))
        self.table = Table(
            layout.size - first,
            given=layout.above - first,
            matrix=layout.group,
            stream=layout.stream,
        )

    @abstractmethod
    def pose(self, model: Process, matrices: Array, directions: Array = None) -> Posed: ...

    @abstractmethod
    def slopes(self, posed: Posed, done: Integrals) -> Array:
        """Of the log of each integral, along each direction."""

    @abstractmethod
    def offset_slopes(self, posed: Posed, done: Integrals) -> Array:
        """Of the log of each integral, in all its offsets, as far as they vary with the model."""

    def run(self, batch: Batch, request: Request) -> Integrals:
        done = self.backend.integrate(batch, request)
        if bool(self.backend.xp.any(done.status != REGULAR)):
            raise NotPositiveDefiniteError("a covariance is not positive definite")
        return done


class BrownResnickIntegrands(Integrands):
    def __init__(self, backend: Backend, layout: Layout) -> None:
        super().__init__(backend, layout, 1)
        self.table = self.table.replace(anchor=layout.index[:, 0])
        size = layout.index.shape[1]
        row = (layout.group * size + layout.index[:, 0])[:, None] * size
        self.to_anchor = backend.asarray(row + layout.index[:, 1:], np.int64)

    def anchored(self, matrices: Array) -> Array:
        """The entries between each integral's reference site and its others."""
        return self.backend.xp.reshape(matrices, (-1,))[self.to_anchor]

    def pose(self, model: Process, matrices: Array, directions: Array = None) -> Posed:
        batch = Batch(self.table, matrices, self.index, self.offset + self.anchored(matrices))
        return Posed(batch, self.constant, directions)

    def slopes(self, posed: Posed, done: Integrals) -> Array:
        xp = self.backend.xp
        moved = [xp.sum(done.d_upper * self.anchored(d), axis=1) for d in posed.directions]
        return done.d_directions + xp.stack(moved, axis=1)

    def offset_slopes(self, posed: Posed, done: Integrals) -> Array:
        xp = self.backend.xp
        return xp.concat([xp.zeros_like(done.d_upper[:, :1]), done.d_upper], axis=1)


class ExtremalTIntegrands(Integrands):
    """With t = x^(1 / v) at the a sites above, and q = t' inv(C) t, the others follow a t law on
    v + a degrees of freedom. Scaling every limit by sqrt((v + a) / q) hands that to the kernels."""

    def __init__(self, backend: Backend, layout: Layout) -> None:
        super().__init__(backend, layout, 0)
        self.counts, which = np.unique(layout.above, return_inverse=True)
        self.table = self.table.replace(radius_table=which)
        self.which = backend.asarray(which, np.int64)
        self.densities = Table(layout.above, given=layout.above, matrix=layout.group)
        self.is_above = backend.asarray(
            np.arange(layout.index.shape[1]) < layout.above[:, None], bool
        )

    def pose(self, model: Process, matrices: Array, directions: Array = None) -> Posed:
        backend, xp, v, a = self.backend, self.backend.xp, model.params["df"], self.counts
        assert isinstance(model, ExtremalT)
        corr, t = model.correlation(xp, matrices), xp.exp(self.offset / v)
        request = Request() if directions is None else Request("gradient", -corr * directions)
        steps = xp.zeros(1, dtype=xp.uint32)
        at_t, at_zero = (
            self.run(Batch(self.densities, corr, self.index, x, steps=steps), request)
            for x in (t, 0 * t)
        )
        q = 2 * (at_zero.log_density - at_t.log_density)
        constant = (
            (1 - a) * math.log(v * math.sqrt(math.pi)) + gammaln((v + a) / 2) - gammaln((v + 1) / 2)
        )
        constant += (v + a + a * math.log(2 * math.pi)) / 2  # undoes the normal density's own
        df = backend.asarray(v + a)[self.which]
        extra = self.constant + backend.asarray(constant)[self.which] - df / 2 * xp.log(q)
        extra += xp.sum(self.offset * self.is_above, axis=1) / v
        batch = Batch(self.table, corr, self.index, t * xp.sqrt(df / q)[:, None])
        radii = backend.asarray(radius_tables(v + a)[0])
        batch = replace(batch, radii=radii, mixing=xp.stack([df, xp.ones_like(df)], axis=1))
        posed = Posed(batch, extra, request.directions, df=df)
        if directions is not None:
            posed.d_log_q = 2 * (at_zero.d_directions - at_t.d_directions) / q[:, None]
            posed.d_offset_log_q = -2 * at_t.d_upper * t / (v * q[:, None])
            posed.power = 1 / v
        return posed

    def _slope_in_log_q(self, posed: Posed, done: Integrals) -> Array:
        scaling = self.backend.xp.sum(done.d_upper * posed.batch.upper, axis=1) + posed.df
        return -scaling[:, None] / 2

    def slopes(self, posed: Posed, done: Integrals) -> Array:
        return done.d_directions + self._slope_in_log_q(posed, done) * posed.d_log_q

    def offset_slopes(self, posed: Posed, done: Integrals) -> Array:
        direct = (done.d_upper * posed.batch.upper + self.is_above) * posed.power
        return direct + self._slope_in_log_q(posed, done) * posed.d_offset_log_q

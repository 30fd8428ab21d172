"""Exact draws within boxes, by rejection from the minimax tilt.

Each step's log mass is concave in its centre and in a t's radius, so its tangent plane bounds it.
The tilt takes away just those planes. So the bound holds however well the saddle point was found,
and a poor one only lowers the share that is accepted.
"""

import math
from dataclasses import replace

import numpy as np

from ...backends.batch import REGULAR, Batch, Request, Table
from ...backends.truncated import FAR
from ...backends.walk import PARTICLE_UNIT, Particles, Terms, Walk
from ...hints import Array
from ..boxes import Boxes
from ..tilting import saddle_point
from .radii import TiltedRadius
from .resampling import run_keys, take_steps

VALUES_AT_ONCE = 1 << 20  # of the proposals. It is fixed, so that a seed means one thing everywhere
_BLOCK = 32  # steps between two matrix products
_LONG_RUN = 4 * PARTICLE_UNIT
_PILOT = 2000  # proposals, from which the share that is accepted can be judged
_STEP_WORK = 300  # of one draw, in multiply-adds
_LOW_SHARE = 0.02
_MOST_WORK = 4e11  # multiply-adds, or about half a minute, that may be spent on so low a share
_NORMAL_DF = 1e20  # stands for infinity beside other boxes' finite ones


class ExactSampler:
    """The proposals for some of the boxes, on the standard scale."""

    def __init__(self, boxes: Boxes, ids: np.ndarray) -> None:
        self._backend = backend = boxes.backend
        xp = backend.xp
        size = boxes.upper.shape[1]
        at = backend.asarray(ids, np.int64)
        table = Table(np.full(len(ids), size), matrix=boxes.matrix[ids])
        batch = Batch(table, boxes.corr, boxes.index[at], boxes.upper[at], boxes.lower[at])
        form = backend.integrate(batch, Request("standard"))
        singular = boxes.matrix[ids[backend.to_host(form.status) != REGULAR]]
        if len(singular):
            boxes.smallest_eigenvalues(singular[:1])
            raise ValueError(
                f"{boxes.name_matrix(singular[0])} is singular, and draws need it positive "
                "definite: add a small nugget to its diagonal"
            )
        self._places = xp.argsort(xp.astype(form.order, xp.int64), axis=1)

        df = np.minimum(boxes.df[ids], _NORMAL_DF)
        is_student = np.isfinite(boxes.df[ids]).any()
        point = saddle_point(backend, form.standard, backend.asarray(df) if is_student else None)
        self._scratch = xp.zeros(0)
        self._radius = None
        if is_student:
            slope = backend.to_host(xp.sum(point.radius_slopes, axis=1))
            self._radius = TiltedRadius(df, backend.to_host(point.radius), slope, 0 * df)

        # On this scale each step has a variance of 1.
        factor = xp.matrix_transpose(form.standard[:, :size])
        self._sd = xp.sqrt(xp.sum(factor * factor, axis=2)) * point.radius[:, None]
        slopes = point.law.mean()
        self._mean = (factor @ (form.standard[:, :size] @ slopes[:, :, None]))[:, :, 0]
        lower, upper = (form.standard[:, row] * point.radius[:, None] for row in (size, size + 1))
        one = xp.ones_like(slopes)
        terms = Terms(
            lower=xp.maximum(lower - self._mean, -FAR),
            upper=xp.minimum(upper - self._mean, FAR),
            width=xp.minimum(upper - lower, FAR),
            mean=self._mean,
            centre=-slopes,
            sd=one,
            linear=slopes,
            quadratic=0 * one,
            prior_centre=one,
            prior_sd=one,
        )
        self._walk = Walk(xp.stack(list(terms), axis=2), xp.tril(-xp.linalg.inv(factor), k=-1))
        bounds = point.law.log_mass() - slopes * (point.c - self._mean)
        self._log_bound = backend.to_host(xp.sum(bounds, axis=1))

    def _propose(
        self, some: np.ndarray, wanted: float, generator: np.random.Generator, keys: tuple[int, int]
    ) -> tuple[Array, np.ndarray, np.ndarray]:
        """Gives values (runs, d, particles), then radii's ratios and chances, (boxes, tries)."""
        backend = self._backend
        size = self._mean.shape[1]
        wanted = min(wanted, VALUES_AT_ONCE / (len(some) * size))
        count = _LONG_RUN if wanted > _LONG_RUN else PARTICLE_UNIT
        runs = len(some) * math.ceil(wanted / count)
        at = backend.asarray(some, np.int64)
        walk = self._walk
        if len(some) < len(self._log_bound):
            walk = replace(walk, terms=walk.terms[at], weights=walk.weights[at])

        # Fresh memory would cost a fifth as much as the draws that fill it.
        if len(self._scratch) < runs * size * count:
            self._scratch = backend.xp.zeros(runs * size * count)
        values = backend.xp.reshape(self._scratch[: runs * size * count], (runs, size, count))
        particles = Particles(values, run_keys(backend, *keys, runs))
        ratios = np.ones((len(some), runs * count // len(some)))
        logs = np.zeros(ratios.shape) - self._log_bound[some, None]
        if self._radius is not None:
            radius = TiltedRadius(*(each[some] for each in self._radius))
            ratios = radius.draw_ratios(generator, ratios.shape[1])
            logs -= radius.slope[:, None] * (ratios - 1)
            particles = replace(particles, stretch=backend.asarray(ratios.reshape(runs, count) - 1))
        for first in range(0, size, _BLOCK):
            steps = range(first, min(first + _BLOCK, size))
            logs += take_steps(backend, walk, particles, steps)[:, 0].reshape(logs.shape)
        return particles.values, ratios, np.nan_to_num(np.exp(np.minimum(logs, 0)))

    def draw(self, n: int, seed: int) -> tuple[Array, np.ndarray]:
        """Gives n draws for each box, (boxes, n, d), and the share accepted where that is hopeless.

        The share is NaN for a box whose draws are whole.
        """
        backend = self._backend
        xp = backend.xp
        box_count, size = self._mean.shape
        generator = np.random.default_rng(seed)
        draws = xp.zeros((box_count, n, size))
        done = np.zeros(box_count, dtype=int)
        tried, expected = np.zeros((2, box_count))
        hopeless = np.full(box_count, np.nan)
        first_run = 0
        while len(some := np.flatnonzero((done < n) & np.isnan(hopeless))):
            share = (expected[some] + 1) / (tried[some] + 1)
            wanted = 1.05 * np.mean((n - done[some]) / share) + 3
            values, ratios, chances = self._propose(some, wanted, generator, (seed, first_run))
            first_run += len(values)
            tried[some] += chances.shape[1]
            expected[some] += chances.sum(axis=1)

            is_kept = generator.random(chances.shape) < chances
            places = done[some, None] + np.cumsum(is_kept, axis=1) - 1
            is_kept &= places < n
            run, particle = np.divmod(np.flatnonzero(is_kept), values.shape[2])
            box = backend.asarray(some[np.nonzero(is_kept)[0]], np.int64)
            kept = values[backend.asarray(run, np.int64), :, backend.asarray(particle, np.int64)]
            kept += self._mean[box if box_count > 1 else 0]
            if self._radius is not None:
                kept /= backend.asarray(ratios[is_kept][:, None])
            draws[box, backend.asarray(places[is_kept], np.int64)] = kept
            done[some] += is_kept.sum(axis=1)

            share = expected / np.maximum(tried, 1)
            is_dear = (n - done) * size * (size / 2 + _STEP_WORK) > _MOST_WORK * share
            hopeless = np.where((tried >= _PILOT) & (share < _LOW_SHARE) & is_dear, share, hopeless)
        draws /= self._sd[:, None]
        if box_count == 1:  # which is several times faster
            return xp.take(draws, self._places[0], axis=2), hopeless
        return xp.take_along_axis(draws, self._places[:, None], axis=2), hopeless

"""Takes runs of particles through a box, and resamples a run whenever its weights grow uneven.

Each run's estimate is unbiased, and the runs are independent. The steps are those of a twisted law:
see Lindsten, F., Helske, J. and Vihola, M. (2018), Graphical model inference: sequential Monte
Carlo meets deterministic approximations, Advances in Neural Information Processing Systems 31.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...backends.base import Backend
from ...backends.hashing import GOLDEN, scramble
from ...backends.truncated import FAR
from ...backends.walk import PARTICLE_UNIT, Particles, Terms, Walk
from ...hints import Array
from .laws import Factors, OrderedLaw
from .propagation import Box, Guide
from .radii import TiltedRadius

BLOCK = 32  # steps between two looks at the weights
WIDE = 12  # standard deviations between two limits, of which at most one then matters
_LEAST_SHARE = 0.5  # of its particles, under which a run's effective number has it resampled
_CURVATURE_SHARE = 0.25  # of the curvature in the radius, which holds only with all else fixed
_LEAST_SINGLE_SD = 0.02  # of a step, under which float32 has too few digits
_MOST_SINGLE_MEAN = 30
_MOST_BYTES = 1 << 28  # of the runs that go together on a CPU


def run_keys(backend: Backend, seed: int, first: int, count: int) -> Array:
    """Gives the keys of these runs, of which no two are the same."""
    numbers = np.arange(first, first + count).astype(np.uint32)
    return backend.asarray(scramble(np.uint32(seed) + GOLDEN * numbers), np.uint32)


def take_steps(backend: Backend, walk: Walk, particles: Particles, steps: range) -> np.ndarray:
    """Does `Backend.advance`, after the matrix product that a dense walk needs first."""
    if walk.neighbours is None and steps.start:
        boxes, size, _ = walk.weights.shape
        values = backend.xp.reshape(particles.values, (boxes, -1, size, particles.values.shape[2]))
        rows = slice(steps.start, steps.stop)
        values[:, :, rows] = walk.weights[:, None, rows, : rows.start] @ values[:, :, : rows.start]
    return backend.to_host(backend.advance(walk, particles, steps)).astype(float)


def systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Picks that many particles in proportion to their weights, with one uniform number."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + generator.random()) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, points), len(weights) - 1)


class Runs(NamedTuple):
    """Some runs at the end of their walk."""

    logs: np.ndarray  # of each run's estimate of the probability
    weights: np.ndarray  # (runs, particles), which add up to 1 in each run
    values: Array  # as `Particles` has them. Only those of a dense law are whole paths
    radii: np.ndarray  # (runs, particles), which are 1 for a normal


class ParticleFilter:
    """The walk through one box, under one law.

    Beyond a single limit a coordinate keeps its wide tail, which the whole of a factor would starve
    of particles. So such a factor keeps only `share` of its precision.
    """

    def __init__(
        self, law: OrderedLaw, box: Box, guide: Guide, precision: str, share: float
    ) -> None:
        self.backend = backend = law.backend
        self._guide = guide
        self._df = box.df
        self._last_uses = law.last_uses(len(box.upper))
        is_two_sided = guide.radius * (box.upper - box.lower) < WIDE
        self._curvatures = _CURVATURE_SHARE * is_two_sided * guide.radius_curvatures

        # Weaken the factors, and keep the mean that they give.
        added = guide.factors.precision * np.where(is_two_sided, 1, share)
        shift = guide.factors.shift + (added - guide.factors.precision) * guide.mean
        twisted = law.twisted(Factors(added, shift))
        self.mean = twisted.mean

        # A step leaves out its own factor, since it has the limits themselves.
        variance = 1 / np.maximum(twisted.precision - added, 1)
        sd = np.sqrt(variance)
        slope = shift - added * self.mean
        kept = 1 / (variance * twisted.precision)
        lower, upper = (guide.radius * limit for limit in (box.lower, box.upper))
        terms = Terms(
            lower=np.maximum(lower - self.mean, -FAR),
            upper=np.minimum(upper - self.mean, FAR),
            width=np.minimum(upper - lower, FAR),
            mean=self.mean,
            centre=-slope * variance,
            sd=sd,
            linear=slope * kept,
            quadratic=-added * kept / 2,
            prior_centre=0 * sd,
            prior_sd=sd,
        )
        is_mild = min(sd.min(), terms.width.min()) > _LEAST_SINGLE_SD
        is_mild &= np.abs(self.mean).max() < _MOST_SINGLE_MEAN
        self.single = backend.has_single and {"auto": is_mild, "float32": True}.get(
            precision, False
        )
        weights = twisted.weights / backend.asarray(kept[:, None])
        self._walk = law.walk(terms, weights, np.float32 if self.single else np.float64)
        self._log_constant = twisted.log_constant + float(np.log(sd).sum())

    @property
    def _room(self) -> int:
        """The number of particles that may go together."""
        room = max(self.backend.working_memory(), _MOST_BYTES)
        return max(room // (len(self.mean) * self._walk.terms.dtype.itemsize), PARTICLE_UNIT)

    def in_groups(self, seed: int, run_count: int, count: int) -> Iterator[Runs]:
        """Yields runs of about `count` particles, or more and smaller ones if memory is short."""
        splits = math.ceil(count / self._room)
        run_count *= splits
        count = PARTICLE_UNIT * math.ceil(count / splits / PARTICLE_UNIT)
        step = max(self._room // count, 1)
        for first in range(0, run_count, step):
            yield self._run(seed, range(first, min(first + step, run_count)), count)

    def _resample(self, particles: Particles, run: int, picks: np.ndarray, done: int) -> None:
        """Copies the picked particles' coordinates, of those that are still to be read."""
        backend = self.backend
        is_needed = self._last_uses[:done] >= done
        rows = slice(done) if is_needed.all() else backend.asarray(np.flatnonzero(is_needed), int)
        chosen = backend.asarray(picks, np.int64)
        values = particles.values[run]
        values[rows] = backend.xp.take(values[rows], chosen, axis=1)
        if particles.stretch is not None:
            particles.stretch[run] = particles.stretch[run][chosen]

    def _run(self, seed: int, runs: range, count: int) -> Runs:
        """Takes the runs with these numbers through the box, with `count` particles each."""
        backend = self.backend
        guide = self._guide
        size = len(self.mean)
        real = self._walk.terms.dtype
        generators = [np.random.default_rng([seed, run]) for run in runs]
        logs = np.full(len(runs), self._log_constant)
        ratios = np.ones((len(runs), count))
        stretch = None
        if math.isfinite(self._df):
            foreseen = (guide.radius_slopes.sum(), self._curvatures.sum())
            radius = TiltedRadius(*np.array([self._df, guide.radius, *foreseen]))
            ratios = np.concatenate([radius.draw_ratios(each, count) for each in generators])
            stretch = backend.asarray(ratios - 1, real)
            logs += radius.log_normaliser()
        values = backend.xp.zeros((len(runs), size, count), dtype=real)
        particles = Particles(values, run_keys(backend, seed, runs.start, len(runs)), stretch)

        # The first guides the resampling. The second only mends a sparse twist, once it is whole.
        log_weights = np.zeros((len(runs), 2, count))
        for first in range(0, size, BLOCK):
            steps = range(first, min(first + BLOCK, size))
            log_weights += take_steps(backend, self._walk, particles, steps)
            if stretch is not None:
                slope, curvature = (
                    each[first : steps.stop].sum()
                    for each in (guide.radius_slopes, self._curvatures)
                )
                log_weights[:, 0] -= (ratios - 1) * (slope - curvature * (ratios - 1) / 2)
            highest = log_weights[:, 0].max(axis=1)
            weights = np.exp(log_weights[:, 0] - highest[:, None])
            totals = weights.sum(axis=1)
            is_uneven = totals**2 < _LEAST_SHARE * count * np.sum(weights**2, axis=1)
            for run in np.flatnonzero(is_uneven & (steps.stop < size)):
                picks = systematic(weights[run], count, generators[run])
                self._resample(particles, int(run), picks, steps.stop)
                logs[run] += highest[run] + math.log(totals[run] / count)
                log_weights[run] = [np.zeros(count), log_weights[run, 1, picks]]
                ratios[run] = ratios[run, picks]

        final = log_weights.sum(axis=1)
        logs += logsumexp(final, axis=1) - math.log(count)
        return Runs(logs, softmax(final, axis=1), values, guide.radius * ratios)

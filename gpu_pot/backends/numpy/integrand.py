"""Genz's integrand and its reverse sweep, on arrays of problems x coordinates x points.

Each coordinate in turn is drawn within its limits, given the earlier draws. The integrand is the
product of the probabilities of those intervals. See Genz, A. (1992), Numerical computation of
multivariate normal probabilities, Journal of Computational and Graphical Statistics 1, 141-149.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ..batch import RADIUS_KNOTS, RADIUS_REACH, Batch
from ..hashing import GOLDEN, scramble
from ..truncated import FAR, Truncated
from .cholesky import Standard

PANEL = 32  # rows whose dependence on all earlier draws is one matrix product
_POINTS = 8192  # lattice points that are taken at a time


@dataclass
class Slopes:
    """Derivatives of the log integrand, averaged over the points with the integrand as weight."""

    outer: np.ndarray  # (problems, n, n): the slope in row i's limits, times draw j
    both: np.ndarray  # (problems, n): as both limits of a row move
    lower: np.ndarray  # (problems, n): as its lower limit moves


class _Interval(NamedTuple):
    """The limits of one coordinate's draw, each (problems, points)."""

    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray


class _Step(NamedTuple):
    """What one coordinate adds to the integrand. Arrays are (problems, points)."""

    log_mass: np.ndarray
    draw: np.ndarray
    # For a gradient: the derivatives of `log_mass` and of `draw` as both limits move and then, if
    # there are two sides, as the lower limit moves.
    partials: tuple[np.ndarray, ...] = ()


class _Lattice:
    """Some points of randomly shifted lattices, as Lattice in kernels/integrand.cuh makes them.

    `shift` and `point` number the shift and the lattice point of each. uint32 overflow is the
    modulus.
    """

    def __init__(self, batch: Batch, ids: np.ndarray, shift: np.ndarray, point: np.ndarray) -> None:
        stream = batch.table["stream"][ids, None].astype(np.uint32)
        keys = scramble(np.uint32(batch.seed) + GOLDEN * stream)
        self.keys = scramble(keys + GOLDEN * np.arange(batch.shifts, dtype=np.uint32))
        self.steps = np.asarray(batch.steps)
        self.first = batch.table["first_step"][ids]
        self.shift = shift
        self.point = point.astype(np.uint32)

    def _bits(self, j: np.ndarray) -> np.ndarray:
        step = self.steps.take(self.first + j, mode="clip")[:, None]
        origin = scramble(self.keys + GOLDEN * j.astype(np.uint32)[:, None])
        return origin[:, self.shift] + self.point * step

    def coordinate(self, j: np.ndarray) -> np.ndarray:
        """Gives coordinate j[p] of problem p's points after the tent transform, between 0 and 1."""
        x = self._bits(j).view(np.int32)
        return ((x ^ (x >> 31)) + 0.5) / 2**31

    def smoothed(self, j: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Gives it after the Beta(k, k) distribution function instead, and its log weight."""
        t = ((self._bits(j) >> 1) + 0.5) / 2**31
        point = t**k * sum(math.comb(k - 1 + i, i) * (1 - t) ** i for i in range(k))
        log_weight = (k - 1) * np.log(t * (1 - t)) - scipy.special.betaln(k, k)
        return np.clip(point, 1e-20, 1 - 1.2e-16), log_weight


def _draw_radius(
    batch: Batch, ids: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the t mixture's radius, by cubic interpolation in its table, and its log weight.

    Both are (problems, points). The weight makes up for the radius's tilt.
    """
    table = batch.table["radius_table"][ids, None]
    knot, s = np.divmod((ndtri(uniform) / RADIUS_REACH + 1) * (RADIUS_KNOTS // 2), 1)
    y = [np.asarray(batch.radii)[table, knot.astype(int) + k] for k in (-1, 0, 1, 2)]
    log2_radius = s * (s - 1) * (y[3] * (s + 1) - y[0] * (s - 2)) / 6
    log2_radius += (s + 1) * (s - 2) * (y[1] * (s - 1) - y[2] * s) / 2
    untilted = np.exp2(np.maximum(log2_radius, -900))
    df, factor = np.asarray(batch.mixing)[ids].T[:, :, None]
    gain = df * (1 - factor**2) / 2
    log_weight = df * np.log(factor) + gain + gain * (untilted - 1) * (untilted + 1)
    radius = np.maximum(untilted * factor, 1e-300)
    return np.where(table >= 0, radius, 1), np.where(table >= 0, log_weight, 0)


def _one_sided(upper: np.ndarray, uniform: np.ndarray, gradient: bool) -> _Step:
    """Draws a standard normal variable below `upper`, by inversion."""
    upper = np.clip(upper, -FAR, FAR)
    log_mass = log_ndtr(upper)
    draw = ndtri_exp(np.log(uniform) + log_mass)
    if not gradient:
        return _Step(log_mass, draw)
    mass_slope = np.sqrt(2 / np.pi) / scipy.special.erfcx(-upper / np.sqrt(2))
    return _Step(log_mass, draw, (mass_slope, uniform * _density_ratio(upper, draw)))


def _two_sided(interval: _Interval, uniform: np.ndarray, gradient: bool) -> _Step:
    """Draws a standard normal variable within an interval, by inversion."""
    law = Truncated(np, scipy.special, *interval)
    share = np.where(law.mirrored, 1 - uniform, uniform)
    draw = ndtri_exp(np.minimum(law.log_unit + np.log(law.left + share * law.mass), -1e-300))
    draw = np.where(law.mirrored, -draw, draw)
    if not gradient:
        return _Step(law.log_mass(), draw)
    lower_slope = (1 - uniform) * _density_ratio(np.clip(interval.lower, -FAR, FAR), draw)
    slope = uniform * _density_ratio(np.clip(interval.upper, -FAR, FAR), draw) + lower_slope
    return _Step(law.log_mass(), draw, (-law.mean(), slope, -law.densities()[0], lower_slope))


def draw_within(
    lower: np.ndarray, upper: np.ndarray, width: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the log masses of intervals, and a standard normal draw within each."""
    step = _two_sided(_Interval(lower, upper, width), uniform, gradient=False)
    return step.log_mass, step.draw


def _density_ratio(limit: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Gives the normal density at `limit` over that at `draw`, capped so that it stays finite."""
    return np.exp(np.minimum((draw - limit) * (draw + limit) / 2, 40))


def _intersect(interval: _Interval, previous: _Interval, where: np.ndarray) -> _Interval:
    """Narrows an interval to its overlap with the previous row's, in the problems marked."""
    lower = np.maximum(interval.lower, previous.lower)
    upper = np.minimum(interval.upper, previous.upper)
    return _Interval(
        np.where(where, lower, interval.lower),
        np.where(where, upper, interval.upper),
        np.where(where, upper - lower, interval.width),
    )


def _sweep_back(form: Standard, tilt: np.ndarray, partials: np.ndarray, boxed: bool) -> None:
    """Adds to the slopes of each row's log mass the effect that its draw has on the later rows.

    `partials` stacks those of every `_Step`, as (2 or 4, problems, n, points). It is overwritten.
    """
    n = form.upper.shape[1]
    slopes = partials[0]
    for first in reversed(range(0, n, PANEL)):
        last = min(first + PANEL, n)
        later = form.rows[:, last:, first:last].mT @ slopes[:, last:]
        for j in reversed(range(first, last)):
            effect = (form.rows[:, None, j + 1 : last, j] @ slopes[:, j + 1 : last])[:, 0]
            effect += later[:, j - first] + tilt[:, j]
            slopes[:, j] = np.clip(slopes[:, j] - effect * partials[1, :, j], -FAR, FAR)
            if boxed:
                partials[2, :, j] -= effect * partials[3, :, j]


def _evaluate(
    batch: Batch, ids: np.ndarray, form: Standard, lattice: _Lattice, gradient: bool
) -> tuple[np.ndarray, Slopes | None]:
    """Gives the log integrand, (problems, points), and any slopes averaged over these points."""
    count, n = form.upper.shape
    points = len(lattice.point)
    # A t problem spends the lattice's first coordinate on its radius.
    first_coordinate = (batch.table["radius_table"][ids] >= 0).astype(int)
    radius = np.ones((count, 1))
    logs = np.zeros((count, points))
    if first_coordinate.any():
        radius, logs = _draw_radius(batch, ids, lattice.coordinate(np.zeros(count, dtype=int)))
    tilt = np.zeros((count, n, 1)) if batch.tilt is None else batch.tilt[ids, :n, None]
    tilt = np.where((np.arange(n) < form.size[:, None])[:, :, None], tilt, 0)
    boxed = batch.lower is not None
    draws = np.empty((count, n, points))
    partials_each = 4 if boxed else 2
    partials = np.empty((partials_each if gradient else 0, count, n, points))
    previous: _Interval | None = None

    for first in range(0, n, PANEL):
        earlier = form.rows[:, first : first + PANEL, :first] @ draws[:, :first]
        for i in range(first, min(first + PANEL, n)):
            offset = (form.rows[:, i, None, first:i] @ draws[:, first:i])[:, 0]
            offset += earlier[:, i - first] + tilt[:, i]
            upper = form.upper[:, i, None] * radius - offset
            uniform = lattice.coordinate(i + first_coordinate)
            if batch.smoothing:
                smoothed, log_density = lattice.smoothed(i + first_coordinate, batch.smoothing)
                is_smoothed = ((i < form.size - 1) & ~form.waits[:, i])[:, None]
                uniform = np.where(is_smoothed, smoothed, uniform)
                logs += np.where(is_smoothed, log_density, 0)
            if boxed:
                lower = form.lower[:, i, None] * radius - offset
                interval = _Interval(lower, upper, form.width[:, i, None] * radius)
                if previous is not None and form.waits[:, i - 1].any():
                    interval = _intersect(interval, previous, form.waits[:, i - 1, None])
                previous = interval
                step = _two_sided(interval, uniform, gradient)
            else:
                step = _one_sided(upper, uniform, gradient)
            draws[:, i] = step.draw + tilt[:, i]
            log_weight = step.log_mass - tilt[:, i] * (step.draw + tilt[:, i] / 2)
            logs += np.where(form.waits[:, i, None], 0, log_weight)
            if gradient:
                partials[:, :, i] = step.partials
    if not gradient:
        return logs, None

    _sweep_back(form, tilt, partials, boxed)
    slopes = partials[0]
    weight = np.nan_to_num(scipy.special.softmax(logs, axis=1))[:, None, :]
    both = (slopes @ (weight * radius[:, None]).mT)[:, :, 0]
    lower = (partials[2] @ (weight * radius[:, None]).mT)[:, :, 0] if boxed else 0 * both
    return logs, Slopes((slopes * weight) @ draws.mT, both, lower)


def integrate(
    batch: Batch, ids: np.ndarray, form: Standard, gradient: bool
) -> tuple[np.ndarray, np.ndarray, Slopes | None]:
    """Gives the log mean for each shift, the log mean square over all points, and any slopes.

    The first two are (problems, shifts) and (problems,). All of these problems have one number of
    points.
    """
    points = int(batch.table["points"][ids[0]])
    log_sums = np.full((len(ids), batch.shifts), -np.inf)
    log_squares = np.full(len(ids), -np.inf)
    log_total = np.full(len(ids), -np.inf)
    mean_slopes = None
    for start in range(0, points * batch.shifts, _POINTS):
        flat = np.arange(start, min(start + _POINTS, points * batch.shifts))
        shift, point = np.divmod(flat, points)
        logs, slopes = _evaluate(batch, ids, form, _Lattice(batch, ids, shift, point), gradient)
        present, starts = np.unique(shift, return_index=True)
        parts = np.logaddexp.reduceat(logs, starts, axis=1)
        log_sums[:, present] = np.logaddexp(log_sums[:, present], parts)
        log_squares = np.logaddexp(log_squares, scipy.special.logsumexp(2 * logs, axis=1))
        log_before = log_total
        log_total = np.logaddexp.reduce(log_sums, axis=1)
        if mean_slopes is not None and slopes is not None:
            earlier_share = np.nan_to_num(np.exp(log_before - log_total))[:, None]
            slopes.outer += earlier_share[:, None] * (mean_slopes.outer - slopes.outer)
            slopes.both += earlier_share * (mean_slopes.both - slopes.both)
            slopes.lower += earlier_share * (mean_slopes.lower - slopes.lower)
        mean_slopes = slopes
    return log_sums - np.log(points), log_squares - np.log(points * batch.shifts), mean_slopes

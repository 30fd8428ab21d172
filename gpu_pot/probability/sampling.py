"""Takes boxes through the kernels, then again only where more precision, tilt or points pay."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends.batch import FAILED, REGULAR, Batch, Request, Table
from ..hints import Array
from .boxes import Boxes, trace_of_noise
from .effort import (
    LOOSEST_NEED,
    QUADRATURE_CAP,
    QUADRATURE_POINTS,
    QUADRATURE_RTOL,
    QUADRATURE_SHIFTS,
    QUADRATURE_SIZE,
    QUADRATURE_SMOOTHING,
    Effort,
    is_short_of,
    is_too_coarse,
    is_worth_tilting,
    kernel_seed,
    next_rule,
    quadrature_error,
    rounding_error,
)
from .estimates import Estimates, over_shifts
from .lattice import lattice_steps
from .radius import radius_factor, radius_tables
from .reliability import effective_points, is_degenerate, meets_support, unseen_error
from .tilting import minimax_tilt

_LEAST_RESAMPLED = 16  # coordinates. With fewer, more points mend uneven weights
_REMOTE = 1e9  # a t's box this far out is reached only by a tilted radius, in float64

DEGENERATE = (
    "a few lattice points hold nearly all the weight, so the estimate is probably too low, by more "
    "than its stated error. That is typical of a long box. Resampling mends it, but gives no "
    "gradient, and needs a covariance that is not singular"
)
_MISSED = (
    "no lattice point fell in the box, though it meets the support of the singular covariance. The "
    "probability is small, but it is not 0"
)


class Sampler:
    """Holds how each problem is to be integrated, and its latest estimate.

    Call `start`, `try_tilting`, `finish` and `judge` in that order. Methods take `ids`, the
    places of some problems among the boxes. Host arrays have an entry for each box.
    """

    def __init__(self, boxes: Boxes, effort: Effort, out: Estimates) -> None:
        self.boxes = boxes
        self.effort = effort
        self.out = out
        self.backend = boxes.backend
        n = len(boxes.size)

        # How each problem is to be integrated. `Batch` and `Table` explain these.
        self.corr = boxes.corr
        self.seed = effort.seed
        self.points = np.full(n, effort.points)
        self.stream = np.arange(n)  # problems with different streams have independent shifts
        self.smoothing = np.zeros(n, dtype=int)
        self.is_quadrature = (
            effort.quadrature & (boxes.size <= QUADRATURE_SIZE) & np.isinf(boxes.df)
        )
        self.shifts = np.where(self.is_quadrature, QUADRATURE_SHIFTS, effort.shifts)
        single_allowed = self.backend.has_single and effort.precision != "float64"
        self.single = single_allowed & ~boxes.needs_double
        self.boxed = np.full(n, boxes.two_sided)
        self.tilted = np.zeros(n, dtype=bool)
        self.order: Array | None = None  # of the tilted problems
        self.tilt: Array | None = None
        self.mixing: Array | None = None
        self.radii: Array | None = None
        self.radius_table = np.full(n, -1)
        if np.any(np.isfinite(boxes.df)):
            self._prepare_radii()

        # The latest estimates.
        self.status = np.zeros(n, dtype=np.int32)
        self.log = np.zeros(n)
        self.error = np.zeros(n)
        self.log_square = np.zeros(n)

    def _prepare_radii(self) -> None:
        """Tabulates the radius of the t problems, and tilts it for the most remote boxes."""
        boxes = self.boxes
        backend = self.backend
        radii, self.radius_table = radius_tables(boxes.df)
        self.radii = backend.asarray(radii)
        df = np.where(np.isfinite(boxes.df), boxes.df, 1)
        self.mixing = backend.asarray(np.column_stack([df, np.ones(len(df))]))
        gaps = backend.xp.maximum(boxes.lower, -boxes.upper)
        distance = backend.to_host(backend.xp.max(gaps, axis=1))
        remote = (distance > _REMOTE) & ~boxes.empty
        self.single &= ~remote
        self.shrink_radii(radius_factor(np.where(remote, distance, 0), boxes.df))

    def shrink_radii(self, factor: np.ndarray) -> None:
        """Tilts the radius of each t problem by this factor."""
        if self.mixing is not None:
            self.plain_factor = factor  # the one to go back to, if a minimax tilt does not help
            self.mixing[:, 1] = self.backend.asarray(factor)

    def _batch(self, ids: np.ndarray, at: Array) -> Batch:
        """Gives problems of one kind as a batch. `at` is `ids` as an array of the backend."""
        boxes = self.boxes
        first = ids[0]
        steps, first_step = lattice_steps(self.points[ids], int(boxes.size[ids].max()) + 1)
        table = Table(
            boxes.size[ids],
            matrix=boxes.matrix[ids],
            points=self.points[ids],
            first_step=first_step,
            stream=self.stream[ids],
            radius_table=self.radius_table[ids],
        )
        batch = Batch(
            table,
            self.corr,
            boxes.index[at],
            boxes.upper[at],
            lower=boxes.lower[at] if self.boxed[first] else None,
            steps=self.backend.asarray(steps, np.uint32),
            radii=self.radii,
            mixing=None if self.mixing is None else self.mixing[at],
            shifts=int(self.shifts[first]),
            seed=0 if self.is_quadrature[first] else self.seed,
            single=bool(self.single[first]),
            smoothing=int(self.smoothing[first]),
        )
        if self.tilted[first] and self.order is not None and self.tilt is not None:
            return replace(batch, order=self.order[at], tilt=self.tilt[at])
        return batch

    def _run_alike(self, ids: np.ndarray) -> None:
        """Integrates problems of one kind, and records their estimates and any gradients."""
        backend = self.backend
        out = self.out
        at = backend.asarray(ids, np.int64)
        request = Request("gradient" if out.has_gradient else "value")
        integrals = backend.integrate(self._batch(ids, at), request)
        log, error = over_shifts(backend, integrals.logs)
        # Stacked, so that they leave the device in one transfer.
        summary = backend.to_host(backend.xp.stack([log, error, integrals.log_square]))
        self.log[ids], self.error[ids], self.log_square[ids] = summary
        self.status[ids] = backend.to_host(integrals.status)
        if out.has_gradient:
            out.d_upper[at] = integrals.d_upper
            out.d_cov[at] = integrals.d_cov
            out.d_lower[at] = 0.0 if integrals.d_lower is None else integrals.d_lower

    def _in_pieces(
        self, ids: np.ndarray, bytes_each: float, work: Callable[[np.ndarray], None]
    ) -> None:
        """Calls `work` on as many of these problems at a time as memory allows."""
        for _ in self.backend.pieces(len(ids), bytes_each, lambda part: work(ids[part])):
            pass

    def _each_kind(
        self, ids: np.ndarray, bytes_each: float, work: Callable[[np.ndarray], None]
    ) -> None:
        """Calls `work` on groups that can share a batch: alike in precision, sides and rule."""
        if not len(ids):
            return
        kinds = (
            self.single[ids] + 2 * self.boxed[ids] + 4 * self.tilted[ids] + 8 * self.smoothing[ids]
        )
        for kind in np.flatnonzero(np.bincount(kinds)):
            self._in_pieces(ids[kinds == kind], bytes_each, work)

    def run(self, ids: np.ndarray) -> None:
        """Integrates these problems with their present settings."""
        d = self.corr.shape[-1]
        vectors_each = 4 + d / 16 if self.out.has_gradient else 4
        self._each_kind(ids, 8 * d * vectors_each, self._run_alike)

    def _mend_singular(self, ids: np.ndarray) -> None:
        """Integrates again the problems whose covariance proved singular, or refuses them."""
        boxes = self.boxes
        singular = ids[self.status[ids] != REGULAR]
        if not len(singular):
            return
        matrices = np.unique(boxes.matrix[singular])
        least = boxes.smallest_eigenvalues(matrices)
        if self.out.has_gradient:
            name = boxes.name_matrix(matrices[0])
            raise ValueError(f"{name} is singular, and a gradient needs it positive definite")

        # Rows with no variance left narrow an earlier interval, which takes two-sided limits.
        one_sided = singular[~self.boxed[singular]]
        self.boxed[one_sided] = True
        self.run(one_sided)

        # Rounding can still leave a variance below zero. A trace of noise removes that.
        failed = singular[self.status[singular] == FAILED]
        if len(failed):
            xp = self.backend.xp
            d = self.corr.shape[-1]
            noise = np.zeros(self.corr.shape[0])
            noise[matrices] = trace_of_noise(least, d)
            noise *= np.isin(np.arange(len(noise)), boxes.matrix[failed])
            self.corr = self.corr + self.backend.asarray(noise)[:, None, None] * xp.eye(d)
            self.run(failed)

        failed = singular[self.status[singular] == FAILED]
        if len(failed):
            raise ValueError(f"{boxes.name_matrix(boxes.matrix[failed[0]])} cannot be factorised")

    def _find_tilts(self, ids: np.ndarray) -> None:
        """Records the minimax tilts of problems of one kind, and the order that they hold for."""
        backend = self.backend
        at = backend.asarray(ids, np.int64)
        if self.order is None or self.tilt is None:
            self.order = backend.xp.zeros(self.boxes.upper.shape, dtype=backend.xp.int32)
            self.tilt = backend.xp.zeros(self.boxes.upper.shape)
        form = backend.integrate(self._batch(ids, at), Request("standard"))
        df = None if self.mixing is None else backend.asarray(np.minimum(self.boxes.df[ids], 1e30))
        self.order[at] = form.order
        persists = not self.will_resample(ids).all()
        self.tilt[at], factor = minimax_tilt(backend, form.standard, df, persists)
        if self.mixing is not None:
            self.mixing[at, 1] = factor

    def _count(self, ids: np.ndarray) -> np.ndarray:
        """Gives the number of points over all the shifts."""
        return self.points[ids] * self.shifts[ids]

    def try_tilting(self, ids: np.ndarray) -> None:
        """Tilts where the integrand is rough, and goes back where that made it much rougher."""
        forced = self.effort.tilt
        estimate = self.log[ids], self.error[ids], self._allowed_error(ids)
        wanted = is_worth_tilting(self.boxes.size[ids], self._count(ids), *estimate)
        if forced is not None:
            wanted[:] = forced
        ids = ids[wanted & (self.status[ids] == REGULAR)]
        if not len(ids):
            return
        plain_error = self.error[ids]
        self._each_kind(ids, 64 * self.corr.shape[-1] ** 2, self._find_tilts)
        self.tilted[ids] = True
        self.run(ids)
        worse = ids[(self.error[ids] > 3 * plain_error) & (forced is None)]
        if len(worse) and self.mixing is not None:
            at = self.backend.asarray(worse, np.int64)
            self.mixing[at, 1] = self.backend.asarray(self.plain_factor[worse])
        self.tilted[worse] = False
        self.run(worse)

    def _rounding(self, ids: np.ndarray) -> np.ndarray:
        """Gives the relative rounding error of the latest estimates."""
        log = np.where(np.isfinite(self.log[ids]), self.log[ids], 0)
        return rounding_error(self.single[ids], self.boxes.size[ids], log)

    def _raise_precision(self, ids: np.ndarray) -> None:
        """Integrates again in float64 where rounding could matter beside the error."""
        if self.effort.precision == "auto":
            coarse = ids[
                self.single[ids] & is_too_coarse(self._rounding(ids), self._needed_error(ids))
            ]
            self.single[coarse] = False
            self.run(coarse)

    def _needed_error(self, ids: np.ndarray) -> np.ndarray:
        """Gives the error beside which rounding counts: the estimate's, or else any tolerance."""
        if self.effort.rtol is None:
            return self.error[ids]
        return np.maximum(self.error[ids], np.minimum(self._allowed_error(ids), LOOSEST_NEED))

    def _sampling_error(self, ids: np.ndarray) -> np.ndarray:
        """Gives the relative error over shifts, with an allowance for unseen corners."""
        error = np.where(
            self.is_quadrature[ids], quadrature_error(self.error[ids]), self.error[ids]
        )
        unseen = unseen_error(self.boxes, ids, self._count(ids), error, self.is_quadrature[ids])
        return np.hypot(error, unseen) * np.isfinite(self.log[ids])

    def _allowed_error(self, ids: np.ndarray) -> np.ndarray:
        """Gives the relative error of P at which the answer that is wanted meets its tolerance."""
        allowed = self.effort.allowed_error(self.log[ids])
        if self.effort.rtol is None:
            allowed[self.is_quadrature[ids]] = QUADRATURE_RTOL
        return self.effort.allowed_error_of_p(self.log[ids], allowed)

    def _raise_points(self, ids: np.ndarray) -> None:
        """Integrates again with more points and new shifts, until the tolerance or the cap."""
        cap = self.effort.max_points
        if self.effort.rtol is None:
            ids = ids[self.is_quadrature[ids]]
            cap = min(cap, QUADRATURE_CAP)
        while len(ids):
            allowed = self._allowed_error(ids)
            error = self._sampling_error(ids)
            rounding = self._rounding(ids)
            short = is_short_of(error, rounding, allowed) & (self.points[ids] < cap)
            ids = ids[short]
            if not len(ids):
                return
            shortfall = error[short] / allowed[short]
            self.points[ids], self.smoothing[ids] = next_rule(
                self.boxes.size[ids],
                np.isinf(self.boxes.df[ids]),
                self.points[ids],
                self.smoothing[ids],
                shortfall,
                cap,
            )
            if self.effort.precision == "auto":
                self.single[ids] &= ~is_too_coarse(rounding[short], allowed[short])
            self.single[ids] &= ~(self.out.has_gradient & (self.smoothing[ids] > 0))
            self.seed = kernel_seed(self.seed)
            self.run(ids)
            self._raise_precision(ids)

    def start(self, ids: np.ndarray, made: tuple[float, float, float] | None = None) -> None:
        """Makes a first estimate of these problems, and refuses a matrix that is not valid.

        A single problem may come with the log, the error and the log square of one already `made`.
        """
        fixed = ids[self.is_quadrature[ids]]
        self.points[fixed] = QUADRATURE_POINTS
        self.stream[fixed] = 0
        self.smoothing[fixed] = QUADRATURE_SMOOTHING
        self.single[fixed] = False
        if made is None:
            self.run(ids)
            self._mend_singular(ids)
        else:
            self.log[ids], self.error[ids], self.log_square[ids] = made

    def finish(self, ids: np.ndarray) -> None:
        """Improves the estimates as far as the settings ask, and writes them out."""
        self._raise_precision(ids)
        self._raise_points(ids)
        at = self.backend.asarray(ids, np.int64)
        self.out.log[at] = self.backend.asarray(np.minimum(self.log[ids], 0))
        error = np.hypot(self._sampling_error(ids), self._rounding(ids))
        self.out.rel_error[at] = self.backend.asarray(error)

    def is_degenerate(self, ids: np.ndarray) -> np.ndarray:
        """Says where a few points hold nearly all the weight, if that matters to the answer."""
        count = self._count(ids)
        effective = effective_points(self.log[ids], self.log_square[ids], count)
        # 1 - P is right all the same, where P is tiny.
        return is_degenerate(effective, count) & ~(self.effort.complement & (self.log[ids] < -40))

    def will_resample(self, ids: np.ndarray) -> np.ndarray:
        """Says which problems would be handed over to resampling, as their estimates stand."""
        is_allowed = self.effort.resample is None and not self.out.has_gradient
        return is_allowed & self.is_degenerate(ids) & (self.boxes.size[ids] >= _LEAST_RESAMPLED)

    def judge(self, ids: np.ndarray) -> None:
        """Records which of these finished estimates cannot be trusted, whatever their error."""
        self.out.doubt(ids[self.is_degenerate(ids)], DEGENERATE)
        if not self.effort.complement:
            zero = ids[self.log[ids] == -np.inf]
            meets = np.array([meets_support(self.boxes, int(at)) for at in zero], dtype=bool)
            self.out.doubt(zero[meets], _MISSED)

"""Takes boxes through the kernels, then again only where more precision, tilt or points pay."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends.batch import FAILED, REGULAR, Batch, Request, Table
from ..hints import Array
from .boxes import Boxes, trace_of_noise
from .effort import Effort, kernel_seed, more_points, rounding_error
from .estimates import Estimates, over_shifts
from .lattice import lattice_steps
from .radius import radius_factor, radius_tables
from .reliability import effective_points, is_degenerate, meets_support, unseen_error
from .tilting import minimax_tilt

_REMOTE = 1e9  # a t's box this far out is reached only by a tilted radius, in float64

DEGENERATE = (
    "a few lattice points hold nearly all the weight, so the estimate is probably too low, by more "
    "than its stated error. That is typical of a long box; more points help only slowly"
)
_MISSED = (
    "no lattice point fell in the box, though it meets the support of the singular covariance. The "
    "probability is small, but it is not 0"
)


class Sampler:
    """Holds how each problem is to be integrated, and its latest estimate.

    Call `start`, `finish` and `judge` in that order. Methods take `ids`, the places of some
    problems among the boxes. Host arrays have an entry for each box.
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
            shifts=self.effort.shifts,
            seed=self.seed,
            single=bool(self.single[first]),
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
        """Calls `work` on groups that can share a batch: alike in precision, sides and tilting."""
        if not len(ids):
            return
        kinds = self.single[ids] + 2 * self.boxed[ids] + 4 * self.tilted[ids]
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
        self.tilt[at], factor = minimax_tilt(backend, form.standard, df)
        if self.mixing is not None:
            self.mixing[at, 1] = factor

    def _worth_tilting(self, ids: np.ndarray) -> np.ndarray:
        """Says where a tilt is likely to repay the cost of finding it."""
        size = self.boxes.size[ids]
        spread = self.error[ids] * np.sqrt(self.points[ids] * self.effort.shifts)
        # The solver's cost grows with the dimension, unless more points are coming anyway.
        rough = spread > 0.5 + size / 400
        needs_points = (spread > 0.3) & (self.error[ids] > 2 * (self.effort.rtol or np.inf))
        in_far_tail = (spread > 0.05) & (self.log[ids] < -7 - size / 50)
        return rough | needs_points | in_far_tail

    def _try_tilting(self, ids: np.ndarray) -> None:
        """Tilts where the integrand is rough, and goes back where that made it much rougher."""
        forced = self.effort.tilt
        wanted = self._worth_tilting(ids) if forced is None else forced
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
        """Integrates again in float64 where rounding could be over a tenth of the error."""
        if self.effort.precision == "auto":
            coarse = ids[self.single[ids] & (10 * self._rounding(ids) > self.error[ids])]
            self.single[coarse] = False
            self.run(coarse)

    def _sampling_error(self, ids: np.ndarray) -> np.ndarray:
        """Gives the relative error over shifts, with an allowance for unseen corners."""
        count = self.points[ids] * self.effort.shifts
        unseen = unseen_error(self.boxes, ids, count, self.error[ids])
        return np.hypot(self.error[ids], unseen * np.isfinite(self.log[ids]))

    def _allowed_error(self, ids: np.ndarray) -> np.ndarray:
        """Gives the relative error of P at which the answer that is wanted meets its tolerance."""
        allowed = self.effort.allowed_error(self.log[ids])
        if self.effort.complement:
            allowed *= np.maximum(np.expm1(np.minimum(-self.log[ids], 600)), 1e-16)
        return allowed

    def _raise_points(self, ids: np.ndarray) -> None:
        """Integrates again with more points and new shifts, until the tolerance or the cap."""
        cap = self.effort.max_points
        while True:
            allowed = self._allowed_error(ids)
            error = self._sampling_error(ids)
            rounding = self._rounding(ids)
            short = (np.hypot(error, rounding) > allowed) & (self.points[ids] < cap)
            # More points do nothing for an error that is all rounding.
            short &= error > rounding / 4
            ids = ids[short]
            if not len(ids):
                return
            self.points[ids] = more_points(self.points[ids], error[short] / allowed[short], cap)
            if self.effort.precision == "auto":
                self.single[ids] &= 20 * self._rounding(ids) < allowed[short]
            self.seed = kernel_seed(self.seed)
            self.run(ids)
            self._raise_precision(ids)

    def start(self, ids: np.ndarray) -> None:
        """Makes a first estimate of these problems, and refuses a matrix that is not valid."""
        self.run(ids)
        self._mend_singular(ids)

    def finish(self, ids: np.ndarray) -> None:
        """Improves the first estimates as far as the settings ask, and writes them out."""
        self._try_tilting(ids)
        self._raise_precision(ids)
        if self.effort.rtol is not None:
            self._raise_points(ids)
        at = self.backend.asarray(ids, np.int64)
        self.out.log[at] = self.backend.asarray(np.minimum(self.log[ids], 0))
        error = np.hypot(self._sampling_error(ids), self._rounding(ids))
        self.out.rel_error[at] = self.backend.asarray(error)

    def judge(self, ids: np.ndarray) -> None:
        """Records which of these finished estimates cannot be trusted, whatever their error."""
        count = self.points[ids] * self.effort.shifts
        effective = effective_points(self.log[ids], self.log_square[ids], count)
        degenerate = ids[is_degenerate(effective, count)]
        zero = ids[self.log[ids] == -np.inf]
        if not len(degenerate) and not len(zero):
            return
        missed = zero[np.array([meets_support(self.boxes, int(at)) for at in zero], dtype=bool)]
        if self.effort.complement:  # 1 - P is right all the same, where P is tiny
            self.out.doubt(degenerate[self.log[degenerate] > -40], DEGENERATE)
        else:
            self.out.doubt(degenerate, DEGENERATE)
            self.out.doubt(missed, _MISSED)

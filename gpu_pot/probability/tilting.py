"""Minimax tilting: the means that keep the integrand nearly constant in far tails.

With L the factor over its diagonal, the saddle point has c = (L L' - I) m(c), where m(c) is the
mean of a standard normal cut to the limits less c. The tilt is then (L' - I) m. Any tilt leaves
the estimate unbiased, so where the solver fails the tilt is simply zero.

See Botev, Z. I. (2017), The normal law under linear restrictions: simulation and estimation via
minimax tilting, Journal of the Royal Statistical Society, Series B 79, 125-148.
"""

from functools import cached_property
from typing import NamedTuple

from ..backends.base import Backend
from ..backends.jobs import ROW_UNIT, Job, round_up
from ..backends.truncated import Truncated
from ..hints import Array

# kernels/tilting.cuh has the same method, for a whole batch in one launch, and the same constants.
_STEPS = 40  # Newton steps, at most
_HALVINGS = 12  # of a step that does not lower the residual, at most
_RADIUS_STEPS = 8  # updates of a t's radius, each with its own saddle point
_SOLVED = 1e-6  # a squared residual at which the steps stop
_USABLE = 1e-2  # a squared residual below which the tilt is kept
_LEAST_ITERATIVE = 150  # coordinates, from which conjugate gradients beat a factorisation
_LARGE = 800  # coordinates, from which a factorisation costs more than resampling
_MOST_ITERATIONS = 60  # of conjugate gradients, in one Newton step
_LOOSE = 1e-3  # the share of its squared residual that they may leave
_MOST_COMPILED = 2000  # coordinates, beyond which one thread is too few for a problem
_MOST_IN_ONE_BLOCK = 512  # beyond which a hard problem could outlast a display's watchdog
_MOST_FACTORISED = 320  # in the kernel: a matrix library is faster beyond
_KERNEL_VECTORS = 17  # in the kernel's scratch space


class _Saddle:
    """Damped Newton steps on a stack of problems in standard form.

    Vectors such as `c` are (n, width). `radius` (n,) scales the limits, and is 1 for a normal.
    """

    def __init__(self, backend: Backend, standard: Array, is_iterative: bool) -> None:
        xp = backend.xp
        width = standard.shape[-1]
        self.backend = backend
        self.xp = xp
        self.transposed = standard[:, :width]  # L'
        self.is_iterative = is_iterative
        used = xp.linalg.diagonal(self.transposed) != 0
        self.lower = xp.where(used, standard[:, width], -xp.inf)
        self.upper = xp.where(used, standard[:, width + 1], xp.inf)
        self.variances = xp.sum(self.transposed * self.transposed, axis=1)
        self.c = xp.zeros_like(self.upper)

    @cached_property
    def cov(self) -> Array:
        return self.xp.matrix_transpose(self.transposed) @ self.transposed

    def times_cov(self, vectors: Array) -> Array:
        """Gives L L' times each vector."""
        return ((self.transposed @ vectors[:, :, None])[:, None, :, 0] @ self.transposed)[:, 0]

    def state(self, c: Array, radius: Array) -> tuple[Truncated, Array, Array]:
        """Gives the truncated laws at c, the residual of the equation, and its squared length."""
        lower = self.lower * radius[:, None]
        upper = self.upper * radius[:, None]
        law = Truncated(self.xp, self.backend.special, lower - c, upper - c, upper - lower)
        mean = law.mean()
        residual = self.times_cov(mean) - mean - c
        return law, residual, self.xp.sum(residual**2, axis=1)

    def _solve_directly(self, root: Array, diagonal: Array, right: Array, active: Array) -> Array:
        """Solves (root L L' root + diag(diagonal)) x = right."""
        xp = self.xp
        eye = xp.eye(root.shape[1])
        system = root[:, :, None] * self.cov * root[:, None, :] + eye * diagonal[:, None]
        system = xp.where(active[:, None, None], system, eye)
        return xp.linalg.solve(system, right[:, :, None])[:, :, 0]

    def _solve_roughly(self, root: Array, diagonal: Array, right: Array, active: Array) -> Array:
        """Solves the same by conjugate gradients, whose work grows only as the matrix does."""
        xp = self.xp

        def dot(first: Array, second: Array) -> Array:
            return xp.maximum(xp.sum(first * second, axis=1, keepdims=True), 1e-300)

        solution = xp.zeros_like(right)
        residual = direction = xp.where(active[:, None], right, 0.0)
        squared = start = dot(residual, residual)
        is_open = active[:, None]
        for _ in range(_MOST_ITERATIONS):
            product = root * self.times_cov(root * direction) + diagonal * direction
            length = xp.where(is_open, squared / dot(direction, product), 0.0)
            solution = solution + length * direction
            residual = residual - length * product
            previous, squared = squared, dot(residual, residual)
            is_open = is_open & (squared > _LOOSE * start + 1e-200)
            if not bool(xp.any(is_open)):
                break
            direction = xp.where(is_open, residual + squared / previous * direction, 0.0)
        return solution

    def _newton_step(self, law: Truncated, residual: Array, active: Array) -> Array:
        """Gives the full Newton step for the active problems, and zero for the others."""
        xp = self.xp
        variance = xp.maximum(law.variance(), 1e-10)
        root = xp.sqrt(1 - variance)
        diagonal = variance + 1e-14 * root**2 * self.variances
        solve = self._solve_roughly if self.is_iterative else self._solve_directly
        solution = root * solve(root, diagonal, root * residual, active)
        return xp.where(active[:, None], residual - self.times_cov(solution) + solution, 0.0)

    def solve(self, radius: Array) -> tuple[Truncated, Array]:
        """Moves `c` to the saddle point, and gives the laws and the squared residual there."""
        xp = self.xp
        law, residual, error = self.state(self.c, radius)
        active = error > _SOLVED
        for _ in range(_STEPS):
            if not bool(xp.any(active)):
                break
            step = self._newton_step(law, residual, active)
            for _ in range(_HALVINGS):
                trial = self.state(self.c + step, radius)
                worse = active & ~(trial[2] < error)  # NaN counts as worse
                is_stuck = bool(xp.any(worse))
                if not is_stuck:
                    break
                step = xp.where(worse[:, None], step / 2, step)
            self.c = xp.where(worse[:, None], self.c, self.c + step)
            law, residual, error = self.state(self.c, radius) if is_stuck else trial
            active = active & ~worse & (error > _SOLVED)
        return law, error

    def radius_slopes(self, law: Truncated, radius: Array) -> Array:
        """Gives the slope of each coordinate's log mass in the log radius."""
        xp = self.xp
        at_lower, at_upper = law.densities()
        lower, upper = (xp.where(xp.isfinite(x), x, 0.0) for x in (self.lower, self.upper))
        return (upper * at_upper - lower * at_lower) * radius[:, None]

    def next_radius(self, law: Truncated, radius: Array, df: Array) -> Array:
        """Takes a step towards the radius that balances its own density against the box's mass."""
        xp = self.xp
        slopes = self.radius_slopes(law, radius)
        rising = xp.sum(xp.maximum(slopes, 0.0), axis=1)
        falling = xp.sum(xp.maximum(-slopes, 0.0), axis=1)
        balanced = radius * xp.sqrt((df + rising) / (df * radius**2 + falling))
        return xp.where(xp.isfinite(balanced) & (balanced > 0), balanced, radius)


class SaddlePoint(NamedTuple):
    """Where the solver ended, for n problems. Vectors are (n, width)."""

    c: Array
    law: Truncated  # of each coordinate's draw there
    radius: Array  # (n,), or where it started if the point is not usable
    radius_slopes: Array
    is_usable: Array


class _Solution(NamedTuple):
    """What either form of the solver gives."""

    c: Array
    tilt: Array
    radius: Array
    is_usable: Array


def _search(saddle: _Saddle, df: Array | None) -> _Solution:
    xp = saddle.xp
    start = radius = xp.ones(saddle.c.shape[0])
    if df is not None:
        # Start where the most distant limit is about sqrt(df) standard deviations away.
        reach = xp.maximum(xp.maximum(saddle.lower, -saddle.upper), 0.0)
        distance = xp.max(reach / xp.sqrt(xp.maximum(saddle.variances, 1.0)), axis=1)
        start = radius = 1 / xp.hypot(radius, distance / xp.sqrt(df))
        for _ in range(_RADIUS_STEPS):
            radius = saddle.next_radius(saddle.solve(radius)[0], radius, df)
    law, error = saddle.solve(radius)
    is_usable = error < _USABLE
    mean = law.mean()
    tilt = (saddle.transposed @ mean[:, :, None])[:, :, 0] - mean
    tilt = xp.where(is_usable[:, None], tilt, 0.0)
    return _Solution(saddle.c, tilt, xp.where(is_usable, radius, start), is_usable)


def _search_compiled(backend: Backend, standard: Array, df: Array | None) -> _Solution:
    """Gives what `_search` would. Up to a moderate size, it factorises wherever iterations fail."""
    xp = backend.xp
    count, _, width = standard.shape
    vectors = xp.empty((count, width)), xp.empty((count, width))
    solution = _Solution(*vectors, xp.empty(count), xp.empty(count, dtype=xp.int32))
    factorises = width <= _MOST_FACTORISED
    fields = solution._asdict() | {
        "standard": xp.ascontiguousarray(standard),
        "df": None if df is None else xp.ascontiguousarray(df),
        "width": width,
        "tries_iterations": width >= _LEAST_ITERATIVE,
        "tries_factorising": factorises,
    }
    scratch = round_up(width, ROW_UNIT) * (_KERNEL_VECTORS + (4 if factorises else 2) * width)
    newton_steps = 12 if df is None else 100  # in a hard problem
    work = newton_steps * width**2 * (_MOST_ITERATIONS + factorises * width / 6)
    backend.run_job(Job("find_tilts", fields, count, work, scratch))
    return solution._replace(is_usable=solution.is_usable != 0)


def _solve(backend: Backend, standard: Array, df: Array | None, persists: bool) -> _Solution:
    xp = backend.xp
    width = standard.shape[-1]
    most_compiled = _MOST_COMPILED if backend.is_on_host else _MOST_IN_ONE_BLOCK
    is_compiled = backend.has_jobs and width <= most_compiled
    if is_compiled and width <= _MOST_FACTORISED:
        return _search_compiled(backend, standard, df)
    with backend.quiet(), backend.linear_algebra(width**3 / 3):
        if is_compiled:
            first = _search_compiled(backend, standard, df)
        else:
            first = _search(_Saddle(backend, standard, width >= _LEAST_ITERATIVE), df)
        may_factorise = width >= _LEAST_ITERATIVE and (persists or width <= _LARGE)
        if not may_factorise or bool(xp.all(first.is_usable)):
            return first
        failed = ~first.is_usable
        direct = _Saddle(backend, standard[failed], is_iterative=False)
        for whole, part in zip(
            first, _search(direct, df if df is None else df[failed]), strict=True
        ):
            whole[failed] = part
        return first


def saddle_point(backend: Backend, standard: Array, df: Array | None) -> SaddlePoint:
    """Solves problems whose `standard` is as in `Integrals`. `df` is None if all are normal."""
    c, _, radius, is_usable = _solve(backend, standard, df, persists=True)
    with backend.quiet():
        saddle = _Saddle(backend, standard, is_iterative=False)
        law = saddle.state(c, radius)[0]
        return SaddlePoint(c, law, radius, saddle.radius_slopes(law, radius), is_usable)


def minimax_tilt(
    backend: Backend, standard: Array, df: Array | None = None, persists: bool = True
) -> tuple[Array, Array]:
    """Gives the tilt of each problem, (n, width), and the factor on its t radius, (n,).

    Where conjugate gradients fail, it factorises only if it `persists` or that is cheap.
    """
    solution = _solve(backend, standard, df, persists)
    return solution.tilt, solution.radius

"""Minimax tilting: the means that keep the integrand nearly constant in far tails.

With L the factor over its diagonal, the saddle point has c = (L L' - I) m(c), where m(c) is the
mean of a standard normal cut to the limits less c. The tilt is then (L' - I) m. Any tilt leaves
the estimate unbiased, so where the solver fails the tilt is simply zero.

See Botev, Z. I. (2017), The normal law under linear restrictions: simulation and estimation via
minimax tilting, Journal of the Royal Statistical Society, Series B 79, 125-148.
"""

from ..backends.base import Backend
from ..backends.truncated import Truncated
from ..hints import Array

_STEPS = 40  # Newton steps, at most
_HALVINGS = 12  # of a step that does not lower the residual, at most
_RADIUS_STEPS = 8  # updates of a t's radius, each with its own saddle point
_SOLVED = 1e-6  # a squared residual at which the steps stop
_USABLE = 1e-2  # a squared residual below which the tilt is kept


class _Saddle:
    """Damped Newton steps on a stack of problems in standard form.

    Vectors such as `c` are (n, width). `radius` (n,) scales the limits, and is 1 for a normal.
    """

    def __init__(self, backend: Backend, standard: Array) -> None:
        xp = backend.xp
        width = standard.shape[-1]
        self.backend = backend
        self.xp = xp
        self.transposed = standard[:, :width]  # L'
        self.eye = xp.eye(width)
        used = xp.sum(self.transposed * self.eye, axis=1) != 0
        self.lower = xp.where(used, standard[:, width], -xp.inf)
        self.upper = xp.where(used, standard[:, width + 1], xp.inf)
        self.cov = xp.matrix_transpose(self.transposed) @ self.transposed
        self.coupling = self.cov - self.eye * used[:, None, :]  # L L' - I
        self.c = xp.zeros_like(self.upper)

    def state(self, c: Array, radius: Array) -> tuple[Truncated, Array, Array]:
        """Gives the truncated laws at c, the residual of the equation, and its squared length."""
        lower = self.lower * radius[:, None]
        upper = self.upper * radius[:, None]
        law = Truncated(self.xp, self.backend.special, lower - c, upper - c, upper - lower)
        residual = (self.coupling @ law.mean()[:, :, None])[:, :, 0] - c
        return law, residual, self.xp.sum(residual**2, axis=1)

    def _newton_step(self, law: Truncated, residual: Array, active: Array) -> Array:
        """Gives the full Newton step for the active problems, and zero for the others."""
        xp = self.xp
        variance = xp.maximum(law.variance(), 1e-10)
        root = xp.sqrt(1 - variance)
        system = root[:, :, None] * self.cov * root[:, None, :]
        diagonal = variance + 1e-14 * xp.sum(system * self.eye, axis=1)
        system = system + self.eye * diagonal[:, None]
        system = xp.where(active[:, None, None], system, self.eye)
        solution = root[:, :, None] * xp.linalg.solve(system, (root * residual)[:, :, None])
        return xp.where(active[:, None], residual - (self.coupling @ solution)[:, :, 0], 0.0)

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
                trial_error = self.state(self.c + step, radius)[2]
                worse = active & ~(trial_error < error)  # NaN counts as worse
                if not bool(xp.any(worse)):
                    break
                step = xp.where(worse[:, None], step / 2, step)
            self.c = xp.where(worse[:, None], self.c, self.c + step)
            law, residual, error = self.state(self.c, radius)
            active = active & ~worse & (error > _SOLVED)
        return law, error

    def next_radius(self, law: Truncated, radius: Array, df: Array) -> Array:
        """Takes a step towards the radius that balances its own density against the box's mass."""
        xp = self.xp
        at_lower, at_upper = law.densities()
        lower, upper = (xp.where(xp.isfinite(x), x, 0.0) for x in (self.lower, self.upper))
        slopes = (upper * at_upper - lower * at_lower) * radius[:, None]
        rising = xp.sum(xp.maximum(slopes, 0.0), axis=1)
        falling = xp.sum(xp.maximum(-slopes, 0.0), axis=1)
        balanced = radius * xp.sqrt((df + rising) / (df * radius**2 + falling))
        return xp.where(xp.isfinite(balanced) & (balanced > 0), balanced, radius)


def minimax_tilt(backend: Backend, standard: Array, df: Array | None = None) -> tuple[Array, Array]:
    """Gives the tilt of each problem, (n, width), and the factor on its t radius, (n,).

    `standard` is as in `Integrals`. `df` is (n,), or None if every problem is normal.
    """
    xp = backend.xp
    with backend.quiet(), backend.linear_algebra(standard.shape[-1] ** 3 / 3):
        saddle = _Saddle(backend, standard)
        start = radius = xp.ones(standard.shape[0])
        if df is not None:
            # Start where the most distant limit is about sqrt(df) standard deviations away.
            reach = xp.maximum(xp.maximum(saddle.lower, -saddle.upper), 0.0)
            variance = xp.maximum(xp.sum(saddle.cov * saddle.eye, axis=1), 1.0)
            distance = xp.max(reach / xp.sqrt(variance), axis=1)
            start = radius = 1 / xp.hypot(radius, distance / xp.sqrt(df))
            for _ in range(_RADIUS_STEPS):
                radius = saddle.next_radius(saddle.solve(radius)[0], radius, df)
        law, error = saddle.solve(radius)
        mean = law.mean()
        tilt = (saddle.transposed @ mean[:, :, None])[:, :, 0] - mean
        usable = error < _USABLE
        return xp.where(usable[:, None], tilt, 0.0), xp.where(usable, radius, start)

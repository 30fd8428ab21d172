"""The objectives as callables with gradients, for other optimisers and samplers."""

import math
from typing import Any

import numpy as np

from ..backends import NotPositiveDefiniteError, deliver, get_backend
from ..backends.batch import Array
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..estimators.censored.likelihood import Censored
from ..estimators.estimator import Method
from ..estimators.functions import build, default_points, given_events, need_threshold
from ..options import hold_fixed
from ..probability.boxes import as_numbers
from ..probability.sampling import kernel_seed, whole_number
from ..processes.process import BrownResnick, Process, check_model
from ..results.notes import about_integrals
from ..simulation.fields import not_valid


class Objective:
    """`spectral_nll`, `censored_nll` or `gradient_score` as a function of a parameter vector.

    The vector follows `names`, on the parameters' own scales. Outside `bounds`, or where a
    factorisation fails, the value is infinite and the gradient zero. With no sites and no model,
    the argument is the (I, I) semivariogram matrix G of a Brown-Resnick model instead, and the
    gradient is the symmetric matrix D for which a symmetric change gives sum(D * dG).

    A censored objective fixes its lattices, shifts and orderings at the model's values, or at the
    first G, so it is smooth and repeatable. `prepare` fixes them again, nearer the optimum.
    """

    def __init__(
        self,
        method: str,
        x: Any,
        sites: Any = None,
        model: Process | None = None,
        threshold: Any = None,
        *,
        risk: Any = None,
        weights: Any = "w1",
        likelihood: str = "conditional",
        fixed: Any = (),
        log: bool = False,
        points: int | None = None,
        precision: str = "float64",
        seed: Any = 0,
        backend: str | None = None,
    ) -> None:
        if method not in ("spectral", "censored", "score"):
            raise ValueError(f"method must be 'spectral', 'censored' or 'score', not {method!r}")
        if (sites is None) != (model is None):
            raise ValueError("give both sites and a model, or neither to work with the matrix G")
        if precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', not {precision!r}")
        if method != "spectral":
            need_threshold(threshold)
        template, fixed = hold_fixed(check_model(model or BrownResnick(), False), fixed)
        self._model = model = None if model is None else check_model(template)
        self._backend, self._seed = get_backend(backend, x, sites), kernel_seed(seed)
        self._points = None if points is None else whole_number(points, "points", 1, 1 << 22)
        self.names = (
            () if model is None else tuple(name for name in model.params if name not in fixed)
        )
        self.start = np.array([template.params[name] for name in self.names])
        # Drawn in a little, since a variogram's range is open.
        self.bounds = [
            (r.low + 1e-6, r.high - 1e-6) for r in map(template.parameters.__getitem__, self.names)
        ]

        sites = np.arange(np.shape(x)[-1]) if sites is None else sites
        risk = risk or ("max" if method == "censored" else "sum")
        events = given_events(
            x, sites, risk, threshold, log=log, keep_quiet=likelihood != "conditional", model=model
        )
        self._inner: Any = build(
            self._backend,
            Method(method, weights, form=likelihood),
            events,
            template,
            symmetry=model is not None,
        )
        self._divisor, self._ready = len(events) if method == "score" else 1, method != "censored"
        self._audited = False
        if isinstance(self._inner, Censored):
            self._inner.single = precision == "float32"
            if model is not None:
                self.prepare(self.start)

    def model(self, theta: Any) -> Process:
        """The model at a parameter vector."""
        if self._model is None:
            raise ValueError("this objective works with the matrix G, and has no model")
        return self._model.replace(
            **dict(zip(self.names, self._vector(theta).tolist(), strict=True))
        )

    def _vector(self, theta: Any) -> np.ndarray:
        theta = np.atleast_1d(host_numbers(theta, "the parameter vector"))
        if theta.shape != (len(self.names),) or np.isnan(theta).any():
            raise ValueError(
                f"the parameter vector must be a number for each of {self.names}, not {theta}"
            )
        return theta

    def _matrix(self, matrix: Any) -> Array:
        xp, size = self._backend.xp, len(self._inner.events.sites)
        matrix = as_numbers(self._backend, matrix, "G")
        if matrix.shape != (size, size):
            raise ValueError(f"G must have shape ({size}, {size}), not {matrix.shape}")
        slack = 1e-5 * xp.max(xp.abs(matrix))
        if not bool(
            xp.all(xp.abs(matrix - matrix.T) <= slack)
            & xp.all(xp.abs(xp.linalg.diagonal(matrix)) <= slack)
        ):
            raise ValueError("G must be finite and symmetric, with zeros on its diagonal")
        return (matrix + matrix.T) / 2 * (1 - xp.eye(size))

    def prepare(self, theta: Any) -> None:
        """Fixes the numerical choices of a censored objective at this point."""
        if not isinstance(self._inner, Censored):
            return
        model = BrownResnick() if self._model is None else self.model(theta)
        matrices = self._matrix(theta)[None] if self._model is None else None
        try:
            self._inner.prepare(model, self._seed, matrices=matrices, cut=False)
        except NotPositiveDefiniteError:
            raise not_valid(self._model and model) from None
        self._inner.set_points(self._points or default_points(self._inner))
        self._ready = True
        self._audited = False

    def _audit(self) -> None:
        """Checks the integrals once for each `prepare`, since an optimiser strays far afield."""
        if not self._audited:
            self._audited = True
            warn(*about_integrals(self._inner.count_degenerate()))

    def _on_matrix(self, theta: Any, gradient: bool) -> tuple[float, Any]:
        xp, matrix = self._backend.xp, self._matrix(theta)
        try:
            if not self._ready:
                self.prepare(matrix)
            with self._backend.quiet():
                terms, slope = self._inner.on_matrix(matrix, gradient)
        except NotPositiveDefiniteError:
            return math.inf, deliver(self._backend, xp.zeros_like(matrix), theta)
        self._audit()
        if gradient:
            slope = deliver(
                self._backend,
                (slope + slope.T) / (2 * self._divisor) * (1 - xp.eye(len(matrix))),
                theta,
            )
        return float(xp.sum(terms)) / self._divisor, slope

    def _evaluate(self, theta: Any, gradient: bool) -> tuple[float, Any]:
        with self._backend.linear_algebra(self._inner.work):
            if self._model is None:
                return self._on_matrix(theta, gradient)
            theta = self._vector(theta)
            try:
                model = self.model(theta)
            except ValueError:
                return math.inf, np.zeros(len(theta))
            try:
                found = self._inner.evaluate(model, self.names if gradient else ())
            except NotPositiveDefiniteError:
                return math.inf, np.zeros(len(theta))
        self._audit()
        return found.total / self._divisor, found.gradient / self._divisor

    def __call__(self, theta: Any) -> float:
        return self._evaluate(theta, False)[0]

    def gradient(self, theta: Any) -> Any:
        return self._evaluate(theta, True)[1]

    def value_and_gradient(self, theta: Any) -> tuple[float, Any]:
        """Both at once, as scipy.optimize.minimize takes them with jac=True."""
        return self._evaluate(theta, True)

"""The objectives as callables with gradients, for other optimisers and samplers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import work
from ..backends import NotPositiveDefiniteError, deliver, get_backend
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..estimators.estimator import MOST_POINTS, Estimator, EstimatorOptions, Weights, make_estimator
from ..estimators.given_events import blaming, default_points, events_for
from ..estimators.objective import about_integrals
from ..hints import Array, BySite, Seed, SitesLike
from ..options import Fixed, hold_fixed
from ..probability.boxes import as_numbers
from ..probability.effort import kernel_seed, whole_number
from ..processes.brown_resnick import BrownResnick
from ..processes.process import Process, check_model
from ..processes.risks import RiskLike

_INSET = 1e-6  # by which the bounds are drawn in, since a parameter's range is open
_ASYMMETRY = 1e-5  # of the largest entry of G, which may be rounding


class Objective:
    """`spectral_nll`, `censored_nll` or `gradient_score` as a function of a parameter vector.

    The vector follows `names`, on the parameters' own scales. Outside `bounds`, or where a
    factorisation fails, the value is infinite and the gradient zero. With no sites and no model,
    the argument is the (I, I) semivariogram matrix G of a Brown-Resnick model instead, and the
    gradient is the symmetric matrix D for which a symmetric change gives sum(D * dG).

    A censored objective fixes its lattices, shifts and orderings at the model's values, or at the
    first G, so it is smooth and repeatable. `prepare` fixes them again, nearer the optimum.

    Parameters
    ----------
    method : one of "spectral", "censored", "score", or Estimator
        The estimator. It must use all the sites together.
    x : array_like or pandas.DataFrame of shape (N, I)
        The rows, on the unit Pareto scale. NaN is missing.
    sites : array_like of shape (I, k), or pandas.DataFrame, optional
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : Process, optional
        The model, with a value for every parameter. Those values are the `start`.
    threshold : float, array_like of shape (I,), or mapping by site, optional
        The threshold u on the unit Pareto scale. The spectral likelihood needs none.
    risk : str, Lp, WeightedSum, Site or callable, optional
        The risk, as for `simulate`. The default is "max" if the method censors, or else "sum".
    weights : one of "w1", "w2", or callable, default "w1"
        The score's weights, as for `gradient_score`.
    likelihood : one of "conditional", "poisson" or "binomial", default "conditional"
        The form of the censored likelihood, as for `censored_nll`.
    fixed : sequence of str, or mapping, optional
        The parameters to leave out of the vector, with their values if it is a mapping.
    log : bool, default False
        Whether `x` holds the logs of the values.
    points : int, optional
        The mean number of lattice points for each integral of a censored likelihood.
    precision : one of "float64" or "float32", default "float64"
        That of the integrands. float32 is faster, but too rough for finite differences.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the lattices' shifts. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.

    Attributes
    ----------
    names : tuple of str
        The parameters in the vector, in order.
    start : ndarray of shape (parameters,)
        The model's own values.
    bounds : list of (float, float)
        The range of each parameter, as `scipy.optimize.minimize` takes it.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> from scipy.optimize import minimize
    >>> sites = [[0, 0], [5, 0], [0, 8], [12, 9]]
    >>> x = gp.simulate(gp.BrownResnick(gp.Power(scale=10, shape=1)), sites, 5000)
    >>> f = gp.compat.Objective("spectral", x, sites, gp.BrownResnick(gp.Power(5, 0.5)))
    >>> best = minimize(f.value_and_gradient, f.start, jac=True, bounds=f.bounds)
    >>> f.names, best.x.round()
    (('scale', 'shape'), array([10.,  1.]))
    """

    def __init__(
        self,
        method: str | Estimator,
        x: ArrayLike,
        sites: "SitesLike | None" = None,
        model: Process | None = None,
        threshold: "BySite | None" = None,
        *,
        risk: RiskLike | None = None,
        weights: Weights = "w1",
        likelihood: str = "conditional",
        fixed: Fixed = (),
        log: bool = False,
        points: int | None = None,
        precision: str = "float64",
        seed: Seed = 0,
        backend: str | None = None,
    ) -> None:
        estimator = make_estimator(method, EstimatorOptions(weights, likelihood))
        if (sites is None) != (model is None):
            raise ValueError("give both sites and a model, or neither to work with the matrix G")
        if precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', not {precision!r}")
        self._backend = get_backend(
            backend, x, sites, work=work.EVALUATIONS * work.of_objective(x, estimator.censors)
        )
        self._seed = kernel_seed(seed)
        self._points = None if points is None else whole_number(points, "points", 1, MOST_POINTS)

        template, held = hold_fixed(model, fixed)
        self._model = None if model is None else check_model(template)
        self.names = () if model is None else tuple(n for n in template.params if n not in held)
        self.start = np.array([template.params[name] for name in self.names])
        parameters = [template.parameters[name] for name in self.names]
        self.bounds = [(each.low + _INSET, each.high - _INSET) for each in parameters]

        # With the matrix G, the sites are only placeholders, whose layout must not be used.
        places = np.arange(np.shape(x)[-1]) if sites is None else sites
        events = events_for(estimator, self._backend, x, places, template, threshold, risk, log)
        design = estimator.design(template, events.sites, len(events))
        if design.groups.shape != events.groups.shape or design.quiet_rows == "counted":
            raise ValueError(
                f"method must be 'spectral', 'censored' or 'score', not {estimator.name!r}, "
                "which works on groups of sites"
            )
        self._objective = estimator.objective(
            self._backend, events, template, mirror=model is not None
        )
        self._objective.single_precision = precision == "float32"
        self._divisor = len(events) if estimator.stated_as_mean else 1
        self._planned = False
        self._audited = False
        if model is not None:
            self.prepare(self.start)

    def model(self, theta: ArrayLike) -> Process:
        """Gives the model at a parameter vector.

        Parameters
        ----------
        theta : array_like of shape (parameters,)
            The values, in the order of `names`.

        Returns
        -------
        Process
            The model with those values, and with the fixed ones.
        """
        if self._model is None:
            raise ValueError("this objective works with the matrix G, and has no model")
        values = self._checked_vector(theta).tolist()
        return self._model.replace(**dict(zip(self.names, values, strict=True)))

    def prepare(self, theta: ArrayLike) -> None:
        """Fixes the numerical choices of a censored objective at a point. Others have none.

        Parameters
        ----------
        theta : array_like of shape (parameters,) or (I, I)
            The parameter vector, or the matrix G.
        """
        if not self._objective.sampled:
            return
        model = None if self._model is None else self.model(theta)
        matrix = self._checked_matrix(theta) if model is None else None
        points = self._points or default_points(self._objective)
        with blaming(model):
            self._objective.renew_plan(
                model or BrownResnick(), self._seed, points, local=False, matrix=matrix
            )
        self._planned = True
        self._audited = False

    def __call__(self, theta: ArrayLike) -> float:
        """Gives the objective.

        Parameters
        ----------
        theta : array_like of shape (parameters,) or (I, I)
            The parameter vector, or the matrix G.

        Returns
        -------
        float
            The value, which is infinite where the model is not valid.
        """
        return self._evaluate(theta, with_gradient=False)[0]

    def gradient(self, theta: ArrayLike) -> np.ndarray:
        """Gives the gradient of the objective.

        Parameters
        ----------
        theta : array_like of shape (parameters,) or (I, I)
            The parameter vector, or the matrix G.

        Returns
        -------
        ndarray
            The gradient, with the shape of `theta`.
        """
        return self._evaluate(theta, with_gradient=True)[1]

    def value_and_gradient(self, theta: ArrayLike) -> tuple[float, np.ndarray]:
        """Gives both at once, as `scipy.optimize.minimize` takes them with `jac=True`.

        Parameters
        ----------
        theta : array_like of shape (parameters,) or (I, I)
            The parameter vector, or the matrix G.

        Returns
        -------
        value : float
            The objective.
        gradient : ndarray
            Its gradient, with the shape of `theta`.
        """
        return self._evaluate(theta, with_gradient=True)

    def _checked_vector(self, theta: ArrayLike) -> np.ndarray:
        vector = np.atleast_1d(host_numbers(theta, "the parameter vector"))
        if vector.shape != (len(self.names),) or np.isnan(vector).any():
            raise ValueError(
                f"the parameter vector must be a number for each of {self.names}, not {vector}"
            )
        return vector

    def _checked_matrix(self, theta: ArrayLike) -> Array:
        xp = self._backend.xp
        size = len(self._objective.events.sites)
        matrix = as_numbers(self._backend, theta, "G")
        if matrix.shape != (size, size):
            raise ValueError(f"G must have shape ({size}, {size}), not {matrix.shape}")
        slack = _ASYMMETRY * xp.max(xp.abs(matrix))
        symmetric = xp.all(xp.abs(matrix - matrix.T) <= slack)
        zero_diagonal = xp.all(xp.abs(xp.linalg.diagonal(matrix)) <= slack)
        if not bool(symmetric & zero_diagonal):
            raise ValueError("G must be finite and symmetric, with zeros on its diagonal")
        return self._symmetric_part(matrix)

    def _symmetric_part(self, matrix: Array) -> Array:
        """Gives the nearest symmetric matrix with zeros on its diagonal."""
        return (matrix + matrix.T) / 2 * (1 - self._backend.xp.eye(len(matrix)))

    def _audit(self) -> None:
        """Checks the integrals once for each `prepare`, since an optimiser strays far afield."""
        if not self._audited:
            self._audited = True
            warn(*about_integrals(self._objective.count_degenerate()))

    def _evaluate(self, theta: ArrayLike, with_gradient: bool) -> tuple[float, Array]:
        evaluate = self._at_matrix if self._model is None else self._at_vector
        with self._backend.linear_algebra(self._objective.work):
            return evaluate(theta, with_gradient)

    def _at_vector(self, theta: ArrayLike, with_gradient: bool) -> tuple[float, np.ndarray]:
        vector = self._checked_vector(theta)
        invalid = (math.inf, np.zeros(len(vector)))
        try:
            model = self.model(vector)
        except ValueError:  # a value is out of its range
            return invalid
        try:
            evaluation = self._objective.evaluate(model, self.names if with_gradient else ())
        except NotPositiveDefiniteError:
            return invalid
        self._audit()
        return evaluation.total / self._divisor, evaluation.gradient / self._divisor

    def _at_matrix(self, theta: ArrayLike, with_gradient: bool) -> tuple[float, Array]:
        backend = self._backend
        matrix = self._checked_matrix(theta)
        try:
            if not self._planned:
                self.prepare(matrix)
            with backend.quiet():
                losses, gradient = self._objective.on_matrix(matrix, with_gradient)
        except NotPositiveDefiniteError:
            return math.inf, deliver(backend, backend.xp.zeros_like(matrix), theta)
        self._audit()
        value = float(backend.xp.sum(losses)) / self._divisor
        if gradient is None:
            return value, np.zeros(0)
        return value, deliver(backend, self._symmetric_part(gradient) / self._divisor, theta)

"""The ratio test of nested fits, calibrated for scores and composite likelihoods."""

from dataclasses import dataclass

import numpy as np

from ..processes.process import Process
from ..uncertainty.chi_square import ratio_weights, weighted_chi_square_tail
from .fit import Fit

_SAME_SETTINGS = ("description", "groups", "group_size", "rows", "decluster")
_COMPARED_SITES = 50  # at which two variograms must agree, to count as the same
_AT_NULL = 0.01  # the distance within which an estimate on a bound is at the simple model's value


@dataclass(frozen=True)
class RatioTest:
    """The result of `ratio_test`.

    Attributes
    ----------
    statistic : float
        Twice the fall of the objective from the simple model to the full one.
    p_value : float
        The chance of a statistic so large, under the simple model.
    tested : tuple of str
        The parameters that only the full model estimates.
    weights : tuple of float
        Under the simple model, the statistic is a sum of these times chi-squares with one degree
        of freedom. They are all 1 for the likelihood of a true model.
    """

    statistic: float
    p_value: float
    tested: tuple[str, ...]
    weights: tuple[float, ...]

    @property
    def df(self) -> int:
        """The number of parameters that are tested."""
        return len(self.tested)


def _have_same_events(simple: Fit, full: Fit) -> bool:
    one = simple._checks.get("signature")
    other = full._checks.get("signature")
    if one and other and not np.allclose(one, other, rtol=1e-6, atol=0):
        return False
    return (
        all(simple.settings.get(name) == full.settings.get(name) for name in _SAME_SETTINGS)
        and simple.n_events == full.n_events
        and str(simple.risk) == str(full.risk)
        and simple.margins.kind == full.margins.kind
        and np.array_equal(simple.threshold, full.threshold)
        and np.array_equal(simple.sites, full.sites)
        and simple._checks["events"] == full._checks["events"]
    )


def _check_comparable(simple: Fit, full: Fit) -> None:
    if not _have_same_events(simple, full):
        raise ValueError("the two fits must use the same data, events and method")
    other_blocks = simple.settings["block"] not in (None, full.settings["block"])
    lacks_jackknife = simple.settings["stderr"] == "jackknife" != full.settings["stderr"]
    if other_blocks or lacks_jackknife:
        raise ValueError(
            "the test is calibrated by the fuller fit's standard errors: give that fit the same "
            "block and stderr"
        )
    if type(simple.model) is not type(full.model):
        raise ValueError("the two models are not nested: compare their information_criterion")
    if not (simple.converged and full.converged):
        raise ValueError("both fits must have converged")


def _null_values(simple: Fit, full: Fit) -> dict[str, float]:
    """Gives the simple model's value of each of the full one's parameters, where it has one."""
    values = {}
    for name, parameter in full.model.parameters.items():
        null = parameter.null
        value = simple.params.get(name, simple.params.get(null) if isinstance(null, str) else null)
        if value is not None:
            values[name] = value
    return values


def _have_same_variogram(one: Process, other: Process, sites: np.ndarray) -> bool:
    some = sites[1:_COMPARED_SITES]
    first, second = (model.variogram.between(some, sites[0]) for model in (one, other))
    return np.allclose(first, second, rtol=1e-9)


def _embedded(simple: Fit, full: Fit) -> Process:
    """Gives the full model at the values where it is the simple one."""
    values = _null_values(simple, full)
    if set(simple.stderr) < set(full.stderr) and len(values) == len(full.params):
        embedded = full.model.replace(**values)
        # A parameter that has no effect there, such as an isotropic model's angle, may be anything.
        fixed = set(full.settings["fixed"]) - set(embedded.without_effect(values))
        can_reach = all(values[name] == full.params[name] for name in fixed)
        if can_reach and _have_same_variogram(embedded, simple.model, full.sites):
            return embedded
    raise ValueError(
        "the first model must be a special case of the second, with fewer free parameters. To "
        "compare models that are not nested, use their information_criterion"
    )


def _check_bounds(full: Fit, embedded: Process, tested: tuple[str, ...]) -> None:
    for name in tested:
        at_null = abs(full.params[name] - embedded.params[name]) <= _AT_NULL
        if name in full._estimate.at_bound and not at_null:
            raise ValueError(
                f"the test cannot be calibrated: the fuller fit ended with {name} on a bound, at "
                f"{full.params[name]:.4g}, where it has no standard error"
            )


def _contrasts(simple: Fit, full: Fit, tested: tuple[str, ...]) -> np.ndarray:
    """Gives a row for each combination of the full fit's estimates that the simple model fixes."""
    names = full._estimate.names
    rows = np.eye(len(names))
    for position, name in enumerate(names):
        null = full.model.parameters[name].null
        if name not in simple.params and isinstance(null, str) and null in names:
            rows[position, names.index(null)] = -1  # the simple model has the two equal
    return rows[np.isin(names, tested)]


def _fall_of_objective(simple: Fit, full: Fit, embedded: Process) -> float:
    estimate = full._estimate
    if estimate.points is None:
        return simple.objective - full.objective
    problem = full._problem
    if problem is None:
        raise ValueError(
            "a test of censored fits needs their events, which are not saved: fit again"
        )
    # With one plan and one set of shifts, most of the Monte Carlo error cancels.
    backend = problem.engine()
    objective = problem.estimator.objective(backend, problem.events, full.model)
    objective.renew_plan(full.model, estimate.seed, 2 * estimate.points, local=False)
    return objective.evaluate(embedded).total - objective.evaluate(full.model).total


def ratio_test(simple: Fit, full: Fit) -> RatioTest:
    """Tests a model against a fuller one that was fitted to the same events by the same method.

    The statistic is calibrated by the fuller fit's standard errors, so it serves scores, composite
    likelihoods and blocks of time. Isotropy leaves the angle undefined, so it is tested in
    coordinates where it is an ordinary point, which takes two degrees of freedom.

    Parameters
    ----------
    simple : Fit
        The null model. It may fix parameters of the full one, or lack its anisotropy or its nugget.
    full : Fit
        The fuller model. By the censored method it needs its events, so it cannot come from `load`.

    Returns
    -------
    RatioTest
        The `statistic` and its `p_value`.

    References
    ----------
    Varin, C., Reid, N. and Firth, D. (2011). An overview of composite likelihood methods.
    Statistica Sinica 21, 5-42.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> sites = [[x, y] for x in range(0, 40, 10) for y in range(0, 40, 10)]
    >>> true = gp.BrownResnick(gp.Anisotropic(gp.Power(scale=25, shape=1), angle=0.5, ratio=2))
    >>> x = gp.simulate(true, sites, 200)
    >>> options = {"method": "spectral", "margins": "pareto", "threshold": 1}
    >>> simple = gp.fit(x, sites, gp.BrownResnick(gp.Power()), **options)
    >>> full = gp.fit(x, sites, gp.BrownResnick(gp.Anisotropic(gp.Power())), **options)
    >>> test = gp.ratio_test(simple, full)
    >>> test.tested, test.p_value < 0.001
    (('angle', 'ratio'), True)
    """
    _check_comparable(simple, full)
    embedded = _embedded(simple, full)
    tested = tuple(name for name in full.stderr if name not in simple.stderr)
    _check_bounds(full, embedded, tested)
    statistic = max(2 * _fall_of_objective(simple, full, embedded), 0.0)
    contrasts = _contrasts(simple, full, tested)
    if not len(contrasts):
        return RatioTest(statistic, 1.0, tested, ())

    estimate = full._estimate
    covariance = estimate.covariance if full._covariance is None else full._covariance
    weights = ratio_weights(contrasts, estimate.inverse_hessian, covariance)
    p_value = weighted_chi_square_tail(statistic, weights, full.settings["degrees_of_freedom"])
    # Half of all estimates fall on a bound that the truth lies on. With more parameters, ignoring
    # that is conservative.
    null_is_on_bound = embedded.params[tested[0]] == full.model.parameters[tested[0]].closed
    if len(tested) == 1 and statistic > 0 and null_is_on_bound:
        p_value /= 2
    return RatioTest(statistic, p_value, tested, tuple(sorted(weights.tolist(), reverse=True)))

"""The ratio test of nested fits, calibrated for scores and composite likelihoods."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..backends import get_backend
from .fit import Fit


@dataclass(frozen=True)
class RatioTest:
    """Under the simpler model, `statistic` is a sum of `weights` times chi-squares(1)."""

    statistic: float
    p_value: float
    tested: tuple[str, ...]
    weights: tuple[float, ...]

    @property
    def df(self) -> int:
        return len(self.tested)


def weighted_chi_square_tail(x: float, weights: np.ndarray, freedom: float = math.inf) -> float:
    """By Ruben's series of chi-squares, whose terms are all positive.

    Weights that are estimated on `freedom` degrees of freedom make each of those an F law.
    """
    if x <= 0:
        return 1.0
    weights = weights[weights > 2e-3 * weights.max()]  # lesser ones only slow the series
    least, count = weights.min(), len(weights)
    length = int(min(40 * weights.max() / least + x / least, 30000))
    # Each weight contributes the series of (1 - q z)^(-1/2), with q = 1 - least / weight.
    k, mixture = np.arange(length), np.ones(1)
    for share in least / weights:
        logs = special.gammaln(k + 0.5) - special.gammaln(k + 1) + special.xlogy(k, 1 - share)
        mixture = np.convolve(mixture, np.exp(logs) * math.sqrt(share / math.pi))[:length]
    df = count + 2 * k
    if freedom < math.inf:
        return min(float(mixture @ special.fdtrc(df, freedom, x / (least * df))), 1.0)
    return min(float(mixture @ special.chdtrc(df, x / least)), 1.0)


def _check_comparable(simple: Fit, full: Fit) -> None:
    same = ("description", "groups", "group_size", "rows", "decluster")
    one, other = (fit._checks.get("signature") for fit in (simple, full))
    if (
        any(simple.settings[name] != full.settings[name] for name in same)
        or (simple.n_events, str(simple.risk), simple.margins.kind)
        != (full.n_events, str(full.risk), full.margins.kind)
        or not np.array_equal(simple.threshold, full.threshold)
        or not np.array_equal(simple.sites, full.sites)
        or simple._checks["events"] != full._checks["events"]
        or (one and other and not np.allclose(one, other, rtol=1e-6, atol=0))
    ):
        raise ValueError("the two fits must use the same data, events and method")
    if simple.settings["block"] not in (None, full.settings["block"]) or (
        simple.settings["stderr"] == "jackknife" != full.settings["stderr"]
    ):
        raise ValueError(
            "the test is calibrated by the fuller fit's standard errors: give that fit the same "
            "block and stderr"
        )
    if type(simple.model) is not type(full.model):
        raise ValueError("the two models are not nested: compare their information_criterion")
    if not (simple.converged and full.converged):
        raise ValueError("both fits must have converged")


def _embed(simple: Fit, full: Fit) -> dict[str, float]:
    """The full model's parameters at which it is the simple one."""
    values = {
        "angle": 0.0,
        "ratio": 1.0,
        "nugget": 0.0,
        "growth": simple.params.get("shape"),
    } | simple.params
    lags = full.sites[1:50] - full.sites[0]
    if set(simple.stderr) < set(full.stderr) and set(full.params) <= set(values):
        embedded = full.model.replace(**{name: values[name] for name in full.params})
        both = (
            m.variogram(lags if "ratio" in m.params else np.linalg.norm(lags, axis=1))
            for m in (embedded, simple.model)
        )
        # An isotropic model has any angle.
        fixed = set(full.settings["fixed"]) - ({"angle"} if values["ratio"] == 1 else set())
        held = all(values[name] == full.params[name] for name in fixed)
        if held and np.allclose(next(both), next(both), rtol=1e-9):
            return embedded.params
    raise ValueError(
        "the first model must be a special case of the second, with fewer free parameters. To "
        "compare models that are not nested, use their information_criterion"
    )


def _contrasts(simple: Fit, names: list[str], tested: tuple[str, ...]) -> np.ndarray:
    """A row for each combination of the named parameters that the simple model holds fixed."""
    rows = np.eye(len(names))
    if "growth" not in simple.params and {"growth", "shape"} <= set(names):
        rows[names.index("growth"), names.index("shape")] = -1  # a power has growth = shape
    return rows[np.isin(names, tested)]


def _rise(simple: Fit, full: Fit, embedded: dict[str, float]) -> float:
    study, found = full._study, full._estimate
    if found.points is None:
        return simple.objective - full.objective
    if study is None:
        raise ValueError(
            "a test of censored fits needs their events, which are not saved: fit again"
        )
    # With one plan and one set of shifts, most of the Monte Carlo error cancels.
    objective = study.estimator.objective(get_backend(study.backend), study.events, full.model)
    objective.renew_plan(full.model, found.seed, 2 * found.points, local=False)
    return (
        objective.evaluate(full.model.replace(**embedded)).total
        - objective.evaluate(full.model).total
    )


def ratio_test(simple: Fit, full: Fit) -> RatioTest:
    """Tests a model against a fuller one that was fitted to the same events by the same method.

    The simple model may fix parameters of the full one, or lack its anisotropy or its nugget.
    Isotropy leaves the angle undefined, so it is tested in coordinates where it is an ordinary
    point: that takes two degrees of freedom.
    """
    _check_comparable(simple, full)
    embedded, found = _embed(simple, full), full._estimate
    tested = tuple(name for name in full.stderr if name not in simple.stderr)
    for name in set(tested) & set(found.at_bound):
        if abs(full.params[name] - embedded[name]) > 0.01:
            raise ValueError(
                f"the test cannot be calibrated: the fuller fit ended with {name} on a bound, at "
                f"{full.params[name]:.4g}, where it has no standard error"
            )
    contrasts = _contrasts(simple, found.names, tested)
    statistic = max(2 * _rise(simple, full, embedded), 0.0)
    if not len(contrasts):
        return RatioTest(statistic, 1.0, tested, ())
    covariance = found.covariance if full._covariance is None else full._covariance
    naive, robust = (contrasts @ c @ contrasts.T for c in (found.inverse_hessian, covariance))
    weights = np.linalg.eigvals(np.linalg.solve(naive, robust)).real
    p_value = weighted_chi_square_tail(statistic, weights, full.settings["degrees_of_freedom"])
    # Half of all estimates fall on a bound that the truth lies on. With more parameters, ignoring
    # that is conservative.
    if (
        len(tested) == 1
        and statistic > 0
        and embedded[tested[0]] == full.model.parameters[tested[0]].closed
    ):
        p_value /= 2
    return RatioTest(statistic, p_value, tested, tuple(sorted(weights.tolist(), reverse=True)))

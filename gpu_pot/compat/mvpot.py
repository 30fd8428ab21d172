"""The functions of the R package mvPot, under their own names, arguments and constants.

docs/migration.md lists the differences. `nCores`, `cl`, `vec` and `genVec` are accepted and not
needed: threads and lattices are our own.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..backends import NotPositiveDefiniteError, get_backend
from ..backends.batch import Array
from ..backends.hashing import Draws
from ..dependence.pairs import SitePairs
from ..dependence.sites import check_levels, host_numbers
from ..dependence.variogram import Variogram
from ..doubts import warn
from ..estimators.functions import censored_objective, gradient_score, spectral_nll
from ..estimators.given_events import blaming, given_events, total_at
from ..estimators.objective import about_integrals
from ..estimators.score import DenseScore
from ..estimators.score_weights import ScoreWeights
from ..estimators.spectral import spectral_constants
from ..probability.boxes import make_boxes
from ..probability.cdf import mvt_cdf
from ..probability.lattice import MAX_POINTS, generating_vector, near_prime
from ..probability.sampling import kernel_seed, whole_number
from ..processes.brown_resnick import BrownResnick
from ..processes.extremal_t import ExtremalT
from ..processes.process import Process
from ..processes.rates import exponent_measure, joint_rate
from ..simulation.fields import ExactField, draw_radius
from ..simulation.max_stable import simulate_max_stable
from ..simulation.pareto import simulate
from ..simulation.rejection import by_rejection

Function = Callable[..., Any]
_FORMS = {"mgp": "conditional", "poisson": "poisson", "binom": "binomial"}


class Likelihood(float):
    """A number that carries mvPot's attribute."""

    ExponentMeasure: float


class Values(np.ndarray):
    """An array that carries R's names and attributes: v["error"] and v.error both work."""

    @classmethod
    def of(cls, values: Any, names: tuple[str, ...] = (), **attributes: float) -> Self:
        out = np.asarray(values, dtype=float).view(cls)
        vars(out).update(zip(names, out.tolist(), strict=False), **attributes)
        return out

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else np.asarray(self)[key]


@dataclass(frozen=True)
class _Semivariogram(Variogram):
    """Wraps mvPot's function of one lag vector."""

    function: Function

    stationary: ClassVar = True

    def evaluate(self, pairs: SitePairs) -> Array:
        lags = pairs.backend.to_host(pairs.lags).T
        values = [np.asarray(self.function(lag), dtype=float).item() for lag in lags]
        return pairs.backend.asarray(values)


@dataclass(frozen=True)
class _Correlated(ExtremalT):
    """An extremal-t whose `variogram` is one minus its correlation, which may then be negative."""

    def correlation_less_one(self, xp: Any, matrix: Array) -> Array:
        return -matrix


def _model(vario: Function) -> Process:
    return BrownResnick(_Semivariogram(vario))


def _plain(loc: Any) -> np.ndarray:
    """mvPot takes a data frame's columns as they are, whatever their names."""
    return host_numbers(loc, "loc")


def _censored(
    obs: Any,
    loc: Any,
    model: Process,
    u: Any,
    p: Any,
    likelihood: Any,
    ntot: Any,
    relative: bool,
    options: dict[str, Any],
) -> Any:
    """`relative` gives the likelihood of obs / u, which is how mvPot's constant arises."""
    x = np.atleast_2d(host_numbers(obs, "obs"))
    names = (likelihood,) if isinstance(likelihood, str) else tuple(likelihood)
    if not names or not set(names) <= set(_FORMS):
        raise ValueError(f"likelihood must be among {', '.join(_FORMS)}, not {likelihood!r}")
    levels = check_levels(u, x.shape[1], "u")
    effort = {"points": p, "shifts": options.get("nrep"), "seed": options.get("seed", 0)}
    objective = censored_objective(x, _plain(loc), model, levels, **effort)
    with blaming(model):
        contributions, log_measures = objective.factors(model)
    warn(*about_integrals(objective.count_degenerate()))
    count, complete = len(contributions), ~np.isnan(objective.events.y).any(axis=1)
    if complete.any():
        measure = math.exp(log_measures[complete][0])
    else:
        measure = exponent_measure(levels, _plain(loc), model, **effort)
    value = float(log_measures.sum() - contributions.sum())
    if relative:
        value -= count * np.log(levels).mean() + np.sum((x > levels) * np.log(levels))
    rest = value - count * math.log(measure)
    found = {"mgp": value}
    if set(names) - {"mgp"}:
        total = whole_number(ntot, "ntot", count, 1 << 60)
        if "binom" in names and measure >= 1:
            raise ValueError("the threshold is too low for the binomial likelihood: raise it")
        found |= {
            "poisson": rest + total * measure,
            "binom": rest - (total - count) * math.log1p(-min(measure, 1 - 1e-16)),
        }
    if len(names) > 1:
        names = tuple(name for name in _FORMS if name in names)
        return Values.of([found[name] for name in names], names, ExponentMeasure=measure)
    if "rpytools" in sys.modules:  # R converts only a plain float to a number
        return float(found[names[0]])
    single = Likelihood(found[names[0]])
    single.ExponentMeasure = measure
    return single


def censoredLikelihoodBR(
    obs: Any,
    loc: Any,
    vario: Function,
    u: Any,
    p: int = 499,
    vec: Any = None,
    nCores: int = 1,
    cl: Any = None,
    likelihood: Any = "mgp",
    ntot: int | None = None,
    **options: Any,
) -> Any:
    """The negative censored log-likelihood of the Brown-Resnick model."""
    return _censored(obs, loc, _model(vario), u, p, likelihood, ntot, True, options)


def censoredLikelihood(
    obs: Any,
    loc: Any,
    vario: Function,
    u: Any,
    p: int = 499,
    vec: Any = None,
    nCores: int = 1,
    cl: Any = None,
) -> Any:
    """The earlier name of `censoredLikelihoodBR`."""
    return censoredLikelihoodBR(obs, loc, vario, u, p)


def censoredLikelihoodXS(
    obs: Any,
    loc: Any,
    corrFun: Function,
    nu: float,
    u: Any,
    p: int = 499,
    vec: Any = None,
    nCores: int = 1,
    cl: Any = None,
    likelihood: Any = "mgp",
    ntot: int | None = None,
    std: bool = False,
    **options: Any,
) -> Any:
    """The negative censored log-likelihood of the extremal-t model."""
    model = _Correlated(_Semivariogram(lambda h: 1 - np.asarray(corrFun(h))), nu)
    obs = np.maximum(host_numbers(obs, "obs"), 0)  # draws with trunc=False can be negative
    return _censored(obs, loc, model, u, p, likelihood, ntot, std and np.size(u) == 1, options)


def spectralLikelihood(
    obs: Any, loc: Any, vario: Function, nCores: int = 1, cl: Any = None
) -> float:
    """(N log det S + the sum of z' inv(S) z) / 2, with the first site as the reference."""
    value, y = (
        spectral_nll(obs, _plain(loc), _model(vario)),
        np.log(np.atleast_2d(host_numbers(obs, "obs"))),
    )
    first = y[np.arange(len(y)), np.argmin(np.isnan(y), axis=1)]
    return value - float(np.sum(spectral_constants(y) - np.nanmax(y, axis=1) + first))


def scoreEstimation(
    obs: Any,
    loc: Any,
    vario: Function,
    weightFun: Function | None = None,
    dWeightFun: Function | None = None,
    nCores: int = 1,
    cl: Any = None,
    **arguments: Any,
) -> float:
    """The mean gradient score. `arguments` go to the weight functions. The default is w1."""
    if weightFun is None or dWeightFun is None:
        if weightFun is not dWeightFun or "u" not in arguments:
            raise ValueError("give weightFun and dWeightFun, or neither and a threshold u")
        return gradient_score(obs, _plain(loc), _model(vario), arguments["u"])
    events = given_events(obs, _plain(loc), "sum", None)
    x = np.exp(events.y)
    w, d = (
        np.array([np.broadcast_to(f(row, **arguments), row.shape) for row in x])
        for f in (weightFun, dWeightFun)
    )
    model = _model(vario)
    objective = DenseScore(get_backend(None), events, model, ScoreWeights.of(events, w / x, d))
    return total_at(objective, model) / len(x)


def genVecQMC(p: int, d: int, bt: Any = None, gm: Any = None) -> dict[str, Any]:
    """The largest prime not above p, and our generating vector for it, as fractions."""
    prime = near_prime(whole_number(p, "p", 1, MAX_POINTS))
    return {
        "primeP": prime,
        "genVec": generating_vector(prime, whole_number(d, "d", 1, 1 << 15)) / prime,
    }


def mvTProbQuasiMonteCarlo(
    p: int = 499,
    upperBound: Any = None,
    cov: Any = None,
    nu: Any = None,
    genVec: Any = None,
    **options: Any,
) -> Values:
    """The estimate of a t probability, and three times its standard error."""
    found = mvt_cdf(
        upperBound,
        np.atleast_2d(cov),
        nu,
        points=p,
        shifts=options.get("nrep"),
        seed=options.get("seed", 0),
    )
    return Values.of([found.value, 3 * found.rel_error * found.value], ("estimate", "error"))


def mvtNormQuasiMonteCarlo(
    p: int = 499, upperBound: Any = None, cov: Any = None, genVec: Any = None, **options: Any
) -> Values:
    """The estimate of a normal probability, and three times its standard error."""
    return mvTProbQuasiMonteCarlo(p, upperBound, cov, math.inf, **options)


def simulPareto(
    n: int, loc: Any, vario: Function, nCores: int = 1, cl: Any = None, *, seed: Any = None
) -> list[np.ndarray]:
    """n Brown-Resnick Pareto events whose mean is above 1."""
    return list(simulate(_model(vario), _plain(loc), n, "mean", seed))


def simulBrownResnick(
    n: int, loc: Any, vario: Function, nCores: int = 1, cl: Any = None, *, seed: Any = None
) -> list[np.ndarray]:
    """n max-stable Brown-Resnick fields."""
    return list(simulate_max_stable(_model(vario), _plain(loc), n, seed=seed))


def rExtremalStudentParetoProcess(
    n: int,
    Sigma: Any,
    nu: float,
    normalize: bool = False,
    matchol: Any = None,
    trunc: bool = True,
    *,
    seed: Any = None,
) -> Values:
    """(n, d) extremal-t Pareto events with a maximum above 1, or the extremal coefficient."""
    backend, model = (
        get_backend("numpy"),
        _Correlated(df=nu),
    )
    matrix = 1 - make_boxes(backend, 0, Sigma, None, None, nu).corr[0]
    try:
        field = ExactField(backend, model, matrix, backend.cholesky(model.field_cov(np, matrix)))
    except NotPositiveDefiniteError:
        raise ValueError("Sigma is not positive definite") from None
    draws, counts = Draws(backend, kernel_seed(seed)), np.zeros(2)

    def propose(count: int) -> np.ndarray:
        residual, to_k = field.draw_residuals(
            draws, (draws.uniform(count) * field.size).astype(int)
        )
        root = 1 - to_k + residual / draw_radius(draws, nu + 1, count) / math.sqrt(nu + 1)
        root /= root.max(axis=1, keepdims=True)
        kept = draws.uniform(count) * (np.maximum(root, 0) ** nu).sum(axis=1) < 1
        counts[:] += kept.sum(), count
        return np.maximum(root, 0 if trunc else -np.inf)[kept]

    root = by_rejection(field, whole_number(n, "n", 1, 1 << 40), propose, "the max")
    level = (
        joint_rate(backend, model, matrix, np.ones(field.size), False, 0).value if normalize else 1
    )
    events = level * np.sign(root) * np.abs(root) ** nu / draws.uniform(len(root), 1)
    return Values.of(events, accept_rate=counts[0] / counts[1])

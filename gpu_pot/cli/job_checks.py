"""Holds a backend's compiled jobs to the array code, through small uses of each."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import Backend, get_backend
from ..backends.checks import expect
from ..data.events import Events, select
from ..data.gap_patterns import Coverage
from ..data.store import Store
from ..dependence.families import Power
from ..doubts import AccuracyWarning
from ..estimators.censored.estimator import Composite
from ..estimators.estimator import Estimator
from ..estimators.score import Score
from ..estimators.spectral import Spectral
from ..probability.cdf import mvn_cdf
from ..processes.brown_resnick import BrownResnick
from ..processes.gaussian_copula import GaussianCopula
from ..processes.inverted import InvertedBrownResnick
from ..processes.process import Process
from ..processes.risks import make_risk
from ..simulation.max_stable import simulate_max_stable

_VARIOGRAM = Power(scale=20, shape=0.9)
_SITES = 20
_ROWS = 30
_TOLERANCE = 1e-6


def _events(estimator: Estimator, model: Process) -> Events:
    """Gives the events of a small record with a gap."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 30, (_SITES, 2))
    y = rng.exponential(size=(_ROWS, _SITES))
    y[3, 5] = np.nan
    logs = Store.around(y)
    groups = estimator.design(model, sites, _ROWS).groups
    events = select(logs, sites, groups, make_risk(estimator.default_risk, _SITES), np.ones(_SITES))
    return replace(events, coverage=Coverage.of(logs))


def _objective(estimator: Estimator, model: Process, backend: Backend) -> np.ndarray:
    objective = estimator.objective(backend, _events(estimator, model), model)
    evaluation = objective.evaluate(model, list(model.params))
    return np.r_[evaluation.total, evaluation.gradient]


def _fields(backend: Backend) -> np.ndarray:
    sites = np.arange(_SITES)[:, None]
    return np.log(simulate_max_stable(BrownResnick(_VARIOGRAM), sites, 8, backend=backend.name))


def _tilted(backend: Backend) -> np.ndarray:
    cov = (np.eye(_SITES) + 1) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        estimate = mvn_cdf(-3, cov, points=61, precision="float64", tilt=True, backend=backend.name)
    return np.array(estimate.log)


def check_jobs(backend: Backend) -> None:
    """Raises ArithmeticError at the first job whose answer is not that of the `numpy` backend."""
    pareto = BrownResnick(_VARIOGRAM)
    uses: dict[str, Callable[[Backend], np.ndarray]] = {
        "a tilted probability": _tilted,
        "a max-stable field": _fields,
        "the Vecchia score": partial(_objective, Score(5), pareto),
        "the Vecchia likelihood": partial(_objective, Spectral(5), pareto),
    }
    for model in (pareto, GaussianCopula(_VARIOGRAM), InvertedBrownResnick(_VARIOGRAM)):
        uses[f"the likelihood of pairs of the {model.title}"] = partial(
            _objective, Composite(), model
        )
    for what, use in uses.items():
        expect(what, use(backend), use(get_backend("numpy")), _TOLERANCE)

"""The integrals inside a likelihood or a rate, where they are near 1 or degenerate."""

import numpy as np
import pytest

import gpu_pot as gp
from bench import exact
from gpu_pot import compat
from gpu_pot.estimators.censored import audit
from gpu_pot.probability import reliability
from tests.truth import grid

SMOOTH = gp.BrownResnick(gp.Power(30, 1.9))


def _star(scale):
    """Gives one site far from six that are equally far from each other, and their model.

    Seen from the far site, the others are equicorrelated, so its terms are one-factor integrals.
    """
    sites = np.vstack([np.full(6, 20.0), np.eye(6)])
    far, near = np.linalg.norm(sites[1] - sites[[0, 2]], axis=1) / scale
    return sites, gp.BrownResnick(gp.Power(scale, 1)), far, near


def _log_seen_from_afar(far, near, log_ratio):
    limit = (log_ratio + far) / np.sqrt(2 * far)
    loadings = np.full(6, np.sqrt(1 - near / (2 * far)))
    return exact.one_factor(*np.broadcast_arrays(-np.inf, limit, loadings))[0]


def test_a_rate_whose_main_term_is_near_one(cpu):
    sites, model, far, near = _star(1.5)
    alone = gp.exponent_measure(1, sites[1:], model, points=65521)
    together = gp.exponent_measure(1, sites, model, backend=cpu)
    lost = -np.expm1(_log_seen_from_afar(far, near, 0))
    assert 1e-5 < lost < 1e-3
    assert lost < 1 + alone - together < 3 * lost


def test_a_likelihood_whose_events_are_near_one(cpu):
    sites, model, far, near = _star(1.5)
    x = np.ones((30, 7))
    x[:, 0] = np.geomspace(11, 1e4, 30)
    logs = [_log_seen_from_afar(far, near, np.log(10 / value)) for value in x[:, 0]]
    measure = gp.exponent_measure(10, sites, model, points=65521)
    right = 30 * np.log(measure) + np.sum(2 * np.log(x[:, 0]) - logs)
    value = gp.censored_nll(x, sites, model, 10, points=2039, shifts=2, backend=cpu)
    assert value == pytest.approx(right, abs=0.005)


def _far_fetched_events():
    """Two huge values, with every site around them censored."""
    x = np.ones((1, 64))
    x[0, [0, 63]] = 1e9
    return x


@pytest.mark.parametrize(
    "call",
    [
        lambda x, sites, **b: gp.censored_nll(x, sites, SMOOTH, 10, points=509, **b),
        lambda x, sites, **b: compat.censoredLikelihoodBR(x, sites, _vario, 10),
    ],
    ids=["censored_nll", "mvPot's"],
)
def test_a_degenerate_likelihood_warns(call, cpu):
    with pytest.warns(gp.AccuracyWarning, match="At least 1 of the likelihood's integrals"):
        call(_far_fetched_events(), grid(8), backend=cpu)


def _vario(lag):
    return (np.linalg.norm(lag) / 30) ** 1.9


@pytest.fixture
def strict(monkeypatch):
    """Calls ordinary integrals degenerate, since those of a tilted fit hardly ever are."""
    monkeypatch.setattr(audit, "LEAST_EFFECTIVE_POINTS", np.inf)
    monkeypatch.setattr(reliability.is_degenerate, "__defaults__", (np.inf,))
    monkeypatch.setattr(reliability, "LEAST_EFFECTIVE_SHARE", 0.95)


@pytest.mark.usefixtures("strict")
def test_a_fit_with_degenerate_integrals_has_not_converged(backend, tmp_path):
    sites, model = grid(3), gp.BrownResnick(gp.Power(50, 1))
    x = gp.simulate(model, sites, 30, "max", backend="numpy")
    fit = gp.fit(x, sites, threshold=1, margins="pareto", points=100, backend=backend)
    fit.save(tmp_path / "fit.json")
    for each in (fit, gp.load(tmp_path / "fit.json")):
        assert not each.converged
        assert "integrals did not converge" in each.notes[0]


@pytest.mark.usefixtures("strict")
def test_objectives_and_rates_pass_the_doubt_on():
    sites, model = grid(3), gp.BrownResnick(gp.Power(50, 1))
    objective = compat.Objective("censored", gp.simulate(model, sites, 9, "max"), sites, model, 1)
    with pytest.warns(gp.AccuracyWarning, match="integrals did not converge"):
        objective(objective.start)
    with pytest.warns(gp.AccuracyWarning, match="The rate did not converge"):
        assert not gp.exceedance_probability(100, sites, model).converged

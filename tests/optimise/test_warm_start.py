"""A Vecchia fit of very many sites starts from a patch of them."""

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.estimators import uncensored


@pytest.mark.parametrize("method", ["score", "spectral"])
def test_a_patch_saves_evaluations_and_moves_no_estimate(method, monkeypatch):
    sites = np.random.default_rng(0).uniform(0, 40, (1500, 2))
    risk = gp.WeightedSum(np.linspace(1, 2, len(sites)))
    y = gp.simulate(gp.BrownResnick(gp.Power(25, 0.8)), sites, 30, risk, log=True)
    y[0, 3:] = np.nan  # an event that the patch does not see

    def fit():
        steps = []
        options = {"risk": risk, "threshold": 1, "margins": "log-pareto", "progress": steps.append}
        return gp.fit(
            y, sites, gp.BrownResnick(gp.Power(3, 1.4)), method, neighbors=8, **options
        ), steps

    cold, cold_steps = fit()
    monkeypatch.setattr(uncensored, "_PATCH_SITES", 250)
    warm, warm_steps = fit()
    assert len(warm_steps) < len(cold_steps)
    for name, error in cold.stderr.items():
        assert warm.params[name] == pytest.approx(cold.params[name], abs=0.01 * error)

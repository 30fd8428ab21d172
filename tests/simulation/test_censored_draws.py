import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_pot as gp
from tests import records
from tests.truth import grid

SITES = grid(3, 2, side=20)
MODELS = [
    gp.BrownResnick(gp.Power(25, 1)),
    gp.ExtremalT(gp.Power(60, 1), df=3),
    gp.GaussianCopula(gp.Power(40, 1)),
    gp.InvertedBrownResnick(gp.Power(40, 1)),
]


@pytest.mark.parametrize("given", [None, {0: 30}, {0: 30, 5: 8}], ids=str)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_they_are_the_plain_draws_that_meet_the_limits(model, given):
    pool = gp.simulate(model, SITES, 40_000, "max", seed=1, given=given)
    limits = {site: np.quantile(pool[:, site], 0.55) for site in (1, 2)}
    plain = pool[(pool[:, 1] <= limits[1]) & (pool[:, 2] <= limits[2])]
    draws = gp.simulate(model, SITES, 8000, "max", given=given, censored=limits)
    for site in (1, 2, 3, 4):
        assert stats.ks_2samp(draws[:, site], plain[:, site]).pvalue > 0.001


@pytest.mark.parametrize("model", MODELS[:3], ids=lambda model: type(model).__name__)
def test_limits_that_plain_draws_would_never_meet(model, backend):
    limits = dict.fromkeys(range(1, 20), 1.5)
    draws = gp.simulate(
        model, grid(5, side=20), 200, "max", given={0: 1e4}, censored=limits, backend=backend
    )
    assert draws[:, 1:20].max() <= 1.5 + 1e-9
    np.testing.assert_allclose(draws[:, 0], 1e4)


def test_a_fits_gauges_that_stayed_dry(run, tmp_path):
    fit = records.fit()
    draws = fit.simulate(2000, given={"a": 60}, censored={"c": 0, "b": 5})
    assert (draws[:, 2].max(), draws[:, 1].max()) == (0, pytest.approx(5, abs=0.1))
    assert draws[:, 4].mean() < 0.3 * fit.simulate(2000, given={"a": 60})[:, 4].mean()

    fit.save(tmp_path / "fit.json")
    known = ["--given", "a=60", "--censored", "c=0", "--censored", "b=5"]
    printed = run("simulate", tmp_path / "fit.json", "-n", 2000, *known).out
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed))[records.NAMES], draws, rtol=1e-4)


def test_refusals():
    with pytest.raises(ValueError, match="both given and censored"):
        gp.simulate(MODELS[0], SITES, 5, given={0: 5}, censored={0: 9})
    with pytest.raises(ValueError, match="give intensity or censored"):
        gp.simulate(MODELS[0], SITES, 5, intensity=3, censored={0: 9})

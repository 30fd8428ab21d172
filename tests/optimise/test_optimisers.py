"""Any optimiser can stand in for the default, and the search decides when it has converged."""

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.optimise.optimiser import Optimiser, Scipy
from tests.truth import grid

SITES = grid(4, side=12)
TRUE = gp.BrownResnick(gp.Power(8, 1))
START = gp.BrownResnick(gp.Power(30, 0.5))
PARETO = {"threshold": 1, "margins": "pareto"}


class SteepestDescent(Optimiser):
    def minimise(self, descent):
        z = descent.start
        for _ in range(10):
            z = z - descent.value_and_gradient(z)[1] / 2
            descent.check_step(z)


class Idle(Optimiser):
    def minimise(self, descent):
        descent.value_and_gradient(descent.start)


@pytest.mark.parametrize("method", ["score", "censored"])
@pytest.mark.parametrize(
    "optimiser", ["scipy", Scipy("BFGS"), Scipy("CG"), Scipy("SLSQP"), "steepest-descent"], ids=str
)
def test_other_optimisers_reach_the_same_estimate(optimiser, method):
    x = gp.simulate(TRUE, SITES, 60, "max" if method == "censored" else "sum")
    options = PARETO | {"method": method} | ({"points": 100} if method == "censored" else {})
    ours = gp.fit(x, SITES, START, **options)
    other = gp.fit(x, SITES, START, optimiser=optimiser, **options)
    assert other.converged
    for name, error in ours.stderr.items():
        assert other.params[name] == pytest.approx(ours.params[name], abs=0.2 * error)
    assert other.stderr == pytest.approx(ours.stderr, rel=0.05)


def test_an_optimiser_that_goes_nowhere_has_not_converged():
    x = gp.simulate(TRUE, SITES, 60)
    with pytest.warns(gp.AccuracyWarning, match="did not converge"):
        assert not gp.fit(x, SITES, START, "spectral", optimiser=Idle(), **PARETO).converged


def test_unknown_optimisers_are_refused():
    with pytest.raises(ValueError, match=r"unknown optimiser 'adam': choose from .*quasi-newton"):
        gp.fit(np.ones((9, 16)), SITES, optimiser="adam")
    with pytest.raises(ValueError, match="unknown SciPy method 'Powell'"):
        Scipy("Powell")


@pytest.mark.parametrize("seed", [1, 2, 17, 22, 23])
def test_a_ridge_that_runs_to_two_bounds_ends_on_the_ridge(seed):
    """A power is the stable variogram's limit as its scale and sill grow together."""
    sites = 3 * np.argwhere(np.ones((4, 3)))
    x = gp.simulate(TRUE, sites, 75, seed=seed)
    power = gp.fit(x, sites, method="spectral", **PARETO)
    stable = gp.fit(x, sites, gp.BrownResnick(gp.Stable()), method="spectral", **PARETO)
    assert not stable.converged
    assert stable.objective == pytest.approx(power.objective, abs=5)

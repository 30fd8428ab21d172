import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import gpu_pot as gp
from gpu_pot.compat import Objective
from tests.truth import grid

SITES, MODEL = grid(3, 2, side=10), gp.BrownResnick(gp.Power(8, 1))
X = gp.simulate(MODEL, SITES, 60, "max")
X[::5, 2] = np.nan
FUNCTIONS = {
    "spectral": lambda model: gp.spectral_nll(X, SITES, model),
    "score": lambda model: gp.gradient_score(X, SITES, model, 1),
    "censored": lambda model: gp.censored_nll(X, SITES, model, 1),
}


@pytest.mark.parametrize("method", FUNCTIONS)
def test_another_optimiser_finds_the_fit(method):
    threshold = None if method == "spectral" else 1
    objective = Objective(method, X, SITES, MODEL, threshold, points=1000)
    assert objective([7, 1.2]) == pytest.approx(
        FUNCTIONS[method](objective.model([7, 1.2])), abs=0.02
    )
    best = minimize(
        objective.value_and_gradient, objective.start, jac=True, bounds=objective.bounds
    )
    fit = gp.fit(X, SITES, method=method, threshold=threshold or 1e-9, margins="pareto")
    assert dict(zip(objective.names, best.x, strict=True)) == pytest.approx(fit.params, rel=5e-3)
    assert objective([7, 2.5]) == np.inf
    with pytest.raises(ValueError, match="a number for each"):
        objective([1])


@pytest.mark.parametrize("method", FUNCTIONS)
def test_a_ready_made_matrix(method, backend):
    objective = Objective(
        method, X, threshold=None if method == "spectral" else 1, points=300, backend=backend
    )
    matrix, change = cdist(SITES, SITES) / 8, np.random.default_rng(0).normal(size=(6, 6))
    change = (change + change.T) * (1 - np.eye(6))
    value, slope = objective.value_and_gradient(matrix)
    assert value == pytest.approx(
        FUNCTIONS[method](MODEL), abs=0.1 if method == "censored" else 1e-9
    )
    difference = objective(matrix + 1e-6 * change) - objective(matrix - 1e-6 * change)
    assert np.sum(slope * change) == pytest.approx(difference / 2e-6, rel=1e-6)
    assert objective(matrix**4) == np.inf
    with pytest.raises(ValueError, match="zeros on its diagonal"):
        objective(matrix + 1)


def test_fixed_values_are_taken():
    model, sites = gp.BrownResnick(gp.Power(2, 1)), [0, 1, 3]
    x = gp.simulate(model, sites, 20)
    held = Objective("spectral", x, sites, model, fixed={"shape": 1.5})
    assert held([3]) == pytest.approx(gp.spectral_nll(x, sites, model.replace(scale=3, shape=1.5)))

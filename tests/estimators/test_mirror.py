"""The shortcut for sites that are their own mirror image, against the same sites shuffled."""

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.precisions.mirror import is_mirrored
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.spectral import Spectral
from tests.truth import grid

MODEL = gp.BrownResnick(gp.Nugget(gp.Anisotropic(gp.Power(30, 1.1), 0.4, 1.6), 0.02))


@pytest.mark.parametrize("shape", [(9, 9), (8, 9)], ids=str)
@pytest.mark.parametrize("estimator", [Spectral(), Score(weights="w2")], ids=str)
def test_it_changes_no_loss_and_no_gradient(estimator, shape, backend):
    rng = np.random.default_rng(0)
    sites = grid(*shape) + 5000
    x = gp.simulate(MODEL, sites, 9, backend="numpy")
    x[:4][rng.random((4, len(sites))) < 0.1] = np.nan
    shuffled = rng.permutation(len(sites))
    assert is_mirrored(sites)
    assert not is_mirrored(sites[shuffled])
    engine = get_backend(backend)
    quick, plain = (
        estimator.objective(
            engine, given_events(x[:, order], sites[order], "sum", 0.1), MODEL
        ).evaluate(MODEL, list(MODEL.params))
        for order in (slice(None), shuffled)
    )
    np.testing.assert_allclose(engine.to_host(quick.losses), engine.to_host(plain.losses), 1e-9)
    np.testing.assert_allclose(quick.gradient, plain.gradient, rtol=1e-8)


def test_one_moved_site_ends_it():
    sites = grid(9, 9)
    sites[3, 0] += 1e-6
    assert not is_mirrored(sites)

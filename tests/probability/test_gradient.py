import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from tests.truth import one_factor_cov, one_factor_log


def _box(d, rng):
    upper, loadings = rng.normal(1, 0.7, d), rng.uniform(-0.5, 0.9, d)
    lower = np.where(np.arange(d) % 2, -np.inf, upper - rng.uniform(0.01, 3, d))
    return np.where(np.arange(d) % 5 == 3, np.inf, upper), lower, loadings


@pytest.mark.parametrize("d", [1, 2, 4, 19, 41])
@pytest.mark.parametrize("two_sided", [False, True])
def test_it_is_the_gradient_of_the_estimate(d, two_sided, backend):
    rng = np.random.default_rng(d)
    upper, lower, loadings = _box(d, rng)
    lower, sd = lower if two_sided else np.full(d, -np.inf), rng.uniform(0.5, 2, d)
    cov = one_factor_cov(loadings) * np.outer(sd, sd)
    options = {"precision": "float64", "tilt": False, "points": 61, "backend": backend}
    gradient = gp.mvn_logcdf_grad(upper, cov, lower, **options)
    moves = rng.normal(size=d), rng.normal(size=(d, d)), rng.normal(size=d)
    moves, step = (moves[0], moves[1] + moves[1].T, moves[2]), 1e-7
    for i, slope in enumerate((gradient.d_upper, gradient.d_cov, gradient.d_lower)):
        ends = [
            [x + (j == i) * s * moves[j] for j, x in enumerate((upper, cov, lower))]
            for s in (step, -step)
        ]
        after, before = (gp.mvn_cdf(*end, **options).log for end in ends)
        assert np.sum(slope * moves[i]) == pytest.approx((after - before) / (2 * step), 1e-5, 1e-6)
    np.testing.assert_allclose(gradient.d_cov, gradient.d_cov.T, atol=1e-12)


@pytest.mark.parametrize("shift", [0.0, -6.0])
def test_against_quadrature(shift, backend):
    upper, loadings = np.linspace(0, 1, 6) + shift, np.linspace(0.3, 0.8, 6)
    gradient = gp.mvn_logcdf_grad(upper, one_factor_cov(loadings), points=2039, backend=backend)
    moves = 1e-5 * np.eye(6)
    d_upper = [
        one_factor_log(upper + m, loadings) - one_factor_log(upper - m, loadings) for m in moves
    ]
    d_loadings = [
        one_factor_log(upper, loadings + m) - one_factor_log(upper, loadings - m) for m in moves
    ]
    off_diagonal = gradient.d_cov - np.diag(np.diag(gradient.d_cov))
    np.testing.assert_allclose(gradient.d_upper, np.array(d_upper) / 2e-5, rtol=3e-3)
    np.testing.assert_allclose(2 * off_diagonal @ loadings, np.array(d_loadings) / 2e-5, rtol=5e-3)


def test_independent_coordinates_in_a_batch(backend):
    upper = np.array([[0.5, np.inf, -1, 2], [np.inf, -30, np.inf, np.inf], [0, -np.inf, 0, 0]])
    gradient = gp.mvn_logcdf_grad(upper, 4 * np.eye(4), backend=backend)
    exact = np.exp(stats.norm.logpdf(upper[:2] / 2) - stats.norm.logcdf(upper[:2] / 2)) / 2
    np.testing.assert_allclose(gradient.d_upper, [*exact, np.zeros(4)], rtol=1e-9)
    assert gradient.d_cov.shape == (3, 4, 4)
    assert np.isfinite(gradient.d_cov).all()


@pytest.mark.parametrize("d", [2, 3])
def test_a_singular_matrix_has_none(d, backend):
    with pytest.raises(ValueError, match="batch index 1 is singular"):
        gp.mvn_logcdf_grad(0, [np.eye(d), np.ones((d, d))], backend=backend)

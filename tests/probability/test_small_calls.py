"""Single calls in few dimensions, which take a shorter way to the kernels."""

import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from bench import exact
from gpu_pot import compat
from gpu_pot.probability import solving
from tests.truth import equicorrelated, one_factor_cov


def random_box(generator, d):
    loadings = generator.uniform(-1, 1, d) * generator.choice([0.7, 0.95, 0.9995])
    upper = generator.normal(0.5, generator.choice([1, 3]), d)
    lower = np.where(generator.random(d) < 0.3, upper - generator.uniform(0.1, 4, d), -np.inf)
    return lower, upper, loadings


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-5}, {"points": 127, "shifts": 4}], ids=str)
@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 9])
def test_a_single_call_answers_as_a_batch_of_one_does(d, options, monkeypatch):
    quick = []
    real = solving.ordinary_answer
    monkeypatch.setattr(solving, "ordinary_answer", lambda *a: quick.append(real(*a)) or quick[-1])
    generator = np.random.default_rng(d)
    for seed in range(20):
        lower, upper, loadings = random_box(generator, d)
        sd, mean = generator.uniform(0.1, 10, (2, d))
        cov = one_factor_cov(loadings) * sd * sd[:, None]
        alone, batch = (
            gp.mvn_cdf(sd * x + mean, cov, sd * lower + mean, mean, seed=seed, **options)
            for x in (upper, upper[None])
        )
        assert alone.log == pytest.approx(batch.log[0], abs=1e-11 + batch.rel_error[0] / 10)
        assert alone.rel_error == pytest.approx(batch.rel_error[0], rel=0.1, abs=1e-11)
        assert (alone.converged, type(alone.value)) == (batch.converged[0], np.float64)
    assert sum(isinstance(answer, solving.Answer) for answer in quick) >= 5


@pytest.mark.parametrize("rho", [-0.499, -0.3, 0, 0.5, 0.99, 0.9999])
def test_trivariate_orthants_need_no_sampling(rho, backend):
    cov = equicorrelated(3, rho)
    first, second = (gp.mvn_cdf(0, cov, seed=seed, backend=backend) for seed in (0, None))
    assert first.value == second.value
    assert first.value == pytest.approx(1 / 8 + 3 * np.arcsin(rho) / (4 * np.pi), rel=1e-9)
    assert gp.mvn_cdf(np.zeros((2, 3)), cov, backend=backend).value == pytest.approx(
        first.value, 1e-12
    )


def test_trivariate_boxes_are_within_their_stated_errors():
    generator = np.random.default_rng(0)
    for _ in range(60):
        lower, upper, loadings = random_box(generator, 3)
        answer = gp.mvn_cdf(upper, one_factor_cov(loadings), lower)
        right = exact.one_factor(lower, upper, loadings)[0]
        assert abs(answer.log - right) < 3 * answer.rel_error < 3e-8


def test_the_trivariate_gradient_is_placketts(backend):
    slopes = gp.mvn_logcdf_grad(0, equicorrelated(3, 0.3), backend=backend)
    right = 1 / (4 * np.pi * np.sqrt(1 - 0.3**2)) / slopes.value
    assert 2 * slopes.d_cov[0, 1] == pytest.approx(right, rel=1e-7)


@pytest.mark.parametrize("d", [4, 5])
def test_a_tight_tolerance_is_cheap_in_a_few_dimensions(d, cpu):
    answer = gp.mvn_cdf(0, equicorrelated(d, 0.5), rtol=1e-7, max_points=20_000, backend=cpu)
    assert answer.converged
    assert answer.value == pytest.approx(1 / (d + 1), rel=4e-7)


def test_the_rounding_of_a_large_lattice_does_not_limit_its_accuracy():
    answer = gp.mvn_cdf(0, equicorrelated(4, 0.5), points=130_000, shifts=4, precision="float64")
    assert answer.value == pytest.approx(1 / 5, rel=3e-7)


def test_the_scipy_front_still_refuses_what_scipy_does():
    nearly_singular = equicorrelated(2, 1 - 1e-11)
    for front in (stats.multivariate_normal, compat.multivariate_normal):
        with pytest.raises(np.linalg.LinAlgError):
            front.cdf([0, 0], cov=nearly_singular)
        with pytest.raises(ValueError, match="mean"):
            front.cdf([0, 0], mean=[0, 0, 0], cov=np.eye(2))


def test_a_result_is_a_number_and_prints_briefly(backend):
    one = gp.mvn_cdf(0, equicorrelated(2, 0.5), backend=backend)
    assert float(one) == pytest.approx(1 / 3)
    assert repr(one) == f"Probability(0.333333, log=-1.09861, rel_error=0, backend={backend!r})"
    many = gp.mvn_logcdf_grad(np.zeros((50, 2)), np.eye(2), backend=backend)
    assert repr(many).startswith("LogGradient([0.25, 0.25, ..., 0.25, 0.25], rel_error up to 0,")
    with pytest.raises(TypeError, match="not one number"):
        float(many)

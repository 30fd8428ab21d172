"""Sampled probabilities against quadrature, and whether their stated errors are honest."""

import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from gpu_pot.probability import tilting
from tests.truth import equicorrelated, one_factor_cov, one_factor_log, one_factor_t_log


def _problem(d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0.6 * np.sqrt(2 * np.log(d)), 0.5, d), rng.uniform(-0.3, 0.9, d)


def assert_within_error(estimate, exact, most=0.02):
    assert np.all(np.abs(estimate.log - exact) < 5 * estimate.rel_error + 1e-9)
    assert np.all(estimate.rel_error < most)


@pytest.mark.parametrize("d", [3, 13, 70])
def test_boxes(d, backend):
    upper, loadings = _problem(d)
    lower = np.where(np.arange(d) % 3, -np.inf, upper - 2.5)
    cov, sd, mean = one_factor_cov(loadings), np.geomspace(1e-6, 1e6, d), np.arange(d) * 1e-7
    both = np.stack([np.full(d, -np.inf), lower]) * sd + mean
    estimate = gp.mvn_cdf(upper * sd + mean, cov * np.outer(sd, sd), both, mean, backend=backend)
    exact = [one_factor_log(upper, loadings), one_factor_log(upper, loadings, lower)]
    assert_within_error(estimate, exact)


@pytest.mark.parametrize("d", [5, 20, 100, 500])
@pytest.mark.extended
def test_stated_error_is_the_true_error(d):
    upper, loadings = _problem(d)
    cov, exact = one_factor_cov(loadings), one_factor_log(upper, loadings)
    estimates = [gp.mvn_cdf(upper, cov, seed=seed) for seed in range(200)]
    errors = np.expm1([p.log - exact for p in estimates])
    stated = np.sqrt(np.mean([p.rel_error**2 for p in estimates]))
    assert 1 / 1.4 < np.sqrt(np.mean(errors**2)) / stated < 1.4
    assert abs(errors.mean()) < 4 * stated / np.sqrt(200)


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {"tilt": True}], ids=str)
def test_stated_error_survives_adaptation(options):
    loadings = _problem(15)[1]
    estimate = gp.mvn_cdf(np.full((200, 15), -1.0), one_factor_cov(np.abs(loadings)), **options)
    errors = np.expm1(estimate.log - one_factor_log(-1.0, np.abs(loadings)))
    assert 1 / 1.4 < np.sqrt(np.mean(errors**2) / np.mean(estimate.rel_error**2)) < 1.4
    # Problems of one batch have independent errors, so a sum of their logs averages them.
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(200)


@pytest.mark.parametrize(("d", "shift"), [(5, 0), (60, 0), (300, 0), (20, -5)])
def test_float32_has_no_bias(d, shift):
    upper, loadings = _problem(d)
    limits, cov = np.tile(upper + shift, (20, 1)), one_factor_cov(np.abs(loadings))
    single, double = (gp.mvn_cdf(limits, cov, precision=p) for p in ("float32", "float64"))
    assert np.all(single.log != double.log)
    assert abs(np.mean(single.log - double.log)) < 0.1 * double.rel_error.mean()


def test_auto_precision_keeps_a_probability_near_one(backend):
    estimate = gp.mvn_cdf(np.full(4, 6.5), np.eye(4), backend=backend)
    assert estimate.log == pytest.approx(4 * stats.norm.logcdf(6.5), rel=1e-4)


@pytest.mark.parametrize("limit", [-8.0, -20.0])
def test_far_tails(limit, backend):
    loadings = np.linspace(0.3, 0.8, 12)
    estimate = gp.mvn_cdf(np.inf, one_factor_cov(loadings), lower=-limit, backend=backend)
    assert_within_error(estimate, one_factor_log(limit, loadings), 2e-3)


def test_narrow_boxes(backend):
    cov, centre = equicorrelated(4, 0.6), np.array([0.0, 1.0, -3.0, 0.5])
    for width in (2.0**-20, 2.0**-40):
        estimate = gp.mvn_cdf(centre + width, cov, centre, backend=backend)
        exact = stats.multivariate_normal(cov=cov).logpdf(centre + width / 2) + 4 * np.log(width)
        assert estimate.log == pytest.approx(exact, abs=1e-9)
    estimate = gp.mvn_cdf(1e-60, cov, 0, precision="float32", backend=backend)
    assert estimate.log == pytest.approx(
        stats.multivariate_normal(cov=cov).logpdf(0) + 4 * np.log(1e-60)
    )


def test_tilting_falls_back_when_its_solver_fails(monkeypatch):
    cov = equicorrelated(8, 0.4)
    tilted, plain = gp.mvn_cdf(-3, cov), gp.mvn_cdf(-3, cov, tilt=False)
    assert tilted.rel_error < plain.rel_error / 3
    monkeypatch.setattr(tilting, "_STEPS", 0)
    monkeypatch.setattr(tilting, "_MOST_COMPILED", 0)  # the kernel has its own count of steps
    assert gp.mvn_cdf(-3, cov).log == pytest.approx(plain.log, abs=1e-6)


@pytest.mark.parametrize(("df", "limit"), [(0.2, 1.0), (2.5, -0.3), (6, -40.0), (40, -3.0)])
@pytest.mark.extended
def test_t(df, limit, backend):
    loadings = np.linspace(0.2, 0.8, 6)
    upper = limit + np.linspace(0, 1, 6)
    estimate = gp.mvt_cdf(upper, one_factor_cov(loadings), df, backend=backend)
    assert_within_error(estimate, one_factor_t_log(tuple(upper), tuple(loadings), df), 5e-3)


def test_t_broadcasts_df_and_meets_the_normal(backend):
    estimate = gp.mvt_cdf(0.7, equicorrelated(5, 0.5), [3, 1e9, np.inf], lower=-1, backend=backend)
    loadings = (np.sqrt(0.5),) * 5
    normal = one_factor_log(0.7, loadings, -1)
    assert_within_error(estimate, [one_factor_t_log(0.7, loadings, 3, -1), normal, normal], 1e-3)


def test_singular_ranges(backend):
    """All pairwise differences of four normals within 3: the distribution of their range."""
    first, second = np.triu_indices(4, 1)
    contrasts = np.eye(4)[first] - np.eye(4)[second]
    estimate = gp.mvn_cdf(3, contrasts @ contrasts.T, -3, backend=backend)
    assert_within_error(estimate, np.log(stats.studentized_range.cdf(3, 4, np.inf)), 1e-3)


def test_singular_with_one_sided_limits(backend):
    # X <= 1, -X <= 0.5 and Y <= 0, with a constant that always holds.
    cov = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
    estimate = gp.mvn_cdf([[1, 0.5, 0, 0], [1, 0.5, 0, -1e-9]], cov, backend=backend)
    exact = (stats.norm.cdf(1) - stats.norm.cdf(-0.5)) / 2
    np.testing.assert_allclose(estimate.value, [exact, 0], rtol=1e-9)


def test_singular_to_rounding(cpu):
    time = np.linspace(0, 1, 60)
    cov = np.exp(-(np.subtract.outer(time, time) ** 2) / 0.3)
    values, vectors = np.linalg.eigh(cov)
    draws = np.random.default_rng(0).normal(size=(400_000, 12))
    share = np.mean(np.all(draws @ (vectors * np.sqrt(np.abs(values)))[:, -12:].T < 1, axis=1))
    assert gp.mvn_cdf(1, cov, backend=cpu).value == pytest.approx(share, abs=4e-3)


def test_rtol_adds_points_only_where_needed(backend):
    limits, cov = np.array([[3.0] * 6, [-0.5] * 6]), equicorrelated(6, 0.5)
    first = gp.mvn_cdf(limits, cov, backend=backend)
    rtol = 0.5 * first.rel_error[1]
    assert first.rel_error[0] < rtol
    estimate = gp.mvn_cdf(limits, cov, rtol=rtol, backend=backend)
    assert estimate.log[0] == first.log[0]
    assert estimate.rel_error[1] <= rtol
    assert estimate.converged.all()


def test_an_unmet_tolerance_warns_and_is_flagged():
    limits = [[0, 0, np.inf, np.inf], [0, 0, 0, 0]]
    with pytest.warns(gp.AccuracyWarning, match="not met by 1 of 2.*batch index 1"):
        estimate = gp.mvn_cdf(limits, equicorrelated(4, 0.5), rtol=1e-12, max_points=2000)
    assert estimate.converged.tolist() == [True, False]


@pytest.mark.parametrize("limit", [-8, -25])
def test_many_far_limits_in_float32(limit, backend):
    estimate = gp.mvn_cdf(limit, np.eye(70), points=61, precision="float32", backend=backend)
    assert estimate.log == pytest.approx(70 * stats.norm.logcdf(limit), abs=0.05)

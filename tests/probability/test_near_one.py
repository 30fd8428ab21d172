"""Probabilities near 1 and their complements, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import special

import gpu_pot as gp
from bench import exact
from gpu_pot import compat
from gpu_pot.probability.complement import near_one
from tests.truth import equicorrelated, one_factor_cov


def log_complement(upper, loadings, lower=-np.inf, df=np.inf):
    return exact.one_factor(*np.broadcast_arrays(lower, upper, loadings), df)[1]


def assert_close(answer, log, most):
    assert abs(answer.log - log) < 5 * answer.rel_error < 5 * most
    assert answer.converged


@pytest.mark.parametrize(
    ("limit", "rho", "d", "right"),
    [(4.5, 0.99, 10, 6.498e-6), (5.0, 0.9, 3, 6.917e-7), (5.45, 0.9, 10, 1.528e-7)],
)
def test_the_rare_corner_is_reached(limit, rho, d, right, backend):
    cov = equicorrelated(d, rho)
    log = log_complement(limit, np.full(d, np.sqrt(rho)))
    assert np.exp(log) == pytest.approx(right, rel=2e-4)
    inside = gp.mvn_cdf(limit, cov, backend=backend)
    assert abs(1 - inside.value - np.exp(log)) < 5 * inside.rel_error < 0.01 * right
    assert_close(gp.mvn_cdf(limit, cov, complement=True, backend=backend), log, 1e-3)


@pytest.mark.parametrize(("df", "limit"), [(np.inf, 6.0), (4.0, 300.0), (1.0, 1e60)])
def test_boxes_with_unequal_limits(df, limit, backend):
    loadings = np.array([0.95, -0.9, 0.3, 0.95, 0.8, 0.5])
    upper = limit * np.array([1.0, 1.1, np.inf, 0.98, 1.05, np.inf])
    lower = -limit * np.array([np.inf, 0.97, 1.0, 1.2, np.inf, np.inf])
    cov = one_factor_cov(loadings)
    answer = gp.mvt_cdf(upper, cov, df, lower, complement=True, backend=backend)
    assert_close(answer, log_complement(upper, loadings, lower, df), 1e-3)


def test_a_batch_with_every_kind_of_problem(backend):
    inf = np.inf
    upper = [[inf] * 3, [-inf, 0, 0], [40, inf, inf], [9, 9, inf], [0, 0, 0], [50, 50, 50]]
    answer = gp.mvn_cdf(upper, np.eye(3), complement=True, backend=backend)
    tails = special.log_ndtr([-40.0, -9.0, -50.0]) + np.log([1, 2, 3])
    right = [-inf, 0, tails[0], tails[1], np.log(7 / 8), tails[2]]
    np.testing.assert_allclose(answer.log, right, rtol=1e-9)
    assert answer.converged.all()
    assert not answer.rel_error[:4].any()


def test_the_log_keeps_its_digits_in_one_and_two_dimensions(backend):
    single = gp.mvn_cdf(12, [[1]], backend=backend)
    assert -single.log == pytest.approx(special.ndtr(-12), rel=1e-12, abs=0)
    pair = gp.mvn_cdf(10, equicorrelated(2, 0.98), backend=backend)
    right = np.exp(log_complement(10.0, np.full(2, np.sqrt(0.98))))
    assert -pair.log == pytest.approx(right, rel=1e-9, abs=0)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("limit", [38.0, 1e3, 1e6, 1e10, 1e12])
def test_huge_finite_limits(limit, d, backend):
    cov = equicorrelated(d, 0.5)
    inside = gp.mvn_logcdf_grad([np.full(d, limit), np.zeros(d)], cov, backend=backend)
    assert inside.value == pytest.approx([1, 1 / (d + 1)], rel=1e-4)
    assert np.abs(inside.d_upper[0]).max() + np.abs(inside.d_cov[0]).max() < 1e-300
    outside = gp.mvn_cdf(limit, cov, complement=True, backend=backend)
    assert outside.log == pytest.approx(special.log_ndtr(-limit) + np.log(d), rel=1e-9)
    assert np.isfinite(outside.rel_error)


@pytest.mark.parametrize("mixture", [False, True])
def test_singular(mixture, backend, monkeypatch):
    if mixture:
        monkeypatch.setattr(near_one, "_LARGEST", 2)
    # X twice over, -X, and an independent Y.
    rows = np.array([[1, 0], [1, 0], [-1, 0], [0, 1]])
    answer = gp.mvn_cdf([5, 5.1, 5.2, 5], rows @ rows.T, complement=True, backend=backend)
    x, y = special.ndtr(-5) + special.ndtr(-5.2), special.ndtr(-5)
    assert_close(answer, np.log(x + y - x * y), 0.01)


@pytest.mark.parametrize(("df", "limit"), [(np.inf, 5.5), (3.0, 200.0)])
def test_many_limits_go_to_the_mixture(df, limit, backend):
    loadings = np.resize([0.9, 0.6, -0.8], 270)
    cov = one_factor_cov(loadings)
    answer = gp.mvt_cdf(limit, cov, df, -limit, complement=True, backend=backend)
    assert_close(answer, log_complement(limit, loadings, -limit, df), 0.05)


@pytest.mark.parametrize("d", [8, 40])
@pytest.mark.parametrize("mixture", [False, True])
def test_stated_error_is_the_true_error(d, mixture, monkeypatch):
    if mixture:
        monkeypatch.setattr(near_one, "_LARGEST", 2)
    cov = equicorrelated(d, 0.81)
    answers = gp.mvn_cdf(np.full((100, d), 5.0), cov, points=127, complement=True)
    errors = np.expm1(answers.log - log_complement(5.0, np.full(d, 0.9)))
    assert 1 / 1.5 < np.sqrt(np.mean(errors**2) / np.mean(answers.rel_error**2)) < 1.5
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(100)


@pytest.mark.parametrize("limit", [0.5, 5.0])
def test_rtol_applies_to_the_complement(limit):
    answer = gp.mvn_cdf(limit, equicorrelated(8, 0.81), rtol=1e-5, complement=True)
    assert_close(answer, log_complement(limit, np.full(8, 0.9)), 1e-5)


@pytest.mark.parametrize("d", [7, 49, 140])
def test_a_tolerance_out_of_reach_ends_in_a_warning(d):
    with pytest.warns(gp.AccuracyWarning, match="rtol=1e-15 was not met"):
        answer = gp.mvn_cdf(5, equicorrelated(d, 0.81), rtol=1e-15, max_points=3000)
    assert not answer.converged
    assert -answer.log == pytest.approx(np.exp(log_complement(5.0, np.full(d, 0.9))), rel=0.05)


@pytest.mark.parametrize("complement", [False, True])
@pytest.mark.parametrize(("d", "limit"), [(2, 5.0), (5, 5.0), (5, 0.8)])
def test_gradients(d, limit, complement, backend):
    loadings = np.array([0.97, 0.9, -0.8, 0.95, 0.6])[:d]
    upper = limit + np.array([0.1, 0, 0.3, -0.1, 0.2])[:d]
    lower = -limit - np.array([np.inf, 0.1, 0, np.inf, 0.2])[:d]
    sd = np.linspace(1, 3, d)
    cov = one_factor_cov(loadings) * np.outer(sd, sd)
    answer = gp.mvn_logcdf_grad(upper * sd, cov, lower * sd, complement=complement, backend=backend)

    def slopes(which):
        def log_at(move):
            arguments = [x + move * (i == which) for i, x in enumerate((lower, upper, loadings))]
            return exact.one_factor(*arguments)[complement]

        return np.array([log_at(move) - log_at(-move) for move in 1e-5 * np.eye(d)]) / 2e-5

    d_corr = answer.d_cov * np.outer(sd, sd) * (1 - np.eye(d))
    for which, ours in enumerate((answer.d_lower * sd, answer.d_upper * sd, 2 * d_corr @ loadings)):
        right = slopes(which)
        np.testing.assert_allclose(ours, right, rtol=0, atol=0.01 * np.abs(right).max())


def test_a_gradient_out_of_reach_says_so(monkeypatch):
    monkeypatch.setattr(near_one, "_LARGEST", 4)
    with pytest.warns(gp.AccuracyWarning, match="gradient may be far too small"):
        answer = gp.mvn_logcdf_grad(5, equicorrelated(6, 0.81))
    assert not answer.converged
    assert -answer.log == pytest.approx(np.exp(log_complement(5.0, np.full(6, 0.9))), rel=0.05)


def test_the_fronts():
    cov, upper = equicorrelated(10, 0.99), np.full(10, 4.5)
    assert -compat.multivariate_normal.logcdf(upper, cov=cov) == pytest.approx(6.498e-6, rel=0.01)
    estimate = compat.mvtNormQuasiMonteCarlo(499, upper, cov)["estimate"]
    assert 1 - estimate == pytest.approx(6.498e-6, rel=0.01)
    right = np.exp(log_complement(90.0, np.full(10, np.sqrt(0.99)), df=3.0))
    student = compat.multivariate_t.cdf(20 * upper, shape=cov, df=3, random_state=0)
    assert 1 - student == pytest.approx(right, rel=0.01)


def test_the_torch_front():
    torch = pytest.importorskip("torch")
    shift = torch.zeros((), dtype=torch.float64, requires_grad=True)
    cov = torch.tensor(equicorrelated(10, 0.99))
    compat.torch.mvn_logcdf(4.5 + shift.expand(10), cov, complement=True).backward()
    ends = [log_complement(4.5 + h, np.full(10, np.sqrt(0.99))) for h in (-1e-4, 1e-4)]
    assert shift.grad.item() == pytest.approx((ends[1] - ends[0]) / 2e-4, rel=1e-3)


def test_complement_must_be_true_or_false():
    with pytest.raises(ValueError, match="complement must be True or False"):
        gp.mvn_cdf(0, np.eye(2), complement="no")

"""Where the shifts agree on a wrong value, the answer must be flagged or its error widened."""

import warnings

import numpy as np
import pytest
from scipy import special

import gpu_pot as gp
from bench import exact, sweep
from gpu_pot.backends import get_backend
from gpu_pot.backends.batch import Batch, Request, Table
from gpu_pot.probability.lattice import lattice_steps
from tests.truth import chain, equicorrelated, grid, one_factor_cov


@pytest.fixture
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def test_the_quadrature_meets_known_values():
    assert exact.markov(-1, 1, 1000, 0.9, 1, np.sqrt(0.19))[0] == pytest.approx(-114.5552, abs=1e-4)
    sparre_andersen = np.log(special.comb(100, 50) / 4.0**50)
    assert exact.markov(-np.inf, 0, 50, 1, 1, 1)[0] == pytest.approx(sparre_andersen)
    orthant = np.broadcast_arrays(-np.inf, 0.0, np.full(50, np.sqrt(0.5)))
    assert exact.one_factor(*orthant, 2.5) == pytest.approx((np.log(1 / 51), np.log(50 / 51)))


def test_the_kernels_give_the_mean_square(backend):
    """For a bivariate orthant the integrand is Phi(-rho z / s) / 2, with z cut to below 0."""
    engine, rho = get_backend(backend), 0.6
    batch = Batch(
        Table([2], points=1021),
        engine.asarray(equicorrelated(2, rho)[None]),
        engine.asarray([[0, 1]], np.int32),
        engine.asarray([[0, 0]]),
        steps=engine.asarray(lattice_steps(np.array([1021]), 3)[0], np.uint32),
        shifts=3,
    )
    log_square = engine.to_host(engine.integrate(batch, Request()).log_square)
    trivariate_orthant = 1 / 8 + (2 * np.arcsin(rho) + np.arcsin(rho**2)) / (4 * np.pi)
    assert np.exp(log_square) == pytest.approx(trivariate_orthant / 2, rel=1e-4)


def test_the_long_box_is_not_called_converged_without_resampling():
    with pytest.warns(gp.AccuracyWarning, match="a few lattice points hold nearly all the weight"):
        answer = gp.mvn_cdf(1, chain(2000, 0.95), lower=-1, tilt=False, resample=False)
    assert not answer.converged
    assert answer.log < -133.3469


def test_only_the_degenerate_problem_of_a_batch_is_flagged(backend):
    limits = np.full((2, 400), 0.5)
    limits[0, 5:] = np.inf
    with pytest.warns(gp.AccuracyWarning, match="1 of 2 probabilities, the first at batch index 1"):
        answer = gp.mvn_cdf(
            limits,
            chain(400, 0.98),
            -limits,
            points=127,
            tilt=False,
            resample=False,
            backend=backend,
        )
    assert answer.converged.tolist() == [True, False]


def test_a_long_box_that_cannot_be_resampled_warns():
    limits, cov = np.full(700, 0.5), chain(700, 0.98)
    with pytest.warns(gp.AccuracyWarning, match="gives no gradient"):
        assert not gp.mvn_logcdf_grad(limits, cov, -limits).converged
    twice = np.r_[0, np.arange(699)]
    with pytest.warns(gp.AccuracyWarning, match="not singular"):
        assert not gp.mvn_cdf(limits, cov[twice][:, twice], -limits).converged


@pytest.mark.usefixtures("no_warnings")
@pytest.mark.parametrize("scale", [0.5, 5, 50, 500])
def test_the_exponent_measure_raises_no_alarm(scale):
    assert 1 < gp.exponent_measure(1, grid(8), gp.BrownResnick(gp.Power(scale, 1))) < 64


def test_a_remote_cluster_beside_a_low_limit_widens_the_error(backend):
    loadings, upper = np.array([0.0] + [0.995] * 8), np.array([0.0] + [4.5] * 8)
    answer = gp.mvn_cdf(upper, one_factor_cov(loadings), backend=backend)
    right = exact.one_factor(np.full(9, -np.inf), upper, loadings)[0]
    assert abs(answer.log - right) < 4 * answer.rel_error < 1e-4


def test_a_thin_layer_widens_the_error(backend):
    rho = 1 - 1e-11
    answer = gp.mvn_cdf(0, equicorrelated(3, rho), backend=backend)
    right = np.log(1 / 8 + 3 * np.arcsin(rho) / (4 * np.pi))
    assert abs(answer.log - right) < 4 * answer.rel_error < 1e-4


def test_a_zero_that_only_missed_the_box_is_flagged(backend):
    """X + Y + Z must come near 6, within a cube that ends at 2."""
    rows = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
    upper, cov = [2, 2, 2, np.inf], rows @ rows.T
    with pytest.warns(gp.AccuracyWarning, match="it is not 0"):
        missed = gp.mvn_cdf(upper, cov, [-9, -9, -9, 5.99999], points=61, backend=backend)
    assert not missed.converged
    impossible = gp.mvn_cdf(upper, cov, [-9, -9, -9, 6.1], backend=backend)
    assert (impossible.value, impossible.converged) == (0, True)


@pytest.mark.parametrize("d", [1, 2, 4])
def test_a_t_box_beyond_the_reach_of_the_plain_radius(d, backend):
    loadings = np.full(d, 0.7)
    answer = gp.mvt_cdf(-1e250, one_factor_cov(loadings), 1, backend=backend)
    right = exact.one_factor(*np.broadcast_arrays(-np.inf, -1e250, loadings), 1.0)[0]
    assert abs(answer.log - right) < 5 * answer.rel_error + 1e-7 < 0.01


@pytest.mark.parametrize("first", range(0, 72, 24))
@pytest.mark.extended
def test_part_of_the_sweep(first):
    rows = [row for number in range(first, first + 24) for row in sweep.judge(number, largest=120)]
    assert [row for row in rows if row["converged"] and sweep.is_far_off(row)] == []
    assert [row for row in rows if row["converged"] == row["warned"]] == []
    assert np.mean([row["converged"] for row in rows]) > 0.9

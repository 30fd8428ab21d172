"""Resampling, and Vecchia's approximation."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import gpu_pot as gp
from bench import exact
from gpu_pot import compat
from tests.truth import chain, grid, matern_field

pytestmark = pytest.mark.filterwarnings("error::gpu_pot.AccuracyWarning")


def chain_log(lower, upper, d, rho):
    return exact.markov(lower, upper, d, rho, 1, np.sqrt(1 - rho**2))[0]


def assert_near(answer, right, most_error):
    assert answer.converged
    assert abs(answer.log - right) < 4 * answer.rel_error < 4 * most_error


@pytest.mark.parametrize(("lower", "upper"), [(-0.5, 0.5), (-np.inf, -1), (3, np.inf)])
def test_shuffled_chains(lower, upper, backend):
    order = np.random.default_rng(0).permutation(100)
    cov = chain(100, 0.9)[order][:, order]
    answer = gp.mvn_cdf(upper, cov, lower, resample=True, points=128, backend=backend)
    assert_near(answer, chain_log(lower, upper, 100, 0.9), 0.05)


def test_every_way_in_resamples_a_long_box():
    limits, cov = np.full(700, 0.5), chain(700, 0.98)
    right = chain_log(-0.5, 0.5, 700, 0.98)
    assert_near(gp.mvn_cdf(limits, cov, -limits), right, 0.05)
    assert_near(gp.mvn_cdf(limits, cov, -limits, rtol=0.008), right, 0.008)
    log = compat.multivariate_normal.logcdf(limits, cov=cov, lower_limit=-limits, rng=0)
    assert log == pytest.approx(right, abs=0.1)


def test_a_batch_with_scales_means_and_unbounded_coordinates():
    sd = np.linspace(1, 30, 500)
    limits = np.full((3, 500), 0.5)
    limits[0, 2:] = limits[1, 400:] = np.inf
    answer = gp.mvn_cdf(7 + sd * limits, chain(500, 0.98) * sd * sd[:, None], 7 - sd * limits, 7)
    right = [chain_log(-0.5, 0.5, d, 0.98) for d in (2, 400, 500)]
    assert np.all(np.abs(answer.log - right) < 4 * answer.rel_error + 1e-8)
    assert answer.converged.all()


@pytest.mark.parametrize("options", [{"resample": True}, {"neighbors": 8}], ids=str)
@pytest.mark.parametrize(("df", "lower", "upper"), [(3, -0.3, 0.3), (40, -1, 1), (5, -np.inf, -1)])
def test_t_chains(df, lower, upper, options):
    # The radius is integrated out by the trapezoid rule in its log.
    log_radii, step = np.linspace(-3.5, 2.5, 100, retstep=True)
    radii = np.exp(log_radii)
    density = stats.chi(df, scale=df**-0.5).logpdf(radii) + log_radii
    logs = [chain_log(lower * r, upper * r, 150, 0.8) for r in radii]
    right = special.logsumexp(density + logs) + np.log(step)
    assert_near(gp.mvt_cdf(upper, chain(150, 0.8), df, lower, shifts=30, **options), right, 0.05)


@pytest.mark.extended
@pytest.mark.parametrize("options", [{"resample": True}, {"neighbors": 8}], ids=str)
@pytest.mark.parametrize(("lower", "upper"), [(-1, 1), (-np.inf, 0)])
def test_stated_errors_are_the_true_ones(lower, upper, options):
    answer = gp.mvn_cdf(np.full((40, 200), upper), chain(200, 0.9), lower, points=128, **options)
    scores = (answer.log - chain_log(lower, upper, 200, 0.9)) / answer.rel_error
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.6


@pytest.mark.extended
def test_the_longest_chain_and_a_field():
    assert_near(gp.mvn_cdf(1, chain(2000, 0.95), -1), -133.3469, 0.1)
    sites = grid(30, side=1)
    answer = gp.mvn_cdf(1, matern_field, -1, sites=sites)
    assert answer.log == pytest.approx(-37.3, abs=0.2)


def test_neighbours_are_exact_for_a_chain(backend):
    times = np.random.default_rng(0).permutation(150)
    answer = gp.mvn_cdf(
        1, lambda h: 0.9**h, -1, sites=times, neighbors=8, points=128, backend=backend
    )
    assert_near(answer, chain_log(-1, 1, 150, 0.9), 0.05)
    assert answer.bias < 0.15


def test_every_form_of_a_covariance():
    sites = grid(30, side=1)
    forms = [
        (matern_field, sites),
        (lambda a, b: matern_field(np.linalg.norm(a - b, axis=1)), sites),
        (matern_field(cdist(sites, sites)), None),
    ]
    for cov, places in forms:
        answer = gp.mvn_cdf(0, cov, sites=places, neighbors=30)
        assert answer.log == pytest.approx(-19.4, abs=0.2)
        assert "bias=" in repr(answer)


@pytest.mark.parametrize("neighbors", [4, 10])
def test_a_poor_approximation_warns_and_states_a_bias_of_the_right_size(neighbors):
    with pytest.warns(gp.AccuracyWarning, match="Raise neighbors"):
        answer = gp.mvn_cdf(1, matern_field, -1, sites=grid(30, side=1), neighbors=neighbors)
    assert 0.5 < answer.bias / abs(answer.log + 37.3) < 2
    assert not answer.converged


def test_neighbours_cannot_give_a_tiny_complement():
    with pytest.warns(gp.AccuracyWarning, match="seldom leave the box"):
        gp.mvn_cdf(6, chain(50, 0.9), neighbors=4, complement=True)


def test_neighbours_in_a_batch_with_every_kind_of_box():
    upper = np.full((5, 60), 0.5)
    lower = -upper
    upper[0], lower[0] = np.inf, -np.inf
    lower[1, 7] = 0.5
    upper[2, 2:], lower[2, 2:] = np.inf, -np.inf
    upper[3, 30:], lower[3, 30:] = np.inf, -np.inf
    right = np.exp([0, -np.inf, *(chain_log(-0.5, 0.5, d, 0.99) for d in (2, 30, 60))])
    for complement in (False, True):
        answer = gp.mvn_cdf(upper, chain(60, 0.99), lower, neighbors=8, complement=complement)
        np.testing.assert_allclose(answer.value, 1 - right if complement else right, rtol=0.04)


@pytest.mark.extended
def test_sites_and_a_function_form_no_square_array():
    tracemalloc.start()
    answer = gp.mvn_cdf(2, lambda h: 0.9**h, -2, sites=np.arange(20_000), neighbors=4, points=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 3
    assert_near(answer, chain_log(-2, 2, 20_000, 0.9), 0.4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": matern_field}, "give both, or neither"),
        ({"cov": np.eye(9), "sites": grid(3)}, "give both, or neither"),
        ({"cov": matern_field, "sites": [[0, np.nan]]}, "finite coordinates"),
        ({"cov": lambda h: 1.0, "sites": grid(3)}, "a covariance for each pair"),
        ({"cov": lambda h: np.exp(-h), "sites": [0, 1, 2, 3, 3, 4]}, "sites are the same"),
        ({"cov": lambda h: np.where(h > 0, np.nan, 1), "sites": grid(3)}, "NaN"),
        ({"cov": np.ones((9, 9))}, "not positive definite among some neighbours"),
        ({"cov": np.tril(chain(9, 0.5))}, "not symmetric"),
        ({"cov": -np.eye(9)}, "must be positive"),
        ({"cov": np.eye(9), "lower": 1}, "lower is above upper"),
        ({"cov": np.eye(9), "neighbors": 0}, "neighbors must be"),
        ({"cov": np.eye(9), "resample": "yes"}, "resample must be"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        gp.mvn_cdf(0, **{"neighbors": 3} | arguments)


def test_resampling_leaves_a_probability_near_one_to_its_complement():
    answer = gp.mvn_cdf(6, chain(30, 0.9), resample=True, complement=True)
    assert_near(answer, exact.markov(-np.inf, 6, 30, 0.9, 1, np.sqrt(0.19))[1], 0.01)


def test_neighbours_need_a_nugget_in_a_very_smooth_field():
    def solve(nugget, neighbors):
        def smooth(h):
            return np.exp(-((h / 0.2) ** 2)) + nugget * (h == 0)

        return gp.mvn_cdf(0, smooth, sites=grid(20, side=1), neighbors=neighbors)

    with pytest.warns(gp.AccuracyWarning, match="needs a nugget"):
        assert not solve(1e-6, 30).converged
    assert solve(1e-3, 30).log == pytest.approx(solve(1e-3, None).log, abs=0.4)

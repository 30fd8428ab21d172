import numpy as np
import pytest
from scipy import special, stats

import gpu_pot as gp
from gpu_pot.probability.particles import exact_draws
from tests.truth import chain, equicorrelated, one_factor_cov

LOADINGS = np.array([0.8, -0.5, 0.6, 0.3, 0.9, 0.7])
INF = np.inf
BOXES = {
    "mixed": ([-1, -INF, 0.5, -INF, 1, 0.2], [1, 0, INF, INF, 1.01, 3]),
    "far": ([8] * 6, [INF] * 6),
    "very far": ([-INF] * 6, [-30, 40, -35, 0, -30, -20]),
}


def exact_moments(lower, upper, df=INF):
    """Gives the means and the variances by quadrature, over the common factor and any radius."""
    radii = np.exp(np.linspace(-7, 2, 181)) if df < INF else np.ones(1)
    factor = np.linspace(-45, 45, 6001) if df == INF else np.linspace(-9, 9, 181)
    r, z = radii[:, None, None], factor[:, None]
    sd = np.sqrt(1 - LOADINGS**2)
    a, b = ((np.multiply(limit, r) - z * LOADINGS) / sd for limit in (lower, upper))
    with np.errstate(all="ignore"):
        low, high = np.where(a + b > 0, [-b, -a], [a, b])
        mass = special.log_ndtr(high) + np.log(
            -np.expm1(special.log_ndtr(low) - special.log_ndtr(high))
        )
        at_a, at_b = (np.exp(stats.norm.logpdf(x) - mass) for x in (a, b))
        square = 1 + np.nan_to_num(a * at_a) - np.nan_to_num(b * at_b)
    log_weights = mass.sum(axis=2) - factor**2 / 2
    if df < INF:
        log_weights += df * (np.log(radii) - radii**2 / 2)[:, None]
    weights = special.softmax(log_weights)[:, :, None]
    first = (z * LOADINGS + sd * (at_a - at_b)) / r
    second = ((z * LOADINGS) ** 2 + 2 * z * LOADINGS * sd * (at_a - at_b) + sd**2 * square) / r**2
    mean = np.sum(weights * first, axis=(0, 1))
    return mean, np.sum(weights * second, axis=(0, 1)) - mean**2


def assert_moments(draws, mean, variance, independent_share=1):
    count = len(draws) * independent_share
    squares = (draws - mean) ** 2
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * np.sqrt(variance / count))
    assert np.all(
        np.abs(squares.mean(axis=0) - variance) < 4 * squares.std(axis=0) / np.sqrt(count)
    )


@pytest.mark.parametrize("name", BOXES)
def test_normal_moments(name, backend):
    lower, upper = BOXES[name]
    draws = gp.truncated_mvn(20_000, one_factor_cov(LOADINGS), lower, upper, backend=backend)
    assert np.all((lower <= draws) & (draws <= upper))
    assert_moments(draws, *exact_moments(lower, upper))
    assert abs(np.corrcoef(draws[1:, 0], draws[:-1, 0])[0, 1]) < 0.03


@pytest.mark.parametrize("name", BOXES)
def test_t_moments(name, backend):
    lower, upper = BOXES[name]
    draws = gp.truncated_mvt(20_000, one_factor_cov(LOADINGS), 9, lower, upper, backend=backend)
    assert_moments(draws, *exact_moments(lower, upper, 9))


@pytest.mark.parametrize("df", [0.5, 3, INF])
def test_one_dimension_is_scipys_law(df):
    law = stats.t(df, 1, 2)
    draws = gp.truncated_mvt(20_000, [[4]], df, 5, 40, 1)[:, 0]
    assert (
        stats.kstest((law.sf(5) - law.sf(draws)) / (law.sf(5) - law.sf(40)), "uniform").pvalue
        > 0.01
    )


def test_many_dimensions_against_the_slope_of_an_orthant(cpu):
    # Tallis: the mean is the covariance times the gradient of log P in the mean.
    cov = equicorrelated(100, 0.5)
    z, step = np.linspace(-8, 12, 2001, retstep=True)
    mean = np.sum(
        stats.norm.pdf(z) * special.ndtr(z) ** 99 * (z * special.ndtr(z) + stats.norm.pdf(z))
    )
    means = gp.truncated_mvn(3000, cov, 0, backend=cpu).mean(axis=1)
    assert means.mean() == pytest.approx(101 * step * mean * np.sqrt(0.5), abs=4 * means.std() / 54)


def test_a_batch_with_its_own_scales_means_and_laws(backend):
    lower, upper = np.array(BOXES["mixed"])
    sd = np.array([1, 10, 0.1, 2, 3, 1e4])
    means = np.array([0, 100])[:, None, None]
    cov = one_factor_cov(LOADINGS) * sd * sd[:, None]
    draws = gp.truncated_mvt(
        5000, cov, [9, INF], lower * sd + means, upper * sd + means, means, backend=backend
    )
    assert draws.shape == (2, 2, 5000, 6)
    for row, column in np.ndindex(2, 2):
        moments = exact_moments(lower, upper, [9, INF][column])
        assert_moments((draws[row, column] - means[row]) / sd, *moments)


def test_one_draw_from_each_of_many_boxes():
    lower, upper = BOXES["far"]
    draws = gp.truncated_mvn(1, one_factor_cov(LOADINGS), np.tile(lower, (12_000, 1)))
    assert_moments(draws[:, 0], *exact_moments(lower, upper))
    assert len(np.unique(draws)) > 0.999 * draws.size


def test_a_seed_gives_the_same_draws_on_every_backend(backend):
    cov = chain(70, 0.5)
    here, there = (gp.truncated_mvn(50, cov, -1, 4, seed=3, backend=b) for b in (backend, "numpy"))
    np.testing.assert_allclose(here, there, atol=1e-7)
    assert not np.allclose(here, gp.truncated_mvn(50, cov, -1, 4, seed=None))


def test_a_hopeless_box_is_refused_and_then_resampled():
    cov = chain(600, 0.98)
    with pytest.raises(ValueError, match=r"too long, since only about .* approximate=True"):
        gp.truncated_mvn(400, cov, -0.5, 0.5)
    with pytest.warns(gp.AccuracyWarning, match="are approximate"):
        draws = gp.truncated_mvn(400, cov, -0.5, 0.5, approximate=True)
    assert draws.shape == (400, 600)

    # Far from its ends, the chain's density is the square of its kernel's first eigenfunction.
    x = (np.arange(400) + 0.5) / 400 - 0.5
    kernel = np.exp(
        (0.98 * np.outer(x, x) - (1 + 0.98**2) * np.add.outer(x**2, x**2) / 4) / (1 - 0.98**2)
    )
    density = np.linalg.eigh(kernel)[1][:, -1] ** 2
    assert draws[:, 50:-50].var() == pytest.approx(density @ x**2, rel=0.02)


@pytest.mark.parametrize("df", [9, INF])
def test_resampled_draws_have_the_moments_too(df, monkeypatch, cpu):
    for name, value in {"_MOST_WORK": 0, "_LOW_SHARE": 2, "VALUES_AT_ONCE": 6000}.items():
        monkeypatch.setattr(exact_draws, name, value)
    lower, upper = BOXES["mixed"]
    with pytest.warns(gp.AccuracyWarning, match="are approximate"):
        draws = gp.truncated_mvt(
            8000, one_factor_cov(LOADINGS), df, lower, upper, approximate=True, backend=cpu
        )
    assert_moments(draws, *exact_moments(lower, upper, df))


def test_no_draws_no_limits_and_a_constant():
    assert gp.truncated_mvn(0, np.eye(2)).shape == (0, 2)
    draws = gp.truncated_mvn(20_000, np.diag([4, 0]), mean=[1, 7])
    assert np.all(draws[:, 1] == 7)
    assert stats.kstest(draws[:, 0], stats.norm(1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": -1}, "n must be"),
        ({"lower": 1, "upper": 0}, "lower is above upper"),
        ({"lower": [[0, 0], [1, 0]], "upper": 1}, "batch index 1 has a probability of 0"),
        ({"cov": np.ones((2, 2))}, "cov is singular"),
        ({"cov": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"approximate": "no"}, "approximate must be"),
    ],
    ids=str,
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        gp.truncated_mvn(**{"n": 5, "cov": np.eye(2)} | arguments)

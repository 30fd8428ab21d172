"""One and two dimensions, against 30-digit quadrature and SciPy's univariate t."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import gpu_pot as gp
from tests.truth import equicorrelated

INF = np.inf
RECTANGLES = [
    ((-INF, -INF), (0.3, -1.2)),
    ((-INF, -INF), (-20, -25)),
    ((-INF, 3), (-4, INF)),
    ((-1, 0.5), (2, 0.7)),
    ((8, 9), (8.5, 30)),
    ((1, -INF), (1 + 1e-9, 0.9)),
    ((0, 0), (1e-18, 1e-12)),
    ((-5, -6), (7, 5)),
    ((-0.3, -2), (INF, 0.1)),
]


def _rectangle_log(lower, upper, rho):
    with mp.workdps(30):
        rho = mp.mpf(rho)
        s = mp.sqrt(1 - rho**2)

        def density(x):
            low, high = (lower[1] - rho * x) / s, (upper[1] - rho * x) / s
            mass = mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low)
            return mp.npdf(x) * mass

        a, b = mp.mpf(max(lower[0], -80)), mp.mpf(min(upper[0], 80))
        # Cut finely towards each place where the integrand may peak or turn sharply.
        ends = [y for y in (lower[1], upper[1]) if np.isfinite(y)]
        marks = [a, b, *(y / rho for y in ends), *(y * rho for y in ends)]
        cuts = {m + sign * mp.mpf(4) ** k for m in marks for k in range(-12, 2) for sign in (-1, 1)}
        cuts = sorted({a, b} | {c for c in (*cuts, *range(-12, 13)) if a < c < b})
        top = max(density(c) for c in cuts)
        area = mp.quad(lambda x: density(x) / top, cuts, method="gauss-legendre", maxdegree=4)
        return float(mp.log(area * top))


@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.72, 0.99999])
@pytest.mark.extended
def test_rectangles(rho):
    lower, upper = np.array(RECTANGLES).transpose(1, 0, 2)
    probability = gp.mvn_cdf(upper, equicorrelated(2, rho), lower)
    exact = [_rectangle_log(*box, rho) for box in RECTANGLES]
    np.testing.assert_allclose(probability.log, exact, rtol=1e-12, atol=2e-14)
    assert np.all(probability.rel_error == 0)


def test_orthants_for_every_correlation(backend):
    rho = np.r_[np.linspace(-1, 1, 41), 1 - 1e-12, -1 + 1e-12]
    cov = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
    exact = np.arccos(-rho) / (2 * np.pi)
    np.testing.assert_allclose(gp.mvn_cdf(0, cov, backend=backend).value, exact, rtol=1e-13)
    np.testing.assert_allclose(gp.mvt_cdf(0, cov, 0.7, backend=backend).value, exact, rtol=1e-13)


def test_univariate_normal(backend):
    x = np.array([-1e5, -40, -3, 0, 2, 7])
    probability = gp.mvn_cdf(2 * x[:, None] + 1, [[4]], mean=1, backend=backend)
    np.testing.assert_allclose(probability.log, stats.norm.logcdf(x), rtol=1e-14, atol=2e-16)


@pytest.mark.parametrize("df", [1e-3, 0.3, 1, 2.5, 30, 1e4, 1e9])
def test_univariate_t(df, backend):
    x = np.array([-30, -3, -1e-3, 0, 2, 1e3, *([-1e8] if df < 35 else [])])
    probability = gp.mvt_cdf(x[:, None], [[1]], df, backend=backend)
    np.testing.assert_allclose(probability.log, np.log(stats.t.cdf(x, df)), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("df", "rho"), [(0.8, 0.5), (4, -0.9), (50, 0.95)])
@pytest.mark.parametrize(("lower", "upper"), [RECTANGLES[i] for i in (0, 1, 2, 3, 4)])
def test_bivariate_t(df, rho, lower, upper):
    def density(x):
        s = np.sqrt((1 - rho**2) * (df + x * x) / (df + 1))
        low, high = (lower[1] - rho * x) / s, (upper[1] - rho * x) / s
        low, high = (-high, -low) if low > 0 else (low, high)
        return stats.t.pdf(x, df) * (stats.t.cdf(high, df + 1) - stats.t.cdf(low, df + 1))

    exact = integrate.quad(density, lower[0], upper[0], epsabs=0, epsrel=1e-11, limit=200)[0]
    probability = gp.mvt_cdf(upper, equicorrelated(2, rho), df, lower)
    assert probability.value == pytest.approx(exact, rel=1e-10, abs=0)


def test_unbounded_coordinates_are_integrated_out(backend):
    probability = gp.mvn_cdf([[INF, 0, INF, 0], [INF] * 4], equicorrelated(4, 0.5), backend=backend)
    np.testing.assert_allclose(probability.value, [1 / 3, 1], rtol=1e-14)

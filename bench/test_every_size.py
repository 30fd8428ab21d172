"""The engine at its smallest and its largest: pytest bench/test_every_size.py"""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import gpu_pot as gp
from gpu_pot import compat
from tests.truth import chain, equicorrelated, matern_field

from . import exact
from .common import best_time, grid, in_child, median_time, threads
from .peers import installed, run_r

# The chains' logs are exact, and the fields' are good to about 0.1.
LONG_BOXES = {
    "chain of 1,000 within 1": (lambda: chain(1000, 0.9), -1, 1, -114.5552),
    "chain of 2,000 within 1": (lambda: chain(2000, 0.95), -1, 1, -133.3469),
    "field of 900 within 1": (lambda: field(30), -1, 1, -37.3),
    "field of 2,500 within 1": (lambda: field(50), -1, 1, -45.9),
    "field of 900 below 0": (lambda: field(30), None, 0, -19.4),
    "field of 2,500 below 0": (lambda: field(50), None, 0, -20.7),
}
OUR_WAYS = {"ours": {"neighbors": 30}, "rough": {"neighbors": 12, "points": 64}}


def field(side):
    sites = grid(side, side, 1)
    return matern_field(cdist(sites, sites))


def root_mean_square(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.parametrize("dimension", [2, 3, 5, 10])
def test_scipy_front(dimension, benchmark, record):
    """Both have their default tolerance. Each of 40 boxes goes to one and then the other."""
    generator = np.random.default_rng(0)
    fronts = (stats.multivariate_normal, compat.multivariate_normal)
    seconds, errors = np.zeros((2, 2, 40))
    with threads(1):
        for box in range(40):
            loadings = generator.uniform(0.3, 0.9, dimension)
            cov = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
            upper = generator.normal(0.5, 0.5, dimension)
            right = np.exp(exact.one_factor(np.full(dimension, -np.inf), upper, loadings)[0])
            for place, front in enumerate(fronts):
                seconds[place, box] = median_time(lambda: front.cdf(upper, cov=cov), 5)  # noqa: B023
                errors[place, box] = front.cdf(upper, cov=cov) - right
        benchmark.pedantic(fronts[1].cdf, (upper, None, cov), rounds=3)
    theirs, ours = 1e3 * seconds.mean(axis=1)
    row = {"dimension": dimension, "SciPy ms": theirs, "ours ms": ours, "ratio": theirs / ours}
    record(row | {"its error": root_mean_square(errors[0]), "ours": root_mean_square(errors[1])})


@pytest.mark.parametrize("name", LONG_BOXES)
def test_long_box(name, benchmark, record):
    """Ten runs of 1,000 points, with a new seed each time. Every second time it is shuffled."""
    make_cov, lower, upper, right = LONG_BOXES[name]
    cov = make_cov()
    answers = []

    def solve():
        seed = len(answers)
        order = np.random.default_rng(seed).permutation(len(cov)) if seed % 2 else slice(None)
        answers.append(gp.mvn_cdf(upper, cov[order][:, order], lower, points=1000, seed=seed))

    with threads(1):
        benchmark.pedantic(solve, rounds=8)
    logs = np.array([each.log for each in answers])
    record(
        {"box": name, "seconds": benchmark.stats["median"], "mean": f"{logs.mean():.2f}"}
        | {
            "error": root_mean_square(logs[::2] - right),
            "shuffled": root_mean_square(logs[1::2] - right),
        }
        | {"spread": logs.std(ddof=1), "stated": root_mean_square([a.rel_error for a in answers])}
        | {"converged": sum(bool(each.converged) for each in answers)}
    )


def our_field(name, sites, right, options):
    logs = []

    def solve():
        logs.append(gp.mvn_cdf(0, matern_field, sites=sites, seed=len(logs), **options).log)

    seconds = median_time(solve, 6)
    return {f"{name} s": seconds, f"{name} error": root_mean_square(np.subtract(logs, right))}


@pytest.mark.parametrize("side", [50, 80])
def test_field_below_zero(side, benchmark, record):
    """Errors are from our dense estimate, and so count any bias. No time is scaled for them."""
    if not installed("VeccTMVN"):
        pytest.skip("VeccTMVN is not installed")
    sites = grid(side, side, 1)
    right = gp.mvn_cdf(0, matern_field, sites=sites, resample=True, points=2000).log
    row = {"sites": side**2, "log": f"{right:.2f}"}
    with threads(1):
        for name, options in OUR_WAYS.items():
            row |= our_field(name, sites, right, options)
        benchmark.pedantic(gp.mvn_cdf, (0, matern_field), {"sites": sites, "neighbors": 30})
    for reorder in (0, 2) if side == 50 else (0,):  # its own order takes minutes at 6,400
        runs = run_r("field_below_zero", 3, sites=sites, reorder=reorder)
        row[f"reorder={reorder} s"] = np.median(runs[:, 0])
        row[f"reorder={reorder} error"] = root_mean_square(runs[:, 1] - right)
    record(row)


@pytest.mark.parametrize(
    "problem",
    [
        "0, matern_field, sites=grid(round(d**0.5), round(d**0.5), 1)",
        "1, lambda h: 0.9**h, -1, sites=np.arange(d)",
    ],
    ids=["field", "chain"],
)
def test_100_000_dimensions(problem, benchmark, record):
    code = f"""
from tests.truth import matern_field
start = time.perf_counter()
out["answer"] = repr(gp.mvn_cdf({problem}, neighbors=30))
out["seconds"] = time.perf_counter() - start
"""
    small = in_child("d = 10_000" + code, 1)
    large = benchmark.pedantic(in_child, ("d = 100_000" + code, 1), rounds=1)
    record(
        {"seconds at 10,000": small["seconds"], "ratio": large["seconds"] / small["seconds"]}
        | large
    )


@pytest.mark.parametrize("name", ["correlation 1/2", "exponential field", "Matern field"])
def test_truncated_draws(name, benchmark, record):
    """10,000 exact draws in the positive orthant of 100 dimensions."""
    if not installed("TruncatedNormal"):
        pytest.skip("TruncatedNormal is not installed")
    distance = cdist(grid(10, 10, 1), grid(10, 10, 1))
    cov = {
        "correlation 1/2": equicorrelated(100, 0.5),
        "exponential field": np.exp(-distance / 0.3),
        "Matern field": matern_field(distance),
    }[name]
    runs = run_r("truncated_draws", 2, cov=cov)
    with threads(1):
        draws = benchmark.pedantic(gp.truncated_mvn, (10_000, cov, 0), rounds=5)
    assert draws.mean() == pytest.approx(runs[:, 1].mean(), rel=0.02)
    theirs, ours = runs[:, 0].min(), benchmark.stats["median"]
    record(
        {"covariance": name, "TruncatedNormal s": theirs, "ours s": ours, "ratio": theirs / ours}
    )


def test_the_cost_of_a_tilt(benchmark, record):
    cov = equicorrelated(300, 0.5)
    plain = {"tilt": False, "resample": False}
    with threads(1):
        tilted = benchmark.pedantic(gp.mvn_cdf, (0, cov), rounds=9)
        seconds = best_time(lambda: gp.mvn_cdf(0, cov, **plain), 9)
    gain = gp.mvn_cdf(0, cov, shifts=100, **plain).rel_error * 10**0.5 / tilted.rel_error
    record(
        {"time, tilted / plain": benchmark.stats["min"] / seconds, "error, plain / tilted": gain}
    )

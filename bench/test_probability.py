"""The probability engine beside its peers: pytest bench/test_probability.py"""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.backends.batch import Batch, Request, Table
from gpu_pot.probability.lattice import lattice_steps

from .common import best_time, corner_term, in_child, sgemm_rate, threads
from .peers import installed, run_r

DEPENDENCE = {"weak": 5, "moderate": 50, "strong": 500}


def scipy_runs(upper, cov, seconds, points=4990):
    """SciPy's public CDF states no error, so this calls the routine under it."""
    from scipy.stats._qmvnt import _qmvn

    rng, rows = np.random.default_rng(0), []
    while len(rows) < 12 and sum(row[0] for row in rows) < seconds:
        start = time.perf_counter()
        value, error, _ = _qmvn(points, cov, np.full(len(cov), -np.inf), upper, rng)
        rows.append((time.perf_counter() - start, value, error / 3))
    return np.array(rows)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def points_for(error, upper, cov):
    """The fewest points, in steps of a fifth, at which our stated error is no larger."""
    points, copies = 64, np.tile(upper, (8, 1))
    while rms(gp.mvn_cdf(copies, cov, points=points, backend="native").rel_error) > error:
        points = 64 * max(round(points * 1.2 / 64), points // 64 + 1)
    return points


@pytest.mark.parametrize("dependence", DEPENDENCE)
@pytest.mark.parametrize("dimension", [99, 299, 999])
def test_one_probability(dimension, dependence, benchmark, record):
    """At equal standard error, on one thread. The ratio is against the peer that does best."""
    upper, cov = corner_term(dimension, DEPENDENCE[dependence])
    right = gp.mvn_cdf(upper, cov, points=8191).value
    row, best = {"dimension": dimension, "dependence": dependence}, None
    for peer in ("tlrmvnmvt", "mvPot", "mvtnorm", "SciPy"):
        if peer != "SciPy" and not installed(peer):
            row[f"{peer} s"] = "skipped: not installed"
            continue
        with threads(1):
            runs = (
                scipy_runs(upper, cov, 1.5)
                if peer == "SciPy"
                else run_r(peer, 3 if peer == "tlrmvnmvt" else 1.5, upper=upper, cov=cov)
            )
        error = rms(runs[:, 2]) / right
        assert abs(runs[:, 1].mean() / right - 1) < 5 * error + 2e-3
        points = points_for(error, upper, cov)
        with threads(1):
            ours = best_time(lambda p=points: gp.mvn_cdf(upper, cov, points=p, backend="native"), 7)
        row[f"{peer} s"] = runs[:, 0].min()
        if best is None or runs[:, 0].min() / ours < best["ratio"]:
            best = {
                "best peer": peer,
                "error": error,
                "points": points,
                "ours s": ours,
                "ratio": runs[:, 0].min() / ours,
            }
    with threads(1):
        benchmark.pedantic(
            lambda: gp.mvn_cdf(upper, cov, points=best["points"], backend="native"), rounds=5
        )
    record(row | best)


@pytest.mark.parametrize("name", ["native", "numpy"])
def test_equal_points(name, benchmark, record):
    upper, cov = corner_term(299, 50)
    with threads(1):
        peer = scipy_runs(upper, cov, 4)[:, 0].min()
        benchmark.pedantic(lambda: gp.mvn_cdf(upper, cov, points=499, backend=name), rounds=7)
    ours = benchmark.stats["min"]
    record({"backend": name, "SciPy s": peer, "ours s": ours, "ratio": peer / ours})


@pytest.mark.parametrize("dimension", [99, 299, 999])
def test_integrand(dimension, benchmark, record):
    """The kernel's time less that of its factorisation, and the cost of the gradient."""
    backend, (upper, cov) = get_backend("native"), corner_term(dimension, 50)
    steps, index = (
        lattice_steps(np.array([509]), dimension)[0],
        np.arange(dimension, dtype=np.int32),
    )
    whole = Batch(
        Table([dimension], points=509),
        cov[None],
        index[None],
        upper[None],
        steps=steps,
        shifts=10,
        single=True,
    )
    bare = replace(whole, table=whole.table.replace(points=1), shifts=1)
    with threads(1):
        benchmark.pedantic(backend.integrate, (whole, Request()), rounds=20)
        factor = best_time(lambda: backend.integrate(bare, Request()), 20)
        gradient = best_time(lambda: backend.integrate(whole, Request("gradient")), 10)
        rate, total = sgemm_rate(), benchmark.stats["min"]
    memory = in_child(f"gp.mvn_cdf(*corner_term({dimension}, 50))", 1)
    row = {
        "dimension": dimension,
        "total ms": 1e3 * total,
        "factorisation ms": 1e3 * factor,
        "SGEMM GFLOP/s": rate / 1e9,
    }
    share = dimension**2 * 5090 / (total - factor) / rate
    record(
        row | {"integrand % of SGEMM": 100 * share, "gradient / value": gradient / total} | memory
    )


def test_many_small(benchmark, record):
    """10,000 probabilities in 10 dimensions. SciPy's loop is timed on 300 of them."""
    base, cov = corner_term(10, 50)
    upper = base + np.random.default_rng(0).normal(0, 0.3, (10_000, 10))
    right = gp.mvn_cdf(upper[:300], cov, points=8191).value
    frozen = multivariate_normal(cov=cov, maxpts=4990, abseps=0, seed=0)
    with threads(1):
        start = time.perf_counter()
        values = [frozen.cdf(limits) for limits in upper[:300]]
        peer, error = (time.perf_counter() - start) * 10_000 / 300, rms(values / right - 1)
        points = 64
        while rms(gp.mvn_cdf(upper[:300], cov, points=points).value / right - 1) > error:
            points += 64
        benchmark.pedantic(
            lambda: gp.mvn_cdf(upper, cov, points=points, backend="native"), rounds=3
        )
        default = best_time(lambda: gp.mvn_cdf(upper, cov, backend="native"), 2)
        plain = best_time(lambda: multivariate_normal.cdf(upper[:20], cov=cov), 1) * 500
    ours = benchmark.stats["min"]
    record(
        {
            "SciPy s": peer,
            "error": error,
            "points": points,
            "ours s": ours,
            "ratio": peer / ours,
            "SciPy's defaults s": plain,
            "our defaults s": default,
        }
    )


def test_two_threads(benchmark, record):
    upper, cov = corner_term(99, 50)
    upper, times = np.tile(upper, (200, 1)), {1: [], 2: []}
    for count in [1, 2] * 7:
        with threads(count):
            times[count].append(best_time(lambda: gp.mvn_cdf(upper, cov, backend="native"), 1))
    with threads(2):
        benchmark.pedantic(lambda: gp.mvn_cdf(upper, cov, backend="native"), rounds=1)
    one, two = (float(np.median(t)) for t in times.values())
    record({"one thread s": one, "two threads s": two, "ratio": one / two})

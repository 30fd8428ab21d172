"""SciPy's own tests of both CDFs, taken from the installed SciPy and pointed at our front."""

import inspect
import pickle
import types

import numpy as np
import pytest
import scipy.stats
from scipy.stats.tests import test_multivariate as theirs

import gpu_pot as gp
from gpu_pot import compat
from gpu_pot.compat import scipy as front
from tests.truth import equicorrelated, one_factor_log

# SciPy's reference routine is wrong for these: (dimension, seed, singular). See the test below.
WRONG_THERE = [
    (2, 3887698049, False),
    (5, 3887698049, False),
    (5, 5013150848, False),
    (2, 3363958638, True),
    (3, 3363958638, True),
]


@pytest.fixture
def redirected(request, monkeypatch):
    case = getattr(getattr(request.node, "callspec", None), "params", {})
    if request.node.originalname == "test_cdf_against_qsimvtv":
        if case["singular"] and case["seed"] != 3363958638:
            pytest.skip("SciPy skips this too")
        if (case["dim"], case["seed"], case["singular"]) in WRONG_THERE:
            request.applymarker(pytest.mark.xfail(strict=True, reason="SciPy's reference is wrong"))
    calls, real = [], front._seed
    monkeypatch.setattr(front, "_seed", lambda *a: calls.append(None) or real(*a))
    ours = {name: getattr(compat, name) for name in ("multivariate_normal", "multivariate_t")}
    for name, value in ours.items():
        monkeypatch.setattr(theirs, name, value)
    monkeypatch.setattr(theirs, "stats", types.SimpleNamespace(**vars(scipy.stats) | ours))
    yield
    assert calls, "the test did not reach our engine"


@pytest.mark.parametrize(("dim", "seed", "singular"), WRONG_THERE)
def test_where_scipy_differs_plain_sampling_agrees_with_us(dim, seed, singular):
    """These have df below 1 or a singular matrix."""
    rng = np.random.default_rng(seed)
    cov = theirs._random_covariance(dim, 10 ** rng.uniform(-2, 2, dim), rng, singular)
    mean, _, upper, df = rng.random(dim), -rng.random(dim), rng.random(dim), 5 * rng.random()
    draws = rng.multivariate_normal(np.zeros(dim), cov, 2_000_000, method="eigh")
    draws = mean + draws / np.sqrt(rng.chisquare(df, (len(draws), 1)) / df)
    share = np.mean(np.all(draws < upper, axis=1))
    error = 4 * np.sqrt(share / len(draws))
    ours, scipys = (
        module.multivariate_t.cdf(upper, mean, cov, df, True, random_state=0)
        for module in (compat, scipy.stats)
    )
    assert abs(ours - share) <= error < abs(scipys - share)


def _borrow(suite):
    tests = {k: v for k, v in vars(suite).items() if k.startswith("test")}
    others = {
        k: None for k, v in tests.items() if "cdf(" not in inspect.getsource(v) or k in UNREACHED
    }
    return pytest.mark.usefixtures("redirected")(type(suite.__name__, (suite,), others))


UNREACHED = (
    "test_exception_non_square_cov",
    "test_exception_nonfinite_cov",
    "test_exception_non_psd_cov",
    "test_exception_singular_cov",
)
TestCovariance = _borrow(theirs.TestCovariance)
TestMultivariateNormal = _borrow(theirs.TestMultivariateNormal)
TestMultivariateT = _borrow(theirs.TestMultivariateT)


@pytest.mark.parametrize(
    ("name", "method"),
    [("multivariate_normal", "cdf"), ("multivariate_normal", "logcdf"), ("multivariate_t", "cdf")],
)
def test_signatures(name, method):
    def outline(distribution):
        return [
            (p.name, p.kind, p.default)
            for p in inspect.signature(getattr(distribution, method)).parameters.values()
        ]

    ours, original = getattr(compat, name), getattr(scipy.stats, name)
    assert (outline(ours), outline(ours())) == (outline(original), outline(original()))


def test_the_far_tail_has_a_log():
    frozen = pickle.loads(
        pickle.dumps(compat.multivariate_normal(cov=equicorrelated(10, 0.25), seed=0))
    )
    assert frozen.logcdf(np.full(10, -15)) == pytest.approx(
        one_factor_log(-15, np.full(10, 0.5)), abs=0.01
    )
    assert frozen.logpdf(np.zeros(10)) == scipy.stats.multivariate_normal(cov=frozen.cov).logpdf(
        np.zeros(10)
    )


@pytest.mark.parametrize("gap", [1e-12, 1e-6, 1e-4])
@pytest.mark.parametrize("d", [2, 4])
def test_a_matrix_that_is_symmetric_only_to_rounding(d, gap, recwarn):
    cov = equicorrelated(d, 0.5)
    cov[0, 1] += gap
    normal = compat.multivariate_normal.cdf(np.zeros(d), cov=cov, rng=0)
    student = compat.multivariate_t.cdf(np.zeros(d), shape=cov, random_state=0)
    assert [normal, student] == pytest.approx([1 / (d + 1)] * 2, abs=1e-4)
    assert not recwarn


def test_a_lower_triangle_alone_is_read_as_scipy_reads_it():
    with pytest.warns(gp.AccuracyWarning, match="lower triangle"):
        value = compat.multivariate_normal.cdf(np.zeros(4), cov=np.tril(equicorrelated(4, 0.5)))
    assert value == pytest.approx(1 / 5, abs=1e-4)


@pytest.mark.parametrize(
    ("cov", "right"),
    [
        (np.diag([1, 1, -1e-14]), 1 / 4),
        ([[1, 0, 1e-9], [0, 1, 0], [1e-9, 0, 0]], 1 / 4),
        ([[1, 0, 1.01e-5], [0, 1, 0], [1.01e-5, 0, 1e-10]], 1 / 4),
    ],
    ids=["a variance under 0", "a covariance with no variance", "a correlation over 1"],
)
def test_a_matrix_that_is_semi_definite_only_to_scipys_tolerance(cov, right):
    frozen = compat.multivariate_normal(cov=cov, allow_singular=True, seed=0)
    assert frozen.cdf([0, 0, 1]) == pytest.approx(right, abs=1e-4)

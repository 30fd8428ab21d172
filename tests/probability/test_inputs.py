import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_pot as gp
from tests.truth import equicorrelated

COV = equicorrelated(4, 0.5)


def _spoiled(value, *index, shape=(2, 3, 4)):
    array = np.broadcast_to(COV if len(shape) == 4 else 0.0, shape).copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"upper": _spoiled(np.nan, 1, 2, 3)},
            r"upper at batch index \(1, 2\) is NaN \(coordinate 3",
        ),
        ({"lower": _spoiled(np.nan, 0, 1, 0) - 1}, r"lower at batch index \(0, 1\) is NaN"),
        ({"lower": _spoiled(1, 2, 1, shape=(3, 4))}, "lower at batch index 2 is above upper"),
        ({"mean": _spoiled(np.inf, 1, 0, 0)}, r"mean at batch index \(1, 0\) is NaN or infinite"),
        ({"cov": _spoiled(np.nan, 0, 2, 1, 3, shape=(2, 3, 4, 4))}, r"\(0, 2\) has a NaN"),
        ({"cov": _spoiled(0.4, 1, 1, 0, 2, shape=(2, 3, 4, 4))}, r"\(1, 1\) is not symmetric"),
        ({"cov": [COV, equicorrelated(4, -0.5)]}, "index 1 is not positive semi-definite"),
        (
            {"cov": [COV, equicorrelated(4, 2)], "upper": [0, *[np.inf] * 3]},
            "index 1 is not positive",
        ),
        ({"cov": [[1, 1, 1], [1, 1, 0], [1, 0, 1]]}, "not positive semi-definite"),
        ({"cov": [[0, 0.1], [0.1, 1]]}, "not positive semi-definite"),
        ({"cov": [[1, 1.1], [1.1, 1]]}, "not positive semi-definite"),
        (
            {"upper": np.zeros((2, 4)), "cov": [COV] * 3},
            r"do not broadcast: cov \(3,\), upper \(2,\)",
        ),
        ({"cov": np.ones((3, 4))}, "cov must have shape"),
        ({"upper": ["a"] * 4}, "upper must be an array of real numbers"),
        ({"upper": np.zeros(4, dtype=complex)}, "real numbers"),
        ({"upper": np.ma.masked_equal([0, 1, 0, 0], 1)}, "is NaN"),
        ({"points": 0}, "points must be a whole number"),
        ({"shifts": 1}, "shifts must be a whole number from 2"),
        ({"seed": -1}, "seed must be"),
        ({"rtol": 0}, "rtol must be"),
        ({"precision": "half"}, "precision must be"),
    ],
)
def test_errors_name_the_cause(arguments, message, backend):
    with pytest.raises(ValueError, match=message):
        gp.mvn_cdf(**{"upper": 0, "cov": COV, **arguments}, backend=backend)


@pytest.mark.parametrize("df", [0, -1, np.nan])
def test_df_must_be_positive(df):
    with pytest.raises(ValueError, match="df at batch index 1 must be above 0"):
        gp.mvt_cdf(0, COV, [3, df])


def test_any_array_like_works_and_is_left_alone(backend):
    expected = gp.mvn_cdf([1.0, 0.0, 2.0, 1.0], 2 * COV, backend=backend).log
    upper = np.array([1, 9, 0, 9, 2, 9, 1, 9], dtype=">i2")[::2]
    cov = np.asfortranarray(2 * COV, dtype=np.float32)
    upper.flags.writeable = cov.flags.writeable = False
    assert gp.mvn_cdf(upper, cov, backend=backend).log == expected
    assert gp.mvn_cdf((1, 0, 2, 1), (2 * COV).astype(int).tolist(), backend=backend).log == expected
    upper, cov = upper.astype(float), 2 * COV
    gp.mvn_logcdf_grad(upper, cov, backend=backend)
    assert upper.tolist() == [1, 0, 2, 1]
    assert np.array_equal(cov, 2 * COV)


def test_shapes(backend):
    estimate = gp.mvn_cdf(np.zeros((2, 1, 4)), [COV] * 3, backend=backend)
    assert estimate.value.shape == estimate.rel_error.shape == estimate.converged.shape == (2, 3)
    np.testing.assert_allclose(estimate.value, 0.2, rtol=1e-3)
    assert isinstance(gp.mvn_cdf(0, COV, backend=backend).value, float)
    assert gp.mvn_logcdf_grad(np.zeros((0, 4)), COV, backend=backend).d_cov.shape == (0, 4, 4)
    assert gp.mvn_cdf(0, np.zeros((0, 4, 4)), backend=backend).value.shape == (0,)


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("upper", [-3, [[-3], [-4], [-5]]], ids=["one box", "a batch"])
def test_a_tilt_of_0_or_1_means_false_or_true(flag, upper):
    by_number = gp.mvn_cdf(upper, COV, tilt=flag)
    by_bool = gp.mvn_cdf(upper, COV, tilt=bool(flag))
    np.testing.assert_array_equal(by_number.log, by_bool.log)


def test_extreme_limits_give_no_nan(backend):
    sizes = [-np.inf, -1e300, -1e9, -1e3, 0, 1e-300, 1e3, 1e300, np.inf]
    limits = np.sort(np.random.default_rng(0).choice(sizes, (2, 60, 3)), axis=0)
    for estimate in (
        gp.mvn_logcdf_grad(limits[1], COV[1:, 1:], limits[0], points=61, backend=backend),
        gp.mvn_logcdf_grad(limits[1], COV[1:, 1:], points=61, backend=backend),
        gp.mvt_cdf(limits[1], COV[1:, 1:], 1.5, limits[0], points=61, backend=backend),
    ):
        assert not any(np.isnan(x).any() for name, x in vars(estimate).items() if name != "backend")
        assert np.all(estimate.log <= 0)


def _some_log(seed):
    return gp.mvn_cdf(np.zeros((8, 60)), equicorrelated(60, 0.5), seed=seed).log.tolist()


def test_threads():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(_some_log, range(8))) == [_some_log(seed) for seed in range(8)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_after_a_fork():
    expected = _some_log(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_some_log, [1]).get(60) == expected


@pytest.mark.extended
def test_a_signal_stops_the_native_kernel():
    """The call would take hours. It runs in a child, which is killed if it does not stop."""
    code = """
import os, signal, threading, numpy as np, gpu_pot as gp
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts by ignoring it
cov, options = 0.5 + 0.5 * np.eye(400), {"points": 8191, "backend": "native"}
gp.mvn_cdf(0, cov, shifts=2, **options)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
gp.mvn_cdf(np.zeros((500, 400)), cov, shifts=4096, **options)
"""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert "self.module.run" in done.stderr
    assert done.stderr.endswith("KeyboardInterrupt\n")

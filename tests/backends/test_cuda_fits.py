"""The real cuda backend at work: against the stand-in for CuPy, and on a card if there is one."""

import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.backends import cuda as cuda_backend
from gpu_pot.backends import get_backend
from gpu_pot.backends.cuda import CudaBackend
from gpu_pot.estimators.censored.estimator import Censored
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.spectral import Spectral
from tests.truth import equicorrelated, grid

pytestmark = pytest.mark.extended

SITES = grid(3, 2, side=10)
MODEL = gp.BrownResnick(gp.Anisotropic(gp.Power(8, 0.9), 0.4, 1.6))


def _events(n, risk, gaps=0.1, model=MODEL):
    x = np.maximum(gp.simulate(model, SITES, n, risk, backend="numpy"), 1e-9)
    return np.where(
        (np.random.default_rng(0).random(x.shape) < gaps) & (np.arange(6) < 2), np.nan, x
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "spectral"},
        {"method": "score", "weights": "w2", "stderr": "jackknife", "jackknife_blocks": 3},
        {"method": "score", "neighbors": 3},
        {"method": "spectral", "neighbors": 2},
        {"method": "composite", "group_size": 2},
        {"method": "composite", "group_size": 5, "points": 100},
        {"method": "censored", "points": 100},
        {"method": "censored", "points": 100, "model": gp.ExtremalT(gp.Power(scale=8))},
    ],
    ids=str,
)
def test_whole_fits_agree_with_numpy(options, cuda):
    censors = options["method"] in ("censored", "composite")
    fixed = ["scale"] * ("model" in options)
    model = gp.ExtremalT(gp.Power(8, 1), 2) if fixed else MODEL
    x = _events(40 if censors else 80, "max" if censors else "sum", model=model)
    shared = {
        "model": MODEL.replace(**dict.fromkeys(MODEL.params)),
        "threshold": 1,
        "margins": "pareto",
        "fixed": fixed,
    }
    fit, right = (gp.fit(x, SITES, **shared | options, backend=name) for name in (cuda, "numpy"))
    assert (fit.backend, fit.converged) == ("cuda", True)
    tolerance = 0.02 if censors else 1e-5  # in standard errors: the censored integrand is float32
    for name, error in right.stderr.items():
        assert abs(fit.params[name] - right.params[name]) < tolerance * np.fmin(error, 9)
    assert fit.stderr == pytest.approx(right.stderr, rel=tolerance, nan_ok=True)


@pytest.mark.parametrize("model", [MODEL, gp.ExtremalT(gp.Matern(8, 0.7, 2), 3)], ids=["BR", "t"])
def test_simulation_agrees_with_numpy(model, cuda):
    calls = [
        lambda **b: gp.simulate(model, SITES, 30, gp.Lp(3), **b),
        lambda **b: gp.simulate(model, SITES, 30, gp.Site(2), intensity=5, **b),
        lambda **b: gp.simulate(model, SITES, 30, "min", given={1: 4.0, 4: 2.0}, **b),
        lambda **b: gp.simulate(MODEL, SITES, 30, neighbors=2, **b),
        lambda **b: gp.simulate_max_stable(model, SITES, 30, **b),
        lambda **b: gp.exponent_measure(2, SITES, model, points=61, **b),
    ]
    for call in calls:
        np.testing.assert_allclose(call(backend=cuda), call(backend="numpy"), rtol=1e-6, atol=1e-12)


def test_device_arrays_in_give_device_arrays_out(cuda):
    import cupy

    cov = equicorrelated(4, 0.5)
    gradient = gp.mvn_logcdf_grad(cupy.zeros((2, 4)), cupy.asarray(cov), precision="float64")
    right = gp.mvn_logcdf_grad(np.zeros((2, 4)), cov, backend="numpy")
    assert gradient.backend == "cuda"
    for name in ("log", "rel_error", "d_upper", "d_cov"):
        assert isinstance(getattr(gradient, name), cupy.ndarray)
        np.testing.assert_allclose(getattr(gradient, name).get(), getattr(right, name), rtol=1e-8)
    assert isinstance(gp.mvn_cdf(cupy.zeros(4), cov, backend="native").value, cupy.ndarray)
    assert isinstance(gp.simulate(MODEL, cupy.asarray(SITES), 3), cupy.ndarray)
    x = _events(40, "sum")
    assert gp.fit(
        cupy.asarray(x), cupy.asarray(SITES), None, "score", threshold=1, margins="pareto"
    ).converged


@pytest.mark.parametrize(
    "method",
    [Spectral(), Score(), Score(neighbors=3), Censored()],
    ids=str,
)
def test_transfers_do_not_grow_with_the_events(method, device):
    traffic = []
    for copies in (1, 10):
        x = np.tile(_events(12, "max" if method.censors else "sum"), (copies, 1))
        events = given_events(x, SITES, "max" if method.censors else "sum", 1)
        objective = method.objective(get_backend("cuda"), events, MODEL)
        if method.censors:
            objective.renew_plan(MODEL, 0, 100)
        objective.evaluate(MODEL, list(MODEL.params))
        device.uploads.clear()
        device.downloads.clear()
        objective.evaluate(MODEL.replace(scale=9), list(MODEL.params))
        traffic.append([f(way) for way in (device.uploads, device.downloads) for f in (len, sum)])
    assert traffic[1] == traffic[0]
    assert traffic[1][1] < 300  # bytes up
    assert traffic[1][3] < 100  # bytes down


def test_it_retries_in_smaller_pieces_when_memory_runs_out(device):
    limits, cov = np.random.default_rng(0).normal(1, 1, (40, 20)), equicorrelated(20, 0.5)
    whole = gp.mvn_logcdf_grad(limits, cov, points=61, shifts=2, tilt=False, backend="cuda")
    device.capacity = device.used + 1_000_000
    pieces = gp.mvn_logcdf_grad(limits, cov, points=61, shifts=2, tilt=False, backend="cuda")
    assert device.refusals > 0
    np.testing.assert_array_equal(pieces.d_cov, whole.d_cov)
    device.capacity = device.used + 20_000
    with pytest.raises(MemoryError):
        gp.mvn_logcdf_grad(limits, cov, backend="cuda")


def test_work_is_split_by_free_memory(device):
    gp.mvn_cdf(0, np.eye(3), backend="cuda")
    device.reported_free, device.launches[:] = 400_000, []
    gp.mvn_cdf(np.zeros((40, 20)), equicorrelated(20, 0.5), points=61, tilt=False, backend="cuda")
    blocks = [count for name, count in device.launches if name == "factorise_columns"]
    assert (sum(blocks), max(blocks) < 10, device.refusals) == (40, True, 0)


def test_small_eigenproblems_leave_room_for_their_workspace(device, monkeypatch):
    linalg, counts = get_backend("cuda").xp.linalg, []
    eigvalsh = linalg.eigvalsh
    monkeypatch.setattr(linalg, "eigvalsh", lambda a: counts.append(len(a)) or eigvalsh(a))
    device.reported_free = 4_000_000
    estimate = gp.mvn_cdf(np.zeros(2), np.ones((500, 2, 2)), backend="cuda")
    np.testing.assert_allclose(estimate.value, 0.5)
    assert 8192 * max(counts) < device.reported_free / 4


@pytest.mark.parametrize("version", ["13.6.0", "14.0.1"])
def test_an_old_cupy_is_named(version, device, monkeypatch):
    monkeypatch.setattr(sys.modules["cupy"], "__version__", version)
    with pytest.raises(ValueError, match=rf"CuPy 14\.1\.0 or later, not {version}"):
        CudaBackend()


def test_it_stays_on_the_current_device(device):
    first = gp.censored_nll(_events(5, "max"), SITES, MODEL, 1, points=61, backend="cuda")
    device.current = 1  # the stand-in refuses arrays from any other
    assert gp.censored_nll(_events(5, "max"), SITES, MODEL, 1, points=61, backend="cuda") == first


@pytest.mark.filterwarnings("ignore:evaluating the variogram on the CPU")
def test_a_failed_factorisation_is_noticed(cuda):
    bad = gp.BrownResnick(gp.Custom(lambda h, scale: (h / scale) ** 4, scale=3))
    with pytest.raises(ValueError, match="not positive definite"):
        gp.spectral_nll(_events(5, "sum"), SITES, bad, backend=cuda)


def _own(h, scale, shape):
    return math.pow(h / scale, shape)


def test_a_users_variogram_is_filled_by_its_kernel(device, monkeypatch):
    """The kernel itself is run and compiled in test_cuda_compiles.py."""

    def launch(function, lags, values, out, device_id, stream):
        out.values[:] = [function(h, *values) for h in lags.values]
        seen.append((device_id, stream))

    seen, x = [], _events(9, "sum")
    monkeypatch.setattr(cuda_backend, "jit", SimpleNamespace(launch=launch), raising=False)
    nll = gp.spectral_nll(
        x, SITES, gp.BrownResnick(gp.Custom(_own, scale=8, shape=1)), backend="cuda"
    )
    assert nll == pytest.approx(
        gp.spectral_nll(x, SITES, gp.BrownResnick(gp.Power(8, 1)), backend="numpy")
    )
    assert seen == [(0, 0)]


def test_a_users_variogram_on_a_card(card):
    x, own = _events(9, "sum"), gp.BrownResnick(gp.Custom(_own, scale=8, shape=1))
    assert gp.spectral_nll(x, SITES, own, backend="cuda") == pytest.approx(
        gp.spectral_nll(x, SITES, own, backend="numpy")
    )
    assert not get_backend("cuda").interpreted & {_own}


def test_the_stand_in_refuses_what_cupy_refuses(device):
    import cupy

    x = cupy.zeros(3)
    refused = [
        lambda: x + np.zeros(3),
        lambda: np.zeros(3) * x,
        lambda: np.asarray(x),
        lambda: cupy.exp(np.zeros(3)),
        lambda: cupy.sum(x, initial=0),
        lambda: cupy.add(x, x, where=x > 0),
        lambda: cupy.nanquantile(x, 0.5),
        lambda: x.__setitem__(cupy.zeros(2, dtype=int), 1.0),
    ]
    for call in refused:
        with pytest.raises((TypeError, AttributeError, IndexError)):
            call()

"""Each compiled job against the array code that it stands for."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.backends import NotPositiveDefiniteError, get_backend
from gpu_pot.backends.batch import Batch, Request, Table
from gpu_pot.backends.cuda import job_launcher
from gpu_pot.backends.hashing import Draws
from gpu_pot.backends.jobs import Job
from gpu_pot.data.standardising import standardise
from gpu_pot.dependence import compiled_kriging
from gpu_pot.estimators.censored.estimator import Composite
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.selection import EventOptions, EventRule
from gpu_pot.estimators.spectral import Spectral
from gpu_pot.io.reading import as_dataset
from gpu_pot.probability import neighbours
from gpu_pot.probability.tilting import minimax_tilt
from gpu_pot.simulation.fields import exact_field
from gpu_pot.simulation.max_stable import Completer
from tests.gpu import emulator, nvrtc
from tests.gpu.device_array import Holder
from tests.truth import grid


@pytest.fixture(
    params=[
        "native",
        *(pytest.param(n, marks=pytest.mark.extended) for n in ("forwards", "backwards", "card")),
    ]
)
def compiled(request):
    """Each backend with jobs. The emulator has the sanitizers, and takes threads in both orders."""
    if request.param == "native":
        return get_backend("native")
    request.getfixturevalue("card" if request.param == "card" else "device")
    Holder.device.flags = emulator.SANITIZED
    Holder.device.backwards = request.param == "backwards"
    return get_backend("cuda")


@pytest.mark.extended
@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_nvrtc(architecture):
    pytest.importorskip("cupy")
    kernels = nvrtc.compiled(job_launcher.SOURCE, job_launcher.OPTIONS, architecture)
    assert len(kernels) == 9
    assert all(used["registers"] > 0 for used in kernels.values())


def test_an_array_of_the_wrong_type_is_refused(compiled):
    fields = {"standard": compiled.xp.zeros(3, dtype=np.float32)}
    with pytest.raises(TypeError, match="standard"):
        compiled.run_job(Job("find_tilts", fields, 1, 1))


def _standard_forms(sizes, smoothness):
    rng = np.random.default_rng(0)
    width = max(sizes)
    sites = rng.uniform(0, 10, (width, 2))
    cov = np.exp(-((np.linalg.norm(sites[:, None] - sites, axis=2) / 5) ** smoothness))
    upper = rng.normal(-1, 1, (len(sizes), width))
    lower = np.where(rng.random(upper.shape) < 0.7, -np.inf, upper - rng.uniform(0.1, 3, width))
    index = np.tile(np.arange(width, dtype=np.int32), (len(sizes), 1))
    batch = Batch(Table(np.array(sizes)), cov[None], index, upper, lower)
    return get_backend("numpy").integrate(batch, Request("standard")).standard


@pytest.mark.parametrize(
    ("sizes", "df"), [([1, 2, 17, 40], None), ([3, 21], [2.5, 1e30]), ([160, 33], None)], ids=str
)
def test_tilts(sizes, df, compiled):
    standard = _standard_forms(sizes, 0.5)
    right = minimax_tilt(get_backend("numpy"), standard, df and np.array(df))
    found = minimax_tilt(compiled, compiled.asarray(standard), df and compiled.asarray(df))
    assert np.abs(right[0][1:]).max(axis=1).min() > 0.01
    for own, expected in zip(found, right, strict=True):
        np.testing.assert_allclose(compiled.to_host(own), expected, atol=1e-4)


@pytest.mark.parametrize("size", [200, 330])
def test_tilts_are_factorised_where_iterations_fail(size):
    standard = _standard_forms([size, 5], 1.95)
    right = minimax_tilt(get_backend("numpy"), standard)[0]
    assert np.abs(right[0]).max() > 10
    np.testing.assert_allclose(minimax_tilt(get_backend("native"), standard)[0], right, atol=1e-3)


SITES = np.random.default_rng(1).uniform(0, 30, (37, 2))
VARIOGRAM = gp.Nugget(gp.Anisotropic(gp.Power(8, 0.9), 0.4, 1.6), 0.05)  # five parameters


def _with_gaps(x, share):
    return np.where(np.random.default_rng(0).random(x.shape) < share, np.nan, x)


def _assert_same_objective(compiled, estimator, events, model):
    own, right = (
        estimator.objective(backend, events, model) for backend in (compiled, get_backend("numpy"))
    )
    for names in (list(model.params), []):
        found, expected = own.evaluate(model, names), right.evaluate(model, names)
        np.testing.assert_allclose(compiled.to_host(found.losses), expected.losses, 1e-9, 1e-10)
        np.testing.assert_allclose(found.gradient, expected.gradient, rtol=1e-8)
    found, expected = own.margin_sensitivities(model), right.margin_sensitivities(model)
    np.testing.assert_allclose(found.losses, expected.losses, 1e-9, 1e-10)
    for one, other in zip(found.parts, expected.parts, strict=True):
        np.testing.assert_allclose(one.derivative, other.derivative, 1e-8, 1e-9)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(
    "estimator", [Spectral(1), Spectral(6), Score(7), Score(36, "w2")], ids=str
)
def test_vecchia(estimator, gaps, compiled):
    model = gp.BrownResnick(VARIOGRAM)
    x = _with_gaps(gp.simulate(model, SITES, 11, backend="numpy"), gaps)
    events = given_events(x, SITES, "sum", 0.1)
    _assert_same_objective(compiled, estimator, events.only_in_rows(np.arange(11) != 3), model)


def test_vecchia_in_many_pieces_and_tables_of_pairs(monkeypatch):
    sites = np.random.default_rng(0).uniform(0, 30, (1500, 3))
    model = gp.BrownResnick(gp.Power(8, 1.2))
    events = given_events(gp.simulate(model, sites, 3), sites, "sum", 1)
    native = get_backend("native")
    monkeypatch.setattr(native, "working_memory", lambda: 1 << 25)
    _assert_same_objective(native, Score(30), events, model)


def test_vecchia_with_no_compiled_host(monkeypatch):
    monkeypatch.setattr(compiled_kriging, "compiled_host", lambda: None)
    model = gp.BrownResnick(VARIOGRAM)
    events = given_events(gp.simulate(model, SITES, 3), SITES, "sum", 1)
    _assert_same_objective(get_backend("native"), Score(7), events, model)


@pytest.mark.filterwarnings("ignore:evaluating the variogram on the CPU")
@pytest.mark.parametrize("estimator", [Spectral(5), Score(5)], ids=str)
def test_vecchia_refuses_an_invalid_variogram(estimator, compiled):
    events = given_events(np.ones((2, len(SITES))), SITES, "sum", 1)
    bad = gp.BrownResnick(gp.Custom(lambda h, scale: (h / scale) ** 4, scale=3))
    with pytest.raises(NotPositiveDefiniteError):
        estimator.objective(compiled, events, bad).evaluate(bad)


@pytest.mark.parametrize("kind", [gp.BrownResnick, gp.GaussianCopula, gp.InvertedBrownResnick])
@pytest.mark.parametrize("variogram", [VARIOGRAM, gp.Power(3e4, 1), gp.Power(0.5, 1.5)], ids=str)
def test_pairs(kind, variogram, compiled):
    x = _with_gaps(gp.simulate(gp.GaussianCopula(VARIOGRAM), SITES, 40, backend="numpy"), 0.1)
    model = kind(variogram)
    data = as_dataset(x, SITES)
    rule = EventRule(data, EventOptions(threshold=np.linspace(6, 12, len(SITES))))
    design = Composite().design(model, SITES, len(x))
    events = rule.select(Composite(), design, standardise(data, "pareto"))[0]
    _assert_same_objective(compiled, Composite(), events.only_in_rows(np.arange(40) % 7 > 0), model)


@pytest.mark.parametrize("count", [1, 2, 37])
@pytest.mark.parametrize(
    "model", [gp.BrownResnick(VARIOGRAM), gp.ExtremalT(gp.Power(20, 1), 2.5)], ids=["BR", "t"]
)
def test_max_stable_fields(model, count, compiled):
    def complete(backend):
        rng = np.random.default_rng(0)
        logs = backend.asarray(rng.normal(-3, 1, (12, count)))
        floor = backend.asarray(rng.normal(-3, 1, (12, count)))
        completer = Completer(exact_field(backend, model, SITES[:count]))
        completer.complete(Draws(backend, 2**32 - 1), logs, rng.normal(3, 1, count), floor=floor)
        return backend.to_host(logs)

    np.testing.assert_allclose(complete(compiled), complete(get_backend("numpy")), atol=1e-7)


@pytest.mark.parametrize("sites", [grid(23, 31), SITES, SITES[:1], SITES[:, :1]])
def test_the_max_min_order_is_the_same_with_no_compiler(sites, monkeypatch):
    order = neighbours.max_min_order(sites)
    monkeypatch.setattr(neighbours, "compiled_host", lambda: None)
    np.testing.assert_array_equal(order, neighbours.max_min_order(sites))


def test_a_problem_with_no_saddle_point_gets_no_tilt(compiled):
    standard = _standard_forms([6, 6], 0.5)
    standard[0, 0, 3] = np.nan
    tilt = compiled.to_host(minimax_tilt(compiled, compiled.asarray(standard))[0])
    assert not tilt[0].any()
    assert tilt[1].any()


@dataclass(frozen=True)
class _SinglePower(gp.Power):
    def evaluate(self, pairs):
        return pairs.xp.astype(super().evaluate(pairs), pairs.xp.float32)


def test_pairs_take_a_variogram_that_gives_float32():
    x = gp.simulate(gp.BrownResnick(VARIOGRAM), SITES, 40, "max")
    model = gp.BrownResnick(_SinglePower(8, 0.9))
    data = as_dataset(x, SITES)
    design = Composite().design(model, SITES, len(x))
    rule = EventRule(data, EventOptions(threshold=1))
    events = rule.select(Composite(), design, standardise(data, "pareto"))[0]
    own, right = (
        Composite().objective(get_backend(name), events, model).evaluate(model).total
        for name in ("native", "numpy")
    )
    assert own == pytest.approx(right, rel=1e-12)

"""Each compiled job against the array code that it stands for."""

import numpy as np
import pytest

from gpu_pot.backends import get_backend
from gpu_pot.backends.batch import Batch, Request, Table
from gpu_pot.backends.cuda import job_launcher
from gpu_pot.backends.jobs import Job
from gpu_pot.probability.tilting import minimax_tilt
from tests.gpu import emulator, nvrtc
from tests.gpu.device_array import Holder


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
    assert "find_tilts" in kernels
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


def test_tilts_are_factorised_where_iterations_fail():
    standard = _standard_forms([200, 5], 1.95)
    right = minimax_tilt(get_backend("numpy"), standard)[0]
    assert np.abs(right[0]).max() > 10
    np.testing.assert_allclose(minimax_tilt(get_backend("native"), standard)[0], right, atol=1e-3)

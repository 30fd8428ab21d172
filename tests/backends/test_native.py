import subprocess
import sys

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot import backends
from gpu_pot.backends import get_backend
from tests.backends import ragged
from tests.truth import equicorrelated


@pytest.mark.parametrize("isa", get_backend("native").instruction_sets)
@pytest.mark.parametrize("kind", ["value", "gradient", "directions", "standard"])
@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.extended
def test_every_instruction_set_agrees_with_numpy(isa, kind, boxed, single, monkeypatch):
    monkeypatch.setenv("GPU_POT_ISA", isa)
    ragged.assert_agrees_with_numpy("native", kind, boxed, single)


@pytest.mark.parametrize("sizes", [[150], [150, 20, 30], [40] * 30], ids=len)
def test_the_thread_count_changes_no_bit(sizes, monkeypatch):
    by_threads = []
    for threads in ("1", "2", "7"):
        monkeypatch.setenv("GPU_POT_THREADS", threads)
        shape = {"sizes": sizes, "given": 0, "points": [4093] * len(sizes)}
        by_threads.append(
            [ragged.solve("native", kind, False, True, **shape) for kind in ("value", "gradient")]
        )
    np.testing.assert_equal(by_threads[1], by_threads[0])
    np.testing.assert_equal(by_threads[2], by_threads[0])


def test_the_size_of_a_piece_changes_no_bit(monkeypatch):
    limits, cov = np.random.default_rng(0).normal(size=(30, 6)), equicorrelated(6, 0.5)
    whole = gp.mvn_cdf(limits, cov, backend="native")
    monkeypatch.setattr(get_backend("native"), "working_memory", lambda: 1000)
    np.testing.assert_array_equal(gp.mvn_cdf(limits, cov, backend="native").log, whole.log)


@pytest.mark.parametrize(
    ("variable", "value"),
    [("GPU_POT_THREADS", "0"), ("GPU_POT_ISA", "mmx"), ("GPU_POT_BACKEND", "tpu")],
)
def test_bad_settings_are_named(variable, value, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=repr(value)):
        gp.mvn_cdf(0, np.eye(3))


def test_without_the_extension_it_says_what_was_lost(monkeypatch, request):
    request.addfinalizer(backends.forget)
    backends.forget()
    monkeypatch.delenv("GPU_POT_BACKEND")
    monkeypatch.setitem(sys.modules, "gpu_pot.backends._native", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(UserWarning, match="many times slower.*C\\+\\+17 compiler"):
        assert gp.mvn_cdf(0, np.eye(3)).backend == "numpy"
    with pytest.raises(ValueError, match="install a C"):
        gp.mvn_cdf(0, np.eye(3), backend="native")
    with pytest.raises(ValueError, match="cuda12 or cuda13"):
        gp.mvn_cdf(0, np.eye(3), backend="cuda")


def test_import_loads_no_extra():
    extras = {"cupy", "numba", "torch", "jax", "xarray", "matplotlib", "distributed", "pandas"}
    code = f"import sys, gpu_pot, gpu_pot.cli, gpu_pot.compat; print(set(sys.modules) & {extras})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

"""What keeps a card busy, as bench/gpu_model.py counts it, and when the card is left alone."""

import sys
import time

import numpy as np
import pytest

import gpu_pot as gp
from bench import gpu_model
from gpu_pot import work
from gpu_pot.backends import SMALL_WORK, get_backend
from gpu_pot.backends.cuda import first_use
from tests.truth import equicorrelated, grid

MODEL = gp.BrownResnick(gp.Power(8, 0.9))


@pytest.mark.extended
class TestCounts:
    @pytest.fixture(autouse=True)
    def _needs_cupy(self):
        pytest.importorskip("cupy")

    def test_machine_code(self):
        counts = gpu_model.machine_code()
        assert counts["fma_per_load"] >= 10
        assert counts["fma_per_load_with_staging"] >= 10
        assert counts["spills"] == counts["float64_in_the_loop_over_rows"] == 0

    def test_censored_fit(self):
        counts = gpu_model.censored_fit()
        # The aim is 2,000. The registers of 128 multiprocessors hold 1,536 of these at once.
        assert counts["warps_censored_300"] >= 1800
        assert counts["operations_plan"] <= 300

    def test_one_probability(self):
        assert gpu_model.one_probability()["waits_999"] <= 3

    def test_objectives(self):
        counts = gpu_model.objectives()
        assert counts["operations_vecchia"] <= 30
        assert counts["operations_pairs"] <= 30

    def test_max_stable(self):
        assert gpu_model.max_stable()["downloads_max_stable"] <= 50


def test_the_stand_in_counts_what_cupy_would_queue(device):
    import cupy

    def operations(call):
        before = device.operations
        call()
        return device.operations - before

    small, large = (cupy.asarray(np.tile(np.eye(size), (7, 1, 1))) for size in (256, 257))
    assert operations(lambda: cupy.reshape(small, (7, -1))[1:].T) == 0
    assert operations(lambda: cupy.exp(small) + 1) == 2
    assert operations(lambda: cupy.linalg.solve(small, small)) < 7
    assert operations(lambda: cupy.linalg.solve(large, large)) > 3 * 7
    waits = device.waits
    assert small[small > 0].shape == (7 * 256,)
    assert device.waits == waits + 1


def test_small_work_stays_on_the_cpu(device):
    sites = grid(3, 2)
    x = gp.simulate(MODEL, sites, 50, "max")
    gp.simulate_max_stable(MODEL, sites, 10)
    gp.censored_nll(x, sites, MODEL, 1)
    assert gp.mvn_cdf(0, np.eye(5)).backend == "native"
    assert gp.fit(x, sites, threshold=1, margins="pareto").backend == "native"
    assert device.operations == 0


def test_other_work_goes_to_the_gpu(device, monkeypatch):
    assert get_backend(None, work=work.of_boxes(np.eye(999), (0,))).name == "cuda"
    assert work.of_boxes(np.eye(10), (np.zeros((1000, 10)),)) > SMALL_WORK
    assert work.EVALUATIONS * work.of_objective(np.zeros((100, 50)), censors=True) > SMALL_WORK
    on_device = sys.modules["cupy"].zeros(5)
    assert gp.mvn_cdf(on_device, np.eye(5)).backend == "cuda"
    assert gp.mvn_cdf(on_device, np.eye(5), backend="auto").backend == "cuda"
    monkeypatch.setenv("GPU_POT_BACKEND", "cuda")
    assert gp.mvn_cdf(0, equicorrelated(5, 0.5)).backend == "cuda"


def test_a_long_compilation_is_announced(capsys, monkeypatch):
    monkeypatch.setattr(first_use, "PATIENCE", 600)
    with first_use.compiling("cached kernels"):
        pass
    monkeypatch.setattr(first_use, "PATIENCE", 0)
    said = ""
    with first_use.compiling("new kernels"):
        for _ in range(1000):
            if said := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert said.startswith("gpu-pot: compiling new kernels")

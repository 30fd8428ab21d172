"""The kernels themselves: in the emulator under the sanitizers, and on a card if there is one."""

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.backends import cuda as cuda_backend
from gpu_pot.backends.cuda import card, launcher, layout
from gpu_pot.backends.cuda.source import VARIANTS, kernel_source
from tests.backends import ragged
from tests.gpu import emulator
from tests.gpu.device_array import Holder
from tests.truth import equicorrelated

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_ragged_batches_under_the_sanitizers(variant, cuda):
    Holder.device.flags = emulator.SANITIZED
    # With no barrier to order them, threads would give another answer in the other order.
    for Holder.device.backwards in (False, True):
        for kind in ("gradient", "directions") if variant.gradient else ("value", "standard"):
            ragged.assert_agrees_with_numpy(cuda, kind, variant.boxed, variant.single)
    if variant.boxed and not variant.gradient:
        precision = "float32" if variant.single else "float64"
        merged = gp.mvn_cdf([1, 2, 0.5], np.ones((3, 3)), 0, precision=precision, backend=cuda)
        assert merged.value == pytest.approx(0.19146246127, rel=1e-6)


def test_short_launches_change_no_bit(cuda, monkeypatch):
    Holder.device.flags = emulator.SANITIZED
    whole, before = ragged.solve(cuda, "gradient", False, True), len(Holder.device.launches)
    monkeypatch.setattr(card, "LAUNCH_WORK", 1)
    np.testing.assert_equal(ragged.solve(cuda, "gradient", False, True), whole)
    assert before == 0 or len(Holder.device.launches) > 3 * before


def test_two_thousand_dimensions(cuda):
    on_device = gp.mvn_cdf(
        0, equicorrelated(2001, 0.5), points=127, shifts=4, tilt=False, backend=cuda
    )
    same = gp.mvn_cdf(
        0, equicorrelated(2001, 0.5), points=127, shifts=4, tilt=False, backend="native"
    )
    assert on_device.log == pytest.approx(same.log, abs=1e-4)
    assert on_device.log == pytest.approx(-np.log(2002), abs=0.7)


def test_an_empty_batch_launches_nothing(device):
    gp.mvn_cdf(0, np.eye(3), backend="cuda")
    before = len(device.launches)
    assert gp.mvn_cdf(np.zeros((0, 3)), np.eye(3), backend="cuda").value.shape == (0,)
    assert len(device.launches) == before


def _plant(monkeypatch, right, wrong):
    assert kernel_source().count(right) == 1
    monkeypatch.setattr(
        cuda_backend, "kernel_source", lambda: kernel_source().replace(right, wrong)
    )


def _first_use_fails(match):
    with pytest.raises(ValueError, match=match):
        gp.mvn_cdf(0, np.eye(3), backend="cuda")


class TestPlantedFaultsAreCaught:
    def test_a_wrong_argument_type(self, device, monkeypatch):
        real = launcher.kernel_fields

        def as_float32(*arguments):
            arrays, numbers = real(*arguments)
            return [arrays[0].astype(np.float32), *arrays[1:]], numbers

        monkeypatch.setattr(launcher, "kernel_fields", as_float32)
        _first_use_fails("argument 0 of start_factors must be ndarray of f8")

    def test_a_missing_barrier(self, device, monkeypatch):
        line = "if (Team::rank() == 0) exchange(order[j], order[p]);\n"
        _plant(monkeypatch, line + "  Team::sync();", line)
        for device.backwards in (False, True):
            try:
                ragged.assert_agrees_with_numpy("cuda", "value", False, True)
            except (AssertionError, ValueError, emulator.KernelFaultError):
                return
        pytest.fail("the missing barrier went unnoticed")

    def test_a_divergent_barrier(self, device, monkeypatch):
        line = "if (Team::rank() == 0) batch.log_density[id] = sum;"
        _plant(monkeypatch, line, line + " if (Team::rank() == 0) Team::sync();")
        _first_use_fails("only part of a block reached a barrier")

    def test_an_overrun(self, device, monkeypatch):
        device.flags = emulator.SANITIZED
        length = layout.Layout.packed.fget
        monkeypatch.setattr(layout.Layout, "packed", property(lambda self: length(self) - 1))
        _first_use_fails("heap-buffer-overflow")

    def test_a_wrong_answer_makes_automatic_selection_fall_back(self, device, monkeypatch):
        _plant(monkeypatch, "log(own.sum / points)", "log(own.sum)")
        _first_use_fails("the probability of an orthant is off")
        with pytest.warns(UserWarning, match="using the CPU, because the cuda backend failed"):
            assert gp.mvn_cdf(np.zeros((1000, 3)), np.eye(3)).backend == "native"

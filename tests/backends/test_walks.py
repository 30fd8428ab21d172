import numpy as np
import pytest

from gpu_pot.backends import get_backend
from gpu_pot.backends.checks import check_walks
from gpu_pot.backends.cuda import walker
from gpu_pot.backends.elimination import Conditionals
from tests.gpu import emulator, nvrtc
from tests.gpu.device_array import Holder


@pytest.mark.parametrize("single", [True, False])
def test_every_instruction_set_agrees_with_numpy(single, monkeypatch):
    native = get_backend("native")
    for name in native.instruction_sets:
        monkeypatch.setenv("GPU_POT_ISA", name)
        check_walks(native, native.advance, single)


@pytest.mark.parametrize("single", [True, False])
def test_the_gpu_agrees_under_the_sanitizers(single, cuda):
    Holder.device.flags = emulator.SANITIZED
    backend = get_backend(cuda)
    for Holder.device.backwards in (False, True):
        check_walks(backend, backend.advance, single)


def test_the_check_can_fail():
    native = get_backend("native")
    with pytest.raises(ArithmeticError, match="weight is off"):
        check_walks(native, lambda *arguments: 1.01 * native.advance(*arguments), True)


@pytest.mark.extended
@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("single", [True, False])
def test_nvrtc(single, architecture):
    pytest.importorskip("cupy")
    kernels = nvrtc.compiled(walker.SOURCE, walker.walk_options(single), architecture)
    assert kernels["advance_particles"]["spills"] == 0


def random_law(size, width):
    generator = np.random.default_rng(0)
    neighbours = np.zeros((size, width), dtype=np.int32)
    for j in range(size):
        neighbours[j, :j] = generator.permutation(j)[:width]
    is_used = np.arange(width) < np.arange(size)[:, None]
    weights = generator.uniform(0, 1 / width, (size, width)) * is_used
    return Conditionals(neighbours, weights, generator.uniform(0.5, 2, size))


def precision_of(law):
    rows = np.eye(len(law.variance))
    np.subtract.at(rows, (np.arange(len(rows))[:, None], law.neighbours), law.weights)
    return rows.T @ (rows / law.variance[:, None])


@pytest.mark.parametrize("width", [4, 19])
def test_the_elimination_is_exact_on_its_pattern_and_for_a_flat_field(width, backend):
    prior = random_law(20, width)
    added, right = np.random.default_rng(1).random((2, 20))
    law, solution = get_backend(backend).eliminate(prior, added, right, False)
    gap = precision_of(law) - precision_of(prior) - np.diag(added)
    on_pattern = np.take_along_axis(gap, prior.neighbours, axis=1)[prior.weights != 0]
    np.testing.assert_allclose(np.r_[gap.sum(axis=1), on_pattern], 0, atol=1e-12)
    np.testing.assert_allclose(precision_of(law) @ solution, right)


def test_the_safe_elimination_only_adds_precision(backend):
    prior = random_law(40, 6)
    prior = prior._replace(weights=(prior.weights - 1 / 12) * 10 * (prior.weights != 0))
    added = np.full(40, 5.0)
    law, _ = get_backend(backend).eliminate(prior, added, added, True)
    gap = precision_of(law) - precision_of(prior) - np.diag(added)
    assert np.linalg.eigvalsh(gap)[0] > -1e-9
    on_pattern = np.take_along_axis(gap, prior.neighbours, axis=1)[prior.weights != 0]
    np.testing.assert_allclose(on_pattern, 0, atol=1e-9)

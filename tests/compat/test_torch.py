import numpy as np
import pytest

from tests.truth import equicorrelated

torch = pytest.importorskip("torch")
from gpu_pot.compat.torch import mvn_logcdf  # noqa: E402

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("d", [1, 2, 5])
def test_gradcheck(d, backend):
    torch.manual_seed(d)
    shapes = [(3, d), (2, 1, d, d + 2), (d,), ()]
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]

    def log(upper, root, lower, mean):
        options = {"points": 31, "shifts": 2, "tilt": False, "backend": backend}
        return mvn_logcdf(upper.abs(), root @ root.mT, -lower.abs(), mean, **options)

    assert torch.autograd.gradcheck(log, inputs, fast_mode=backend == "cuda")


def test_gradcheck_with_the_defaults():
    upper = torch.tensor([0.3, -0.2, 1.1, 0.6], dtype=torch.float64, requires_grad=True)
    cov = torch.tensor(equicorrelated(4, 0.4), requires_grad=True)
    assert torch.autograd.gradcheck(mvn_logcdf, (upper, cov))


def test_types():
    log = mvn_logcdf(torch.zeros(2, 3), equicorrelated(3, 0.5))
    assert (log.dtype, log.requires_grad) == (torch.float32, False)
    np.testing.assert_allclose(log.exp(), 0.25, rtol=1e-3)


def test_device_tensors_stay_there(card):
    if not torch.cuda.is_available():
        pytest.skip("this PyTorch has no CUDA")
    slopes = []
    for device in ("cpu", "cuda"):
        upper = torch.linspace(0, 1, 5, dtype=torch.float64, device=device, requires_grad=True)
        mvn_logcdf(upper, torch.tensor(equicorrelated(5, 0.5), device=device)).backward()
        slopes.append(upper.grad)
    assert slopes[1].is_cuda
    np.testing.assert_allclose(slopes[1].cpu(), slopes[0], rtol=1e-8)

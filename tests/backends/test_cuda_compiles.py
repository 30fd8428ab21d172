import importlib.util
import math
import subprocess
import sys

import pytest

from gpu_pot.backends.cuda.source import VARIANTS
from tests.gpu import nvrtc

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_nvrtc(variant, architecture):
    pytest.importorskip("cupy")
    kernels = nvrtc.resources(variant, architecture)
    assert len(kernels) == (12 if variant.gradient else 8)
    assert all(used["registers"] > 0 and used["shared"] < 48 * 1024 for used in kernels.values())
    if variant.single:
        assert kernels["integrate_tiles"]["spills"] == kernels["integrate_tiles"]["stack"] == 0


def cauchy(h, scale, shape):
    return math.log1p((h / scale) ** shape) if h > 0 else 0.0


needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="no numba-cuda")


def _in_child(code, **environment):
    """Numba chooses its simulator when it is imported."""
    start = f"import os; os.environ.update({environment}); from {__name__} import *\n"
    done = subprocess.run(
        [sys.executable, "-c", start + code], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr


@needs_numba
def test_a_users_variogram_compiles_to_ptx():
    _in_child("""
from numba import cuda, types
from gpu_pot.backends.cuda import jit
from numba.cuda import dispatcher
from types import SimpleNamespace
dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 6))
array = types.float64[::1]
signature = array, types.UniTuple(types.float64, 2), array
ptx, _ = cuda.compile_ptx(jit.kernel_body(cauchy), signature, device=False, abi="numba", cc=(8, 6))
assert ".entry" in ptx and "st.global.f64" in ptx
""")


@needs_numba
def test_a_users_variogram_runs_in_the_simulator():
    code = """
import numpy as np
from gpu_pot.backends.cuda import jit
lags, out = np.linspace(0.5, 9, 300), np.zeros(300)
jit.launch(cauchy, lags, [2, 1.5], out, 0, 0)
np.testing.assert_allclose(out, np.log1p((lags / 2) ** 1.5), rtol=1e-14)
"""
    _in_child(code, NUMBA_ENABLE_CUDASIM="1")

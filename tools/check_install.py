"""Checks an installed gpu-pot: its compiled kernels are there, use the processor, and are right.

Run it with the Python that has gpu-pot installed. It needs none of the extras.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy._core._multiarray_umath import __cpu_features__ as features

import gpu_pot as gp
from gpu_pot.backends import get_backend


def demo(*options: str) -> dict:
    """Gives what the installed command prints of its demo, from an empty folder."""
    command = [sys.executable, "-m", "gpu_pot", "demo", "--json", "--quiet", *options]
    with tempfile.TemporaryDirectory() as folder:
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def main() -> None:
    checkout = Path(__file__).resolve().parents[1] / "gpu_pot"
    assert Path(gp.__file__).resolve().parent != checkout, "this is the checkout, not an install"
    assert (Path(gp.__file__).parent / "kernels" / "launch.cu").exists(), "no CUDA sources"

    # NumPy asks the processor for itself, so a build that is blind to it cannot pass.
    instruction_sets = get_backend("native").instruction_sets
    assert ("avx2" in instruction_sets) == (features["AVX2"] and features["FMA3"])
    assert ("avx512" in instruction_sets) == (features["AVX512F"] and features["AVX512DQ"])

    # With correlation 1/2, d variables are all negative with chance 1 / (d + 1).
    orthant = gp.mvn_cdf(np.zeros(50), 0.5 + 0.5 * np.eye(50), rtol=1e-3, backend="native")
    np.testing.assert_allclose(orthant.value, 1 / 51, rtol=5e-3)

    fit = demo()
    assert (fit["backend"], fit["converged"]) == ("native", True), fit
    compiled, plain = (demo("--method", "composite", "--backend", b) for b in ("native", "numpy"))
    for name, estimate in plain["params"].items():
        np.testing.assert_allclose(compiled["params"][name], estimate, rtol=1e-2)
    python = sys.version.split()[0]
    print(f"Python {python}: the demo runs on native, with {', '.join(instruction_sets)}.")


if __name__ == "__main__":
    main()

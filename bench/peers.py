"""The R packages, where they are installed."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np


@functools.cache
def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(task: str, seconds: float, **arrays: np.ndarray) -> np.ndarray:
    """Rows of seconds, value and standard error, repeated for about that long."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.savetxt(Path(folder, f"{name}.csv"), array, delimiter=",")
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), task, folder, str(seconds)]
        serial = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output(command, text=True, env=serial)
    return np.loadtxt(printed.replace("NA", "nan").splitlines(), ndmin=2)

"""Fronts with other packages' names: SciPy, mvPot, and callables for any optimiser.

The fronts `gpu_pot.compat.torch` and `gpu_pot.compat.jax` load their libraries on first use.
"""

import importlib
from types import ModuleType

from .mvpot import (
    censoredLikelihood,
    censoredLikelihoodBR,
    censoredLikelihoodXS,
    genVecQMC,
    mvtNormQuasiMonteCarlo,
    mvTProbQuasiMonteCarlo,
    rExtremalStudentParetoProcess,
    scoreEstimation,
    simulBrownResnick,
    simulPareto,
    spectralLikelihood,
)
from .objectives import Objective
from .scipy import multivariate_normal, multivariate_t

__all__ = [
    "Objective",
    "censoredLikelihood",
    "censoredLikelihoodBR",
    "censoredLikelihoodXS",
    "genVecQMC",
    "multivariate_normal",
    "multivariate_t",
    "mvTProbQuasiMonteCarlo",
    "mvtNormQuasiMonteCarlo",
    "rExtremalStudentParetoProcess",
    "scoreEstimation",
    "simulBrownResnick",
    "simulPareto",
    "spectralLikelihood",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("torch", "jax"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

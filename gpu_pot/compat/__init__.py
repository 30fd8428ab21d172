"""Fronts with other packages' names: SciPy, mvPot, and callables for any optimiser.

The PyTorch front is `gpu_pot.compat.torch`, which loads PyTorch when it is first used.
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
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""The functions of the R package mvPot, under their own names, arguments and constants.

docs/migration.md lists the differences.
"""

from .likelihoods import (
    censoredLikelihood,
    censoredLikelihoodBR,
    censoredLikelihoodXS,
    scoreEstimation,
    spectralLikelihood,
)
from .probabilities import genVecQMC, mvtNormQuasiMonteCarlo, mvTProbQuasiMonteCarlo
from .simulation import rExtremalStudentParetoProcess, simulBrownResnick, simulPareto

__all__ = [
    "censoredLikelihood",
    "censoredLikelihoodBR",
    "censoredLikelihoodXS",
    "genVecQMC",
    "mvTProbQuasiMonteCarlo",
    "mvtNormQuasiMonteCarlo",
    "rExtremalStudentParetoProcess",
    "scoreEstimation",
    "simulBrownResnick",
    "simulPareto",
    "spectralLikelihood",
]

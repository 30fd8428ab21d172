"""The interfaces for your own variogram, risk, estimator, process or optimiser.

A subclass of any of them enters the registry when it is defined. `fit`, saved fits and the command
line then know it by name.
"""

from .data.events import Events
from .dependence.pairs import SitePairs
from .dependence.parameters import Angle, Distance, Parameter, Smoothness
from .dependence.variogram import Variogram
from .estimators.losses import LossEstimator
from .optimise.optimiser import Descent, Optimiser, Scipy
from .processes.pareto import ParetoProcess
from .processes.process import Process
from .processes.risk import Risk

__all__ = [
    "Angle",
    "Descent",
    "Distance",
    "Events",
    "LossEstimator",
    "Optimiser",
    "Parameter",
    "ParetoProcess",
    "Process",
    "Risk",
    "Scipy",
    "SitePairs",
    "Smoothness",
    "Variogram",
]

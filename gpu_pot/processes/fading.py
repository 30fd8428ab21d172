"""The interface of a process whose dependence fades as events grow rarer.

Such a process is a law for every time step, with unit Pareto margins. The chance that one site
passes the level T, given that another does, falls as a power of T.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..backends import Backend, get_backend
from .censored_terms import PairLaw
from .process import Process
from .risk import Risk


@dataclass(frozen=True)
class FadingProcess(Process):
    """A model of every time step, in which joint extremes grow ever rarer than single ones."""

    fades: ClassVar = True

    @abstractmethod
    def pair_law(self, backend: Backend) -> PairLaw:
        """Gives the law of two sites."""

    def exceedance_at(self, semivariogram: np.ndarray, level: float) -> np.ndarray:
        backend = get_backend("numpy")
        law = self.pair_law(backend)
        values = np.maximum(np.ravel(semivariogram), 1e-300)  # a site and itself, in the limit
        scaled = np.broadcast_to(law.to_scale(np.log([level])), values.shape)
        with backend.quiet():
            chances = level * np.exp(law.both_above(values, scaled, scaled).log)
        return np.minimum(chances, 1).reshape(np.shape(semivariogram))[()]

    def check_estimator(self, method: str, censors: bool, risk: Risk) -> None:
        if not censors or not risk.any_site:
            raise ValueError(
                f"the {self.title} is fitted by a censored likelihood with the max risk, and not "
                f"by the {method} method with the {risk}: use the composite method"
            )

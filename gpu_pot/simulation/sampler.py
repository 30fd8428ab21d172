"""The interface of a sampler, which draws one model's events at a set of sites."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.hashing import Draws
from ..hints import Array, Seed
from ..probability.cdf import Probability
from ..processes.risk import Risk

MOST_DRAWS = 1 << 40


class Extents(NamedTuple):
    """Independent draws of how far events reach, from which a ratio of sums gives a share."""

    weight: np.ndarray  # of each draw
    passing: list[np.ndarray]  # for each set of levels, that times the share of the sites above
    rate: float  # of the events, in one time step


class Sampler(ABC):
    """Its draws are the logs (n, I) of values on the unit Pareto scale, and have r(x) > 1."""

    backend: Backend
    size: int  # the number of sites
    work: float  # the cost of one proposal, in multiply-adds

    @abstractmethod
    def events(self, risk: Risk, draws: Draws, n: int) -> Array:
        """Draws n events."""

    @abstractmethod
    def events_of_size(self, risk: Risk, draws: Draws, log_risks: np.ndarray) -> Array:
        """Draws an event with each of these values of log r(x)."""

    @abstractmethod
    def events_given(
        self, risk: Risk, draws: Draws, n: int, sites: np.ndarray, logs: np.ndarray
    ) -> Array:
        """Draws n events that have these log values at these sites."""

    @abstractmethod
    def extents(self, risk: Risk, draws: Draws, count: int, log_levels: list[Array]) -> Extents:
        """Measures how many of an event's sites pass each set of levels, from `count` draws."""

    def chance_of_any(self, levels: np.ndarray, seed: Seed) -> Probability:
        """Estimates the chance that any site passes its level, for a model with no formula."""
        raise ValueError("this model cannot give the chance that any of these sites is extreme")

    def about_approximation(self) -> list[str]:
        """Says how the draws so far are approximate, if they are."""
        return []


def given_remedy(risk: Risk) -> str:
    """Gives the advice where too few draws with given values are events."""
    return f"Each draw must also have the {risk} above the threshold: give higher values"

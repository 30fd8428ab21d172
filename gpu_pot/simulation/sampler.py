"""The interface of a sampler, which draws one model's events at a set of sites."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.hashing import Draws
from ..hints import Array, Seed
from ..probability.cdf import Probability
from ..processes.risk import Risk
from .censored import SiteValues
from .rejection import by_rejection

MOST_DRAWS = 1 << 40


class Extents(NamedTuple):
    """Independent draws of how far events reach, from which a ratio of sums gives a share."""

    weight: np.ndarray  # of each draw
    passing: list[np.ndarray]  # for each set of levels, that times the share of the sites above
    rate: float  # of the events, in one time step


def is_first_above(backend: Backend, values: Array, k: Array, level: float) -> Array:
    """Says in which rows no site before k is above the level."""
    xp = backend.xp
    is_earlier = xp.arange(values.shape[1]) < k[:, None]
    return ~xp.any((values > level) & is_earlier, axis=1)


class Sampler(ABC):
    """Its draws are the logs (n, I) of values on the unit Pareto scale, and have r(x) > 1."""

    backend: Backend
    size: int  # the number of sites
    work: float  # the cost of one proposal, in multiply-adds
    exact = True  # an approximate one need not give `steps_through`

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

    def events_censored(
        self, risk: Risk, draws: Draws, n: int, given: SiteValues, censored: SiteValues
    ) -> Array:
        """Draws n events that have any given values, and lie under the censored ones.

        This is by plain rejection, which suits only a few censored sites.
        """
        backend = self.backend
        sites = backend.asarray(censored.sites, np.int64)

        def propose(count: int) -> Array:
            if len(given.sites):
                y = self.events_given(risk, draws, count, *given)
            else:
                y = self.events(risk, draws, count)
            return y[backend.xp.all(y[:, sites] <= backend.asarray(censored.logs), axis=1)]

        return by_rejection(self, n, propose, "the censored values", "Censor fewer sites")

    def steps_through(self, draws: Draws, k: Array, logs: Array) -> Array:
        """Draws a step for each of the sites k, with that site at its one of these log values."""
        raise ValueError("approximate draws of this model take no intensity: give a site's value")

    def fastest(self) -> "Sampler":
        """Gives the quickest sampler of the same law, whose draws may differ between backends."""
        return self

    def proposal_rate(self, log_level: float) -> float:
        """Gives the number of proposals to `arrivals` that stand for one time step."""
        return self.size * math.exp(-log_level)

    def arrivals(self, draws: Draws, count: int, log_level: float) -> tuple[Array, Array]:
        """Thins proposals to the steps in which any site passes a level, each at its true rate.

        It gives which of the proposals are kept, and their logs. Each is an exceedance of one
        site, and is kept if no earlier site passes too, so that no step counts twice.
        """
        xp = self.backend.xp
        k = xp.astype(draws.uniform(count) * self.size, xp.int64)
        return self._first_to_pass(draws, k, log_level - xp.log(draws.uniform(count)), log_level)

    def _first_to_pass(
        self, draws: Draws, k: Array, logs: Array, log_level: float
    ) -> tuple[Array, Array]:
        """Draws steps through the sites k, and keeps those with no earlier site above the level."""
        y = self.steps_through(draws, k, logs)
        kept = is_first_above(self.backend, y, k, log_level)
        return kept, y[kept]

    def chance_of_any(self, levels: np.ndarray, seed: Seed) -> Probability:
        """Estimates the chance that any site passes its level, for a model with no formula."""
        raise ValueError("this model cannot give the chance that any of these sites is extreme")

    def about_approximation(self) -> list[str]:
        """Says how the draws so far are approximate, if they are."""
        return []


def given_remedy(risk: Risk) -> str:
    """Gives the advice where too few draws with given values are events."""
    return f"Each draw must also have the {risk} above the threshold: give higher values"

"""The events of a model that describes every time step, from draws of those steps."""

import math
from abc import abstractmethod

import numpy as np

from ..backends.hashing import Draws
from ..hints import Array, Seed
from ..probability.cdf import Probability
from ..probability.effort import kernel_seed
from ..processes.risk import Risk
from .rejection import by_rejection
from .sampler import Extents, Sampler, given_remedy

_NUMBERS_FOR_A_CHANCE = 1 << 21  # in all its draws together
_DRAWS_FOR_A_CHANCE = (1000, 200_000)  # the least and the most, whatever the number of sites
_CHEAPER_PROPOSALS = 2  # this many that mostly end early cost about as much as one whole step
_REMEDY = "Ask for fewer draws, or for events that are less rare"


class StepSampler(Sampler):
    """A sampler that needs only whole time steps, free or with given values."""

    @abstractmethod
    def steps(self, draws: Draws, count: int) -> Array:
        """Draws the logs (count, I) of that many time steps."""

    @abstractmethod
    def steps_given(self, draws: Draws, count: int, sites: np.ndarray, logs: np.ndarray) -> Array:
        """Draws that many steps, all with these log values at these sites."""

    def _draws_every_step(self, log_level: float) -> bool:
        return not self.exact or super().proposal_rate(log_level) > _CHEAPER_PROPOSALS

    def proposal_rate(self, log_level: float) -> float:
        return 1.0 if self._draws_every_step(log_level) else super().proposal_rate(log_level)

    def arrivals(self, draws: Draws, count: int, log_level: float) -> tuple[Array, Array]:
        if not self._draws_every_step(log_level):
            return super().arrivals(draws, count, log_level)
        y = self.steps(draws, count)
        kept = self.backend.xp.any(y > log_level, axis=1)
        return kept, y[kept]

    def _through_random_sites(
        self, draws: Draws, count: int, log_threshold: np.ndarray, log_excess: Array
    ) -> tuple[Array, Array]:
        """Draws sites k by their chances of passing, and steps in which they pass by this much."""
        backend = self.backend
        cumulative = np.cumsum(np.exp(log_threshold.min() - log_threshold))
        site_cdf = backend.asarray(cumulative / cumulative[-1])
        k = backend.xp.searchsorted(site_cdf, draws.uniform(count))
        return k, self.steps_through(draws, k, backend.asarray(log_threshold)[k] + log_excess)

    def _led_by_random_sites(
        self, draws: Draws, count: int, log_threshold: np.ndarray, log_excess: Array
    ) -> Array:
        """Keeps those of such steps in which k passes by most, so that none counts twice."""
        k, y = self._through_random_sites(draws, count, log_threshold, log_excess)
        return y[self.backend.xp.argmax(y - self.backend.asarray(log_threshold), axis=1) == k]

    def events(self, risk: Risk, draws: Draws, n: int) -> Array:
        xp = self.backend.xp
        log_threshold = -risk.log_envelope(self.size)
        # Where under one site passes in a typical step, it wastes less to start from one that does.
        is_rare = risk.any_site and np.exp(-log_threshold).sum() < 1

        def propose(count: int) -> Array:
            if is_rare and self.exact:
                log_excess = -xp.log(draws.uniform(count))
                return self._led_by_random_sites(draws, count, log_threshold, log_excess)
            y = self.steps(draws, count)
            return y[risk.log(self.backend, y) > 0]

        return by_rejection(self, n, propose, f"the {risk}", _REMEDY)

    def events_of_size(self, risk: Risk, draws: Draws, log_risks: np.ndarray) -> Array:
        if not risk.any_site:
            raise ValueError(f"a fading model takes an intensity for the max only, not the {risk}")
        backend = self.backend
        log_threshold = -risk.log_envelope(self.size)
        check_above_one(log_threshold.min() + log_risks)
        y = backend.xp.zeros((len(log_risks), self.size))
        for size in np.unique(log_risks):

            def propose(count: int, size: float = size) -> Array:
                log_excess = backend.xp.full((count,), size)
                return self._led_by_random_sites(draws, count, log_threshold, log_excess)

            rows = backend.asarray(np.flatnonzero(log_risks == size), np.int64)
            y[rows] = by_rejection(self, rows.shape[0], propose, "this intensity", _REMEDY)
        return y

    def events_given(
        self, risk: Risk, draws: Draws, n: int, sites: np.ndarray, logs: np.ndarray
    ) -> Array:
        check_above_one(logs)

        def propose(count: int) -> Array:
            y = self.steps_given(draws, count, sites, logs)
            y[:, self.backend.asarray(sites, np.int64)] = self.backend.asarray(logs)
            return y[risk.log(self.backend, y) > 0]

        return by_rejection(self, n, propose, "the given values", given_remedy(risk))

    def extents(self, risk: Risk, draws: Draws, count: int, log_levels: list[Array]) -> Extents:
        y = self.backend.to_host(self.events(risk, draws, count))
        passing = [np.mean(y > self.backend.to_host(level), axis=1) for level in log_levels]
        # A fit of such a model has the max risk, and every exceedance is in one of its events.
        log_threshold = -risk.log_envelope(self.size)
        rate = np.exp(-log_threshold).sum() / np.sum(y > log_threshold, axis=1).mean()
        return Extents(np.ones(count), passing, min(float(rate), 1.0))

    def chance_of_any(self, levels: np.ndarray, seed: Seed) -> Probability:
        # A step in which c sites pass is counted 1 / c times for each of them. So the relative
        # error is bounded, however high the levels are.
        backend = self.backend
        draws = Draws(backend, kernel_seed(seed))
        count = int(np.clip(_NUMBERS_FOR_A_CHANCE // self.size, *_DRAWS_FOR_A_CHANCE))
        log_threshold = np.log(levels)
        with backend.quiet():
            log_excess = -backend.xp.log(draws.uniform(count))
            y = self._through_random_sites(draws, count, log_threshold, log_excess)[1]
        shares = 1 / np.maximum(np.sum(backend.to_host(y) > log_threshold, axis=1), 1)
        value = min(float(np.sum(1 / levels) * shares.mean()), 1.0)
        # One more draw might have met a second site, even if none of these did.
        error = math.hypot(shares.std() / shares.mean() / math.sqrt(count), 0.5 / count)
        return Probability(value, math.log(value), error, True, backend.name)


def check_above_one(logs: np.ndarray) -> None:
    """Refuses log values that a fading model cannot have."""
    if np.any(logs <= 0):
        raise ValueError(
            "a fading model has no values of 1 or less on the Pareto scale, which is a site's "
            "lowest: give a higher one"
        )

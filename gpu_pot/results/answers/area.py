"""Some of a fit's sites, with the means of drawing their rare steps and of varying the fit."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...backends import Backend
from ...backends.hashing import Draws
from ...data.margins.laws import Laws
from ...data.margins.model import MarginModel
from ...estimators.uncensored import DENSE_SITES, NEIGHBOURS
from ...optimise.progress import Progress
from ...processes.process import Process
from ...simulation.events import sampler_for
from ...simulation.sampler import Sampler
from ..record import FitRecord
from .intervals import REPLICATES, multipliers

_WANTED_ERROR = 0.02  # relative, of a chance from draws
_FIRST_DRAWS = 4000
_DRAW_COUNTS = (400, 200_000)  # the least and the most, whatever the number of sites
_MOST_VALUES = 1 << 23  # in all the draws together
_MOST_WORK = 2e11  # multiply-adds
_STEP = 2.0  # standard errors, by which a parameter is moved either way
_FEWER_FOR_SLOPES = 4  # times fewer draws go to each of those


class Proposal(NamedTuple):
    """A way to draw rare steps: from one site that passes its floor, by an exponential amount."""

    floor: np.ndarray  # (M, I), of the log levels
    mean_height: float  # it is 1 in the model itself


class Steps(NamedTuple):
    """Draws whose weights add up, over those in any event, to its chance in one time step."""

    logs: np.ndarray
    moments: np.ndarray
    weights: np.ndarray

    def chance(self, is_event: np.ndarray) -> float:
        return float(self.weights @ is_event)

    def relative_error(self, is_event: np.ndarray) -> float:
        """Gives the Monte Carlo error of that chance. One more draw might have been in it."""
        terms = self.weights * is_event
        if not terms.any():
            return math.inf
        return float(math.hypot(terms.std() * math.sqrt(len(terms)), terms.max()) / terms.sum())


def sampler_at(process: Process, backend: Backend, places: np.ndarray) -> Sampler:
    """Gives the quickest sampler, which is approximate only at very many sites."""
    is_large = len(places) > DENSE_SITES and process.has_approximate_draws
    return sampler_for(process, backend, places, NEIGHBOURS if is_large else None).fastest()


@dataclass(frozen=True)
class Area:
    """The sites at these positions among the fit's."""

    fit: FitRecord
    sites: np.ndarray
    backend: Backend
    seed: int
    shown: Progress

    @property
    def places(self) -> np.ndarray:
        return self.fit.sites[self.sites]

    @cached_property
    def _margin_model(self) -> MarginModel:
        return self.fit._margin_model.take(self.sites)

    @cached_property
    def laws(self) -> Laws:
        return self._margin_model.laws()

    @cached_property
    def sampler(self) -> Sampler:
        return sampler_at(self.fit.model, self.backend, self.places)

    @property
    def has_errors(self) -> bool:
        return self._margin_model.part_count > 0

    def replicates(self) -> Iterator[Laws]:
        """Yields margins that scatter as the estimate would."""
        self.shown.begin("errors of the margins")
        return self._margin_model.replicates(multipliers(self._margin_model.part_count))

    def draw(self, sampler: Sampler, proposals: Sequence[Proposal], count: int) -> Steps:
        """Draws about that many steps, equally from each proposal."""
        if not sampler.exact:
            raise ValueError(
                f"the {self.fit.model.title} gives this answer for at most {DENSE_SITES:,} sites: "
                "choose some"
            )
        self.shown.begin(f"drawing {count:,} time steps")
        backend = self.backend
        generator = np.random.default_rng(self.seed)
        each = math.ceil(count / len(proposals))
        rates = [self.laws.shares[:, None] * np.exp(-proposal.floor) for proposal in proposals]
        leads = [generator.choice(rate.size, each, p=rate.ravel() / rate.sum()) for rate in rates]
        heights = [
            floor.ravel()[lead] + generator.exponential(mean_height, each)
            for (floor, mean_height), lead in zip(proposals, leads, strict=True)
        ]
        moments, k = np.divmod(np.concatenate(leads), len(self.sites))
        with backend.quiet():
            through = (backend.asarray(k, np.int64), backend.asarray(np.concatenate(heights)))
            y = backend.to_host(sampler.steps_through(Draws(backend, self.seed), *through))

        # A step could have come from any proposal, through any of its sites above the floor.
        log_densities = []
        for (floor, mean_height), rate in zip(proposals, rates, strict=True):
            height = y - floor[moments]
            log_ratios = np.where(height > 0, height.clip(0) * (1 - 1 / mean_height), -1e300)
            log_total = special.logsumexp(log_ratios, axis=1)
            log_densities.append(log_total - math.log(mean_height * rate.sum()))
        log_density = np.maximum(special.logsumexp(log_densities, axis=0), -700)
        return Steps(y, moments, np.exp(-log_density) / each)

    def draw_enough(self, proposals: Sequence[Proposal], error: Callable[[Steps], float]) -> Steps:
        """Draws a first sample, and a larger one if the first has too large an error."""
        affordable = min(_MOST_VALUES / len(self.sites), _MOST_WORK / self.sampler.work)
        most = int(np.clip(affordable, *_DRAW_COUNTS))
        count = min(_FIRST_DRAWS, most)
        steps = self.draw(self.sampler, proposals, count)
        needed = min(count * (error(steps) / _WANTED_ERROR) ** 2, most)
        return steps if needed < 1.5 * count else self.draw(self.sampler, proposals, int(needed))

    def redraw(self, process: Process, proposals: Sequence[Proposal], steps: Steps) -> Steps:
        """Draws a smaller sample like this one, under another process."""
        sampler = sampler_at(process, self.backend, self.places)
        return self.draw(sampler, proposals, len(steps.weights) // _FEWER_FOR_SLOPES)

    def dependence_errors(
        self, chance: np.ndarray | float, chance_under: Callable[[Process], np.ndarray | float]
    ) -> np.ndarray:
        """Gives the replicates' errors in some log chances that are due to the dependence."""
        fit = self.fit
        errors = np.zeros((REPLICATES, *np.shape(chance)))
        if fit._deviations is None or len(self.sites) == 1:
            return errors
        shifts = multipliers(len(fit._deviations)) @ fit._deviations
        for name, shares, shift in zip(
            fit._estimate.names, fit._deviations.T, shifts.T, strict=True
        ):
            stderr = float(np.linalg.norm(shares))
            values = fit.model.parameters[name].interval(fit.params[name], _STEP * stderr)
            ends = [chance, chance]
            steps = 0.0
            for side, value in enumerate(values):
                # If no valid model lies that far, the other side serves alone.
                with contextlib.suppress(ValueError):
                    ends[side] = chance_under(fit.model.replace(**{name: value}))
                    steps += _STEP
            with np.errstate(all="ignore"):
                slope = np.log(np.divide(ends[1], ends[0])) / (steps * stderr)
            errors += np.multiply.outer(shift, np.nan_to_num(slope, posinf=0, neginf=0))
        return errors

"""Sets of simulated events that stand for many years, drawn a chunk at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._version import __version__
from ...backends import Backend, get_backend
from ...backends.hashing import Draws
from ...data.margins.laws import Laws
from ...dependence.parameters import POSITIVE
from ...doubts import warn
from ...hints import ProgressChoice, Seed
from ...memory import check_memory
from ...optimise.progress import Progress
from ...probability.effort import kernel_seed, whole_number
from ...probability.neighbours import max_min_order
from ...processes.risk import relative_to
from ..diagnostics.notes import about_draws
from ..draws import checked_against_record
from ..levels import in_data_units
from ..record import FitRecord
from . import cautions
from .area import sampler_at
from .counting import Counting
from .event_layout import as_dataset, on_map

if TYPE_CHECKING:
    import xarray as xr

_SHORTEST_DEFAULT = 0.25  # years, for the return period of a site's level
_VALUES_AT_ONCE = 1 << 21
_MOST_YEARS = 10_000_000


class Chunk(NamedTuple):
    """Consecutive events."""

    years: np.ndarray  # (n,), from 1
    values: np.ndarray  # (n, I), in the data's units


@dataclass(frozen=True)
class EventSet:
    """All the steps of some years in which any site passes a level on the unit Pareto scale."""

    fit: FitRecord
    years: int
    level: float
    counting: Counting
    seed: int
    backend: Backend
    progress: ProgressChoice

    @classmethod
    def of(
        cls,
        fit: FitRecord,
        years: int,
        seed: Seed,
        above: float | None,
        counting: Counting,
        backend: str | None,
        progress: ProgressChoice,
    ) -> "EventSet":
        """Checks the arguments of `Fit.event_set`."""
        years = whole_number(years, "years", 1, _MOST_YEARS)
        level = (POSITIVE.check("above", above) or _SHORTEST_DEFAULT) * counting.steps_per_year
        thresholds = fit._site_thresholds
        if above is None and thresholds is not None:
            level = max(level, float(np.median(thresholds)), 2)
        if level <= 1:
            raise ValueError(f"above is a period of years, and must be over one step, not {above}")
        # The file records a whole number that repeats the set.
        drawn = kernel_seed(seed)
        number = drawn if seed is None or isinstance(seed, np.random.Generator) else int(seed)
        return cls(fit, years, level, counting, number, get_backend(backend), progress)

    @cached_property
    def _laws(self) -> Laws:
        return self.fit._margin_model.laws()

    @cached_property
    def rate(self) -> float:
        """The annual rate of each event. Where storms count, a step is part of one."""
        return self.counting.share_at_sites(1).value / self.years

    @cached_property
    def complete_above(self) -> np.ndarray:
        """Each site's value, above which the set holds every step."""
        laws = self._laws
        logs = np.full((len(laws.shares), len(self.fit.sites)), math.log(self.level))
        return laws.values(logs, laws.moments).max(axis=0)

    @cached_property
    def attributes(self) -> dict[str, str | int | float]:
        """What the set holds and what it leaves out, for its file."""
        counting = self.counting
        values = in_data_units(self.complete_above, self.fit.settings["value_unit"])
        period = self.level / counting.steps_per_year
        return {
            "Conventions": "CF-1.8",
            "title": f"{self.years:,} years of simulated events",
            "source": f"gpu-pot {__version__}: {self.fit.model.title}",
            "holds": (
                f"Every time step in which some site passes its {period:.3g}-year level, which is "
                f"its `threshold` ({values}). The rates count {counting.in_words}."
            ),
            "leaves_out": (
                "Steps with every site under its threshold, so totals over a year are too low, and "
                f"so may be the rates of area means under {self.complete_above.mean():.4g}. Events "
                "are independent single steps, with no order or clustering within a year. They "
                "come from the estimates, without their errors."
            ),
            "years": self.years,
            "counted": counting.counted,
            "steps_per_year": counting.steps_per_year,
            "seed": str(self.seed),
        }

    def _doubts(self) -> list[str]:
        fit = self.fit
        doubts = cautions.about_dependence(fit) + self.counting.doubts
        doubts += fit._checks.get("about_margins", [])
        thresholds = fit._site_thresholds
        if thresholds is not None and self.level < 0.999 * np.median(thresholds):
            doubts.append("above is under the fit's threshold, where the model may be far off")
        return doubts

    def chunks(self) -> Iterator[Chunk]:
        """Yields the events in the order of their years, and then gives any warnings."""
        fit = self.fit
        backend = self.backend
        site_count = len(fit.sites)
        log_level = math.log(self.level)
        # With sites far apart first, a proposal that fails does so early.
        order = max_min_order(fit.sites)
        sampler = sampler_at(fit.model, backend, fit.sites[order])
        own_order = np.argsort(order)
        generator = np.random.default_rng(self.seed)
        draws = Draws(backend, kernel_seed(self.seed))
        per_year = sampler.proposal_rate(log_level) * self.counting.steps_per_year
        year_ends = np.cumsum(generator.poisson(per_year, self.years))
        proposal_count = int(year_ends[-1])

        doubts: list[str] = []
        at_once = max(_VALUES_AT_ONCE // site_count, 1)
        with Progress(self.progress) as shown:
            for first in range(0, proposal_count, at_once):
                count = min(at_once, proposal_count - first)
                with backend.quiet():
                    kept, logs = sampler.arrivals(draws, count, log_level)
                proposals = first + np.flatnonzero(backend.to_host(kept))
                if not len(proposals):
                    continue
                y = backend.to_host(logs)[:, own_order]
                moments = generator.choice(self._laws.moments, len(y), p=self._laws.shares)
                years = 1 + np.searchsorted(year_ends, proposals, side="right")
                shown.begin(f"events: year {years[-1]:,} of {self.years:,}")
                if not doubts:
                    doubts = about_draws(fit.margins, y) + fit.margins.about_tails(np.exp(y))
                yield Chunk(
                    years.astype(np.int32), self._laws.values(y, moments).astype(np.float32)
                )
        warn(*self._doubts(), *doubts, *sampler.about_approximation(), *self._about_realism())

    def _about_realism(self) -> list[str]:
        """An r-Pareto process may be right about its peaks, and far too dry around them."""
        fit = self.fit
        if fit.model.fades or fit._site_thresholds is None:
            return []
        risk = relative_to(fit.risk, np.broadcast_to(fit.threshold, len(fit.sites)))
        return checked_against_record(fit, sampler_at(fit.model, self.backend, fit.sites), risk)

    def dataset(self, years: np.ndarray, mapped: np.ndarray) -> "xr.Dataset":
        """Gives events whose values are already on the input's grid or stations."""
        return as_dataset(self.fit, years, mapped, self.rate, self.complete_above, self.attributes)

    def in_memory(self) -> "xr.Dataset":
        """Gives all the events at once."""
        geography = self.fit._geography
        nothing = on_map(geography, np.zeros((0, len(self.fit.sites)), dtype=np.float32))
        self.dataset(np.zeros(0, dtype=np.int32), nothing)  # to fail early without xarray
        event_bytes = nothing.itemsize * math.prod(nothing.shape[1:])
        chunks: list[Chunk] = []
        count = 0
        for chunk in self.chunks():
            if not chunks:
                foreseen = len(chunk.years) * self.years / chunk.years[-1]
                remedy = "use write_event_set, or raise above"
                check_memory(
                    get_backend("numpy"), int(foreseen * event_bytes), "this event set", remedy
                )
            chunks.append(chunk)
            count += len(chunk.years)

        # Each chunk is let go as it is copied, so that memory holds the events only once.
        years = np.empty(count, dtype=np.int32)
        values = np.empty((count, *nothing.shape[1:]), dtype=np.float32)
        while chunks:
            chunk = chunks.pop()
            rows = slice(count - len(chunk.years), count)
            years[rows] = chunk.years
            values[rows] = on_map(geography, chunk.values)
            count = rows.start
        return self.dataset(years, values)

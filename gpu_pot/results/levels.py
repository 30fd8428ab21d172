"""Takes a user's levels to the Pareto scale, and says where they leave a fit's range."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..data.margins.fitted import KNOTS, ROUNDING, Margins
from ..dependence.sites import Names, check_levels, host_numbers, list_sites, site_name

_MANY_SITES = 0.1  # the share of the sites that may add nothing to "any" without a word


def _ends(values: ArrayLike) -> list[str]:
    """Gives the lowest and the highest value as text, or one of them if they read the same."""
    numbers = np.asarray(values)
    ends = float(numbers.min()), float(numbers.max())
    texts = [f"{end:,.0f}" if 1000 <= abs(end) < 1e15 else f"{end:.4g}" for end in ends]
    return list(dict.fromkeys(texts))


def rounded(number: float) -> str:
    """Gives a number to three figures, or whole where that is easier to read."""
    return f"{number:,.0f}" if 999.5 <= abs(number) < 1e9 else f"{number:.3g}"


def one_in(level: ArrayLike) -> str:
    """Names a level on the unit Pareto scale, or the range of several: "1-in-100-step"."""
    return " to ".join(f"1-in-{text}-step" for text in _ends(level))


def in_data_units(values: np.ndarray, unit: str | None) -> str:
    """Gives the range of some sites' values in words: "12.4 to 30.1 mm"."""
    return " to ".join(_ends(values)) + (f" {unit}" if unit else " in the data's units")


def in_time_only(what: str) -> ValueError:
    """Gives the error for something that margins which vary in time cannot answer as a whole."""
    return ValueError(
        f"these margins vary in time, so {what} in the data's units needs one time: choose it with "
        "fit.at, as in fit.at(year=2020), or ask return_period for a rate over all times"
    )


@dataclass(frozen=True)
class Levels:
    """Levels at some of a fit's sites, as the user gave them and on the unit Pareto scale."""

    margins: Margins  # of the units that they came in
    names: Names
    count: int  # of the fit's sites
    sites: np.ndarray
    given: np.ndarray
    pareto: np.ndarray  # infinite beyond the upper end of a bounded tail

    @classmethod
    def of(
        cls, margins: Margins, names: Names, count: int, sites: np.ndarray, values: object
    ) -> "Levels":
        """Refuses levels about which the margins know nothing."""
        given = host_numbers(values, "levels")
        if given.shape not in ((), (1,), sites.shape) or not np.all(np.isfinite(given)):
            raise ValueError(f"give one finite level, or one for each of the {len(sites)} sites")
        whole = np.ones(count)
        whole[sites] = given
        levels = cls(margins, names, count, sites, whole[sites], margins.levels_of(whole)[sites])
        if margins.kind == "ranks":
            levels.refuse_unreachable("largest observed value: use margins='gpd'")
        finite = levels.pareto[levels.reachable] if margins.kind == "gpd" else levels.pareto
        check_levels(finite, len(finite), "a level")
        return levels

    @property
    def reachable(self) -> np.ndarray:
        """Says which levels the margins give any chance."""
        return self.pareto < np.inf

    def refuse_unreachable(self, end: str) -> None:
        """Raises for a level beyond the end of its margin, which `end` describes."""
        if not self.reachable.all():
            first = np.argmin(self.reachable)
            site = site_name(self.sites[first], self.names)
            raise ValueError(f"{self.given[first]:g} at {site} is beyond its {end}")

    def _at_every_site(self, pareto: np.ndarray) -> np.ndarray:
        whole = np.ones(self.count)
        whole[self.sites] = pareto
        return whole

    def about_tails(self) -> list[str]:
        """Warns of levels in a tail whose fit ended on a bound."""
        return self.margins.about_tails(self._at_every_site(self.pareto))

    def about_upper_ends(self, every: bool) -> list[str]:
        """Warns where upper ends decide the answer. One bounded tail among many hardly matters."""
        beyond = self.sites[~self.reachable]
        if len(beyond) <= (0 if every else _MANY_SITES * len(self.sites)):
            return []
        return [
            f"the level is beyond the fitted tail's upper end at {list_sites(beyond, self.names)}, "
            "where its chance counts as 0. That end is only an estimate, so the answer may be too "
            "low"
        ]

    def about_lowest_values(self) -> list[str]:
        """Warns of levels at or just above a lowest value that is common, as a dry day is."""
        if self.margins.top is None:
            return []
        end = self.margins.lowest_end()[self.sites]
        next_knot = end * self.margins.top[self.sites] ** (1 / (KNOTS - 1))
        rough = self.sites[(end > 1) & (self.pareto < next_knot)]
        if not len(rough):
            return []
        return [
            f"the level at {list_sites(rough, self.names)} is at or near a lowest value that many "
            "steps share, where the margins are rough: count such levels in the record itself"
        ]

    def about_threshold(self, threshold: np.ndarray | None, unit: str | None) -> list[str]:
        """Warns of levels under the threshold, which each site has on the Pareto scale."""
        if threshold is None:
            return []
        under = self.sites[self.pareto < threshold[self.sites] * (1 - ROUNDING)]
        if not len(under):
            return []
        there = f"the {one_in(threshold[under])} level"
        if self.margins.top is not None:
            there += f", {in_data_units(self.margins.values_at(threshold)[under], unit)}"
        return [
            f"the level at {list_sites(under, self.names)} is under the fit's threshold ({there}). "
            "The model does not describe such values, and the answer may be several times off: "
            "count them in the record itself, or fit with a lower threshold"
        ]

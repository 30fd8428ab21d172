"""Return periods of joint events, and the area mean of a given period."""

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...backends import get_backend
from ...dependence.names import is_plain_index, site_numbers
from ...dependence.sites import host_numbers
from ...doubts import warn
from ...hints import BySite, OutlineLike, ProgressChoice, Seed
from ...io.regions.outline import Outline
from ...io.regions.region import Positions, sites_inside
from ...io.regions.thiessen import thiessen_weights
from ...optimise.progress import Progress
from ...probability.effort import kernel_seed
from ..levels import Levels, rounded
from ..record import FitRecord
from . import cautions
from .area import Area
from .counting import Counting, StormShare
from .exceedances import Exceedances
from .intervals import chance_interval, in_step, other_noise, percentiles
from .joint_event import Chance, JointEvent
from .means import AreaMean, MeanAbove
from .return_levels import check_periods

if TYPE_CHECKING:
    import pandas as pd

_SHORT_PERIOD = 0.5  # years, under which a rate is easier to read
_LARGE_MC_ERROR = 0.2
_LARGEST_RARE_CHANCE = 0.2  # in one time step, that still counts as extreme
_SLOPE_STEP = 0.5  # of a log chance, over which the slope of the mean's curve is taken


def _interval_in_words(low: float, high: float) -> str:
    if math.isnan(low):
        return ""
    if high == math.inf:
        return f" (95% interval {rounded(low)} or more)"
    return f" (95% interval {rounded(low)} to {rounded(high)})"


@dataclass(frozen=True, repr=False)
class ReturnPeriod:
    """How often an event comes, beside how often the record has it. `float()` gives its years.

    Attributes
    ----------
    years : float
        The mean time between events, which is infinite for one that the fit rules out.
    low, high : float
        A 95% interval, with the errors of the margins, the dependence and the Monte Carlo. They are
        NaN if there is none.
    event : str
        The event, in words.
    counted : str
        Whether "steps" or "storms" are counted.
    observed : int or None
        The number in the record. It is None if the fit has no record of these places and times.
    expected : float or None
        The number that the model expects in the record, where gaps hide some.
    record_years : float
        The length of the record.
    mc_error : float
        The relative standard error of the Monte Carlo alone.
    method : str
        Where the chance came from: "margins", "engine" or "draws".
    """

    years: float
    low: float
    high: float
    event: str
    counted: str
    observed: int | None
    expected: float | None
    record_years: float
    mc_error: float
    method: str

    @property
    def rate(self) -> float:
        """The mean number of events in a year."""
        return 1 / self.years

    def __float__(self) -> float:
        return self.years

    def __repr__(self) -> str:
        if self.years == math.inf:
            often = "never, by this fit"
        elif self.years < _SHORT_PERIOD:
            often = f"{rounded(self.rate)} times a year"
            often += _interval_in_words(1 / self.high, 1 / self.low)
        else:
            often = f"once in {rounded(self.years)} years"
            often += _interval_in_words(self.low, self.high)
        words = f"{self.event}: {often}, counting {self.counted}."
        if self.observed is not None and self.expected is not None:
            words += (
                f"\nThe record has {self.observed:,} in {rounded(self.record_years)} years, where "
                f"the model expects {rounded(self.expected)}."
            )
        return words


class Question(NamedTuple):
    """The options that all joint answers take."""

    sites: Iterable[Hashable] | None
    weights: "BySite | None"
    outline: OutlineLike
    counting: Counting
    seed: Seed
    backend: str | None
    progress: ProgressChoice

    def area(self, fit: FitRecord, sites: np.ndarray, shown: Progress) -> Area:
        return Area(fit, sites, get_backend(self.backend), kernel_seed(self.seed), shown)


def chosen_sites(fit: FitRecord, sites: Iterable[Hashable] | None) -> np.ndarray:
    """Gives the positions of sites that are named, numbered or marked. The default is all."""
    count = len(fit.sites)
    if sites is None:
        return np.arange(count)
    listed = [sites] if isinstance(sites, str | numbers.Integral) else list(sites)
    if len(listed) == count and all(isinstance(each, bool | np.bool_) for each in listed):
        positions = np.flatnonzero(np.array(listed))
    else:
        positions = site_numbers(listed, count, fit.site_names)
    if not len(positions):
        raise ValueError("no site was chosen")
    return positions


def by_site(
    fit: FitRecord, values: BySite, sites: Iterable[Hashable] | None, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the positions of some sites, and a number for each. A mapping names its own sites."""
    count = len(fit.sites)
    positions = chosen_sites(fit, sites)
    if hasattr(values, "columns") and "value" in values.columns:  # from `return_levels`
        values = values["value"]  # type: ignore[index]
    if hasattr(values, "items"):
        labels = [label for label, _ in values.items()]
        values = host_numbers([value for _, value in values.items()], what)
        if len(labels) < count or not is_plain_index(labels, fit.site_names):
            named = site_numbers(labels, count, fit.site_names)
            if sites is None:
                return named, values
            if not np.isin(positions, named).all():
                raise ValueError(f"some of the chosen sites have no {what}")
            at_every_site = np.zeros(count)
            at_every_site[named] = values
            return positions, at_every_site[positions]
    given = host_numbers(values, what)
    if given.shape in ((), (1,), positions.shape):
        return positions, np.broadcast_to(given, positions.shape)
    if given.shape != (count,):
        raise ValueError(
            f"give one number as {what}, or one for each of the {len(positions)} sites"
        )
    return positions, given[positions]


def sites_within(
    fit: FitRecord, sites: Iterable[Hashable] | None, outline: OutlineLike
) -> Iterable[Hashable] | None:
    """Flags those of the chosen sites that lie in an outline. With none, the choice stands."""
    if outline is None:
        return sites
    chosen = chosen_sites(fit, sites)
    notes: list[str] = []
    positions = Positions.of(fit._geography.take(chosen))
    flags = np.zeros(len(fit.sites), dtype=bool)
    flags[chosen] = sites_inside([Outline(outline)], positions, notes, least=1)
    warn(*notes)
    return flags


def _weights_of_outline(fit: FitRecord, question: Question) -> np.ndarray:
    """Gives every site's share of the outline's area. Only the chosen sites have any."""
    if question.weights is not None:
        raise ValueError("an outline gives the weights itself: give it or weights, not both")
    chosen = chosen_sites(fit, question.sites)
    notes: list[str] = []
    positions = Positions.of(fit._geography.take(chosen))
    weights = np.zeros(len(fit.sites))
    weights[chosen] = thiessen_weights(Outline(question.outline), positions, notes)
    warn(*notes)
    return weights


def sites_and_weights(fit: FitRecord, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Gives the sites that count in a mean, and their weights."""
    if question.outline is not None:
        weights = _weights_of_outline(fit, question)
        return np.flatnonzero(weights), weights[weights > 0]
    given = 1.0 if question.weights is None else question.weights
    sites, weights = by_site(fit, given, question.sites, "weights")
    if not (np.all((weights >= 0) & (weights < math.inf)) and weights.any()):
        raise ValueError("weights must be finite, none negative, and not all zero")
    return sites[weights > 0], weights[weights > 0]


def _least_count(of: object, site_count: int) -> int:
    if isinstance(of, str) and of in ("any", "all"):
        return 1 if of == "any" else site_count
    if isinstance(of, bool) or not isinstance(of, numbers.Integral):
        raise ValueError(f"of must be 'any', 'all', 'mean' or a number of sites, not {of!r}")
    if not 1 <= int(of) <= site_count:
        raise ValueError(f"of must be from 1 to the {site_count} sites that have levels, not {of}")
    return int(of)


def _about_ranks(fit: FitRecord) -> list[str]:
    if fit.margins.kind != "ranks":
        return []
    return [
        "rank margins cap each site at its largest observed value, so rare means are too low: fit "
        "with margins='gpd' (--margins gpd)"
    ]


def _event(
    fit: FitRecord, levels: BySite, of: str | int, question: Question, shown: Progress
) -> tuple[JointEvent, list[str]]:
    """Gives the event that was asked about, and any doubts about its levels."""
    if isinstance(of, str) and of == "mean":
        if hasattr(levels, "items") or np.size(levels) != 1:
            raise ValueError("of='mean' takes one level, which is that of the mean over the sites")
        level = float(host_numbers(levels, "the level").item())
        if not math.isfinite(level):
            raise ValueError(f"the level must be finite, not {level}")
        sites, weights = sites_and_weights(fit, question)
        return MeanAbove(question.area(fit, sites, shown), weights, level), _about_ranks(fit)

    if question.weights is not None:
        raise ValueError("weights apply to of='mean'")
    chosen = sites_within(fit, question.sites, question.outline)
    sites, values = by_site(fit, levels, chosen, "levels")
    if not len(sites):
        raise ValueError("no site was chosen")
    k = _least_count(of, len(sites))
    checked = Levels.of(fit.margins, fit.site_names, len(fit.sites), sites, values)
    thresholds = fit._site_thresholds if len(sites) > 1 else None
    doubts = checked.about_threshold(thresholds, fit.settings["value_unit"])
    doubts = doubts or checked.about_lowest_values()
    doubts += checked.about_upper_ends(k == len(sites)) + checked.about_tails()
    return Exceedances(question.area(fit, sites, shown), checked.given, k), doubts


def _beside_record(
    event: JointEvent, chance: Chance, counting: Counting
) -> tuple[StormShare, int | None, list[str]]:
    """Gives the storms for each step of such events, the record's count of them, and any doubt."""
    if event.rows is None:
        years = 1 / max(chance.value * counting.steps_per_year, 1e-300)
        return counting.share_at_sites(years), None, []
    steps, severity, is_event = event.observed(event.rows)
    if is_event is None:
        return counting.share_in_series(severity, steps, 0), None, []
    above = steps[is_event]
    count = counting.count(above)
    what = "such steps"
    doubts = cautions.about_count(len(above), chance.in_record, cautions.dispersion(above), what)
    return counting.share_in_series(severity, steps, count), count, doubts


def _about_chance(chance: Chance) -> list[str]:
    doubts = list(chance.doubts)
    if chance.mc_error > _LARGE_MC_ERROR:
        doubts.append(
            f"the Monte Carlo error is {chance.mc_error:.0%}, which the interval includes"
        )
    if chance.value > _LARGEST_RARE_CHANCE:
        doubts.append(
            f"this happens in {min(chance.value, 1):.0%} of the time steps. That is not extreme, "
            "so the answer may be far off: count it in the record itself"
        )
    return doubts


def return_period(
    fit: FitRecord, levels: BySite, of: str | int, question: Question
) -> ReturnPeriod:
    """Does the work of `Fit.return_period`, which describes the arguments."""
    counting = question.counting
    with Progress(question.progress) as shown:
        event, doubts = _event(fit, levels, of, question, shown)
        chance = event.chance()
    share, observed, about_count = _beside_record(event, chance, counting)

    def in_years(chance: float) -> float:
        return 1 / (min(chance, 1) * share.value * counting.steps_per_year) if chance else math.inf

    ends = (math.nan, math.nan)
    if chance.log_replicates is not None and event.area.has_errors:
        noise = other_noise() * math.hypot(chance.mc_error, share.error)
        ends = chance_interval(chance.value, chance.log_replicates + noise, chance.lean)
    period = ReturnPeriod(
        years=in_years(chance.value),
        low=in_years(ends[1]),
        high=in_years(ends[0]),
        event=str(event),
        counted=counting.counted,
        observed=observed,
        expected=None if observed is None else chance.in_record * share.value,
        record_years=counting.record_years,
        mc_error=chance.mc_error,
        method=chance.method,
    )
    if len(event.area.sites) > 1:
        doubts += cautions.about_dependence(fit)
        doubts += cautions.about_choice(fit, period.years, counting)
    doubts += cautions.about_margins(fit, counting) + cautions.about_reach(period.years, counting)
    warn(*doubts, *_about_chance(chance), *about_count)
    return period


def mean_levels(fit: FitRecord, periods: ArrayLike, question: Question) -> "pd.DataFrame":
    """Does the work of `Fit.mean_levels`, which describes the arguments."""
    import pandas as pd

    counting = question.counting
    years = check_periods(periods, counting)
    sites, weights = sites_and_weights(fit, question)
    with Progress(question.progress) as shown:
        area = question.area(fit, sites, shown)
        mean = AreaMean(area, weights)
        rows = mean.rows
        if rows is None:
            shares = [counting.share_at_sites(each) for each in years]
        else:
            steps, means = mean.in_record(rows)
            counts = counting.record_years / years
            shares = [counting.share_in_series(means, steps, count) for count in counts]
        share, share_error = np.transpose(shares)
        chances = np.minimum(1 / (years * counting.steps_per_year * share), 1)

        rarest = chances.min()
        curve, dependence_errors = mean.draw(
            1 - math.log(rarest), lambda each: float(each.level(rarest))
        )
        levels = curve.level(chances)
        mc_errors = [curve.steps.relative_error(curve.means >= level) for level in levels]
        replicates = mean.replicate_levels(curve, chances)
        log_errors = in_step(dependence_errors(levels), replicates)
        log_errors += np.outer(other_noise(), np.hypot(mc_errors, share_error))
        # A level that is passed more often than was thought lies higher, along the curve's slope.
        either_side = [curve.level(chances * math.exp(side * _SLOPE_STEP)) for side in (-1, 1)]
        slopes = np.subtract(*either_side) / (2 * _SLOPE_STEP)
        low, high = percentiles(replicates + slopes * log_errors)

    table = pd.DataFrame(
        {"value": levels, "low": low, "high": high}, pd.Index(years, name="period")
    )
    if not area.has_errors:
        table[["low", "high"]] = math.nan
    table["observed"] = [mean.count(level, counting) for level in levels]
    table.attrs = {"unit": fit.settings["value_unit"], "counted": counting.counted}
    doubts = cautions.about_dependence(fit) + cautions.about_choice(fit, years.max(), counting)
    doubts += cautions.about_margins(fit, counting) + cautions.about_reach(years.max(), counting)
    warn(*doubts, *_about_ranks(fit), *mean.doubts(curve, levels))
    return table

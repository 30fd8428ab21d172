"""The estimators that censor: the full likelihood, and the composite one over groups of sites."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...backends import Backend, get_backend
from ...data.events import Events
from ...data.groups import make_groups
from ...data.standardising import Standardised
from ...memory import check_memory
from ...processes.censored_terms import PairEvents
from ...processes.process import Process
from ...processes.risk import Risk
from ..estimator import Design, Estimator
from ..objective import Objective
from .every_row import EveryRowLikelihood
from .every_row_pairs import EveryRowPairs
from .layout import count_measure_terms
from .likelihood import NORMALISERS, CensoredLikelihood
from .pairwise import PairwiseLikelihood
from .sampled import SampledLikelihood

PRACTICAL_SITES = 500  # up to which the full likelihood is chosen automatically
_LEAST_EXCEEDANCES = 25  # of each site, at the default threshold
_COMPOSITE_EXCEEDANCES = 50  # likewise, within the range below
_COMPOSITE_LEVELS = (10, 100)  # on the unit Pareto scale
_CHEAP_PAIR_ROWS = 5e7  # pairs times rows, up to which a fading model takes all the pairs
_BYTES_PER_KEPT_VALUE = 100


@dataclass(frozen=True)
class _Censoring(Estimator):
    """An estimator that uses only that a value is below its threshold, and not the value itself."""

    points: int | None = None

    censors: ClassVar = True
    default_risk: ClassVar = "max"

    def check(self, model: Process, risk: Risk) -> None:
        super().check(model, risk)
        if not risk.any_site:
            raise ValueError(
                f"the {self.name} method takes the max risk only, not the {risk}: use the score"
            )


@dataclass(frozen=True)
class Censored(_Censoring):
    """The censored likelihood of all the sites together.

    References
    ----------
    Wadsworth, J. L. and Tawn, J. A. (2014). Efficient inference for spatial extreme value
    processes associated to log-Gaussian random functions. Biometrika 101, 1-15.
    """

    likelihood: str = "conditional"

    def __post_init__(self) -> None:
        if self.likelihood not in NORMALISERS:
            known = ", ".join(NORMALISERS)
            raise ValueError(f"unknown likelihood {self.likelihood!r}: choose from {known}")

    def check(self, model: Process, risk: Risk) -> None:
        super().check(model, risk)
        if model.fades and self.likelihood != "conditional":
            raise ValueError(
                f"the {model.title} has one likelihood, which counts every row: leave out "
                f"likelihood={self.likelihood!r}"
            )

    def check_sites(self, model: Process, site_count: int) -> None:
        model.check_group_size(max(site_count, 3))  # even two sites go through the integrals

    def uses_quiet_rows(self, model: Process) -> bool:
        return model.fades or self.likelihood != "conditional"

    def check_size(self, backend: Backend, site_count: int, events: Events | None = None) -> None:
        integrals = 0 if events is None else len(events) + count_measure_terms(events)
        needed = 150 * site_count**2 + 70 * site_count * max(integrals, site_count)
        what = f"the {self.name} method at {site_count:,} sites"
        check_memory(backend, needed, what, "use method='composite' (--method composite)")

    def objection_to_events(self, events: Events) -> str | None:
        # Each pattern of gaps has its own exponent measure. Allow four times the cost of the
        # largest practical set with no gaps.
        def cost(site_count: int, terms: int) -> int:
            return terms * site_count**2 * (site_count + 600)

        needed = cost(len(events.sites), count_measure_terms(events))
        if needed <= 4 * cost(PRACTICAL_SITES, PRACTICAL_SITES):
            return None
        return "the gaps have too many patterns for the full likelihood"

    def default_log_threshold(self, log_risks: np.ndarray, values: Standardised) -> float:
        level = super().default_log_threshold(log_risks, values)
        if not values.from_ranks:
            return level
        # Among many sites the top rows are each some site's record, and ranks squeeze a site's few
        # largest values together, which looks like dependence. So keep enough of each above.
        highest = (values.distinct_steps + 1) / (_LEAST_EXCEEDANCES + 0.5)
        return min(level, float(np.log(max(highest, 4))))

    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> SampledLikelihood:
        if model.fades:
            return EveryRowLikelihood(backend, events, model)
        return CensoredLikelihood(backend, events, model, self.likelihood, mirror=mirror)

    def explain_failed_start(self, model: Process) -> ValueError:
        if self.likelihood == "binomial":
            return ValueError("the threshold is too low for the binomial likelihood: raise it")
        return super().explain_failed_start(model)

    def __str__(self) -> str:
        if self.likelihood != "conditional":
            return f"censored likelihood ({self.likelihood})"
        return "censored likelihood"


@dataclass(frozen=True)
class Composite(_Censoring):
    """The sum of the censored likelihoods of small groups of sites, which are pairs by default.

    Each group takes the rows in which one of its own sites exceeds the threshold.

    References
    ----------
    Varin, C., Reid, N. and Firth, D. (2011). An overview of composite likelihood methods.
    Statistica Sinica 21, 5-42.
    """

    group_size: int | None = None

    def groups(self, sites: np.ndarray) -> np.ndarray:
        return make_groups(sites, self.group_size)

    def check_sites(self, model: Process, site_count: int) -> None:
        model.check_group_size(min(self.group_size or 2, site_count))

    def uses_quiet_rows(self, model: Process) -> bool:
        return model.fades

    def design(self, model: Process, sites: np.ndarray, row_count: int) -> Design:
        groups = self.groups(sites)
        if not model.fades:
            return Design(groups, "dropped")
        if groups.shape[1] > 2:
            what = f"a fit of every row, in {len(groups):,} groups of {groups.shape[1]} sites"
            needed = _BYTES_PER_KEPT_VALUE * row_count * groups.size
            check_memory(get_backend("numpy"), needed, what, "leave out group_size")
            return Design(groups, "kept")
        if math.comb(len(sites), 2) * row_count <= _CHEAP_PAIR_ROWS:
            groups = np.transpose(np.triu_indices(len(sites), 1))
        return Design(groups, "counted")

    def default_log_threshold(self, log_risks: np.ndarray, values: Standardised) -> float:
        if not values.from_ranks:
            return super().default_log_threshold(log_risks, values)
        level = values.distinct_steps / _COMPOSITE_EXCEEDANCES
        return float(np.log(np.clip(level, *_COMPOSITE_LEVELS)))

    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> Objective:
        law = model.pair_law(backend)
        if law is not None and events.groups.shape[1] == 2:
            return EveryRowPairs(backend, events, model, law)
        if model.fades:
            return EveryRowLikelihood(backend, events, model)
        if events.groups.shape[1] == 2:
            pairs = PairEvents(events.log_threshold[events.groups], events.group, events.y)
            closed_form = model.pair_likelihood(backend, pairs)
            if closed_form is not None:
                return PairwiseLikelihood(backend, events, model, closed_form)
        return CensoredLikelihood(backend, events, model, mirror=mirror)

    def __str__(self) -> str:
        return "composite censored likelihood"

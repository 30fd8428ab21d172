"""Chooses the estimator of a fit: the first on a shortlist that has no objection to the data."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..data.standardising import Standardised, check_every_row
from ..processes.process import Process
from .censored.estimator import PRACTICAL_SITES, Censored, Composite
from .estimator import Estimator, EstimatorOptions, make_estimator
from .score import Score
from .selection import EventRule
from .spectral import Spectral
from .uncensored import DENSE_SITES, NEIGHBOURS

AUTOMATIC = "auto"

# A class enters the registry when it is defined, so each must be imported.
BUILT_IN = (Censored, Composite, Score, Spectral)


class Candidate(NamedTuple):
    """An estimator that a fit may use."""

    estimator: Estimator
    reason: str  # why, if it was not asked for; {objection} stands for that to the one before


@dataclass(frozen=True)
class Selection:
    """The estimator of a fit, and its events."""

    estimator: Estimator
    reason: str  # a phrase that says why it was chosen, or "" if it was asked for
    events: Events
    threshold: np.ndarray  # each site's, on the unit Pareto scale, before any ties moved it
    blocks: np.ndarray  # the block of time of each row of the data

    @property
    def log_flat_risk(self) -> float:
        """The log of r(1, ..., 1)."""
        return self.events.risk.log_flat(len(self.threshold))

    @property
    def site_thresholds(self) -> np.ndarray:
        """Each site's level in a flat event on the threshold. For the max, it is the threshold."""
        return self.threshold / math.exp(self.log_flat_risk)


def _automatic(
    options: EstimatorOptions, model: Process, rule: EventRule, needs_sampling: bool
) -> list[Candidate]:
    """Gives the candidates that the other options and the number of sites leave, best first."""
    site_count = len(rule.sites)
    risk = rule.asked_risk

    def candidate(kind: type[Estimator], reason: str) -> Candidate:
        return Candidate(make_estimator(kind(), options), reason)

    def score(reason: str) -> Candidate:
        if options.neighbors is not None or site_count <= DENSE_SITES:
            return candidate(Score, reason)
        estimator = make_estimator(Score(), replace(options, neighbors=NEIGHBOURS))
        approximation = f"beyond {DENSE_SITES:,} sites it takes Vecchia's approximation"
        return Candidate(estimator, f"{reason}; {approximation}")

    if options.group_size is not None:
        return [candidate(Composite, "a group size was given")]
    if "likelihood" in options.given():
        return [candidate(Censored, f"the {options.likelihood} likelihood was asked for")]
    if risk is not None and not risk.any_site and model.log_gaussian:
        return [score(f"the risk is the {risk}")]
    if options.neighbors is not None:
        return [score("neighbors were given")]
    if "weights" in options.given():
        return [score("weights were given")]

    if model.fades:
        return [candidate(Composite, "pairs are in closed form, at any number of sites")]
    if site_count <= PRACTICAL_SITES:
        robust = f"it is the most robust, and is practical up to {PRACTICAL_SITES} sites"
        return [candidate(Censored, robust), candidate(Composite, "{objection}")]
    too_many = f"{site_count:,} sites are too many for the full censored likelihood"
    if risk is not None or not model.log_gaussian or needs_sampling:
        return [candidate(Composite, too_many)]
    return [
        score(f"{too_many}, and few values are tied"),
        candidate(Composite, f"{too_many}, and {{objection}}"),
    ]


def shortlist(
    backend: Backend,
    method: str | Estimator,
    options: EstimatorOptions,
    replicates: int,
    model: Process,
    rule: EventRule,
) -> list[Candidate]:
    """Gives the estimators that a fit may use. It refuses what it can before the margins."""
    if method == AUTOMATIC:
        candidates = _automatic(options, model, rule, options.points is not None or replicates > 1)
    else:
        candidates = [Candidate(make_estimator(method, options), "")]
    for estimator, _ in candidates:
        estimator.check(model, rule.risk_for(estimator))
        estimator.check_sites(model, len(rule.sites))
        if replicates > 1 and not estimator.censors:
            raise ValueError(f"replicates apply to censored methods, not the {estimator.name} one")
        if rule.options.decluster is not None and estimator.uses_quiet_rows(model):
            whose = model.title if model.fades else estimator
            raise ValueError(f"the {whose} counts every row: do not decluster, but give a block")
    # The others may yet be passed over.
    candidates[-1].estimator.check_size(backend, len(rule.sites))
    return candidates


def choose(
    backend: Backend,
    candidates: list[Candidate],
    model: Process,
    rule: EventRule,
    values: Standardised,
) -> Selection:
    """Gives the first candidate with no objection to the data, or else the last, and its events."""
    if model.fades:
        check_every_row(values, f"the {model.title}")
    objection = None
    for candidate in candidates:
        estimator = candidate.estimator
        reason = candidate.reason.replace("{objection}", objection or "")
        has_fallback = candidate is not candidates[-1]
        objection = estimator.objection_to_values(values) if has_fallback else None
        if objection is not None:
            continue
        design = estimator.design(model, rule.sites, values.logs.shape[0])
        events, threshold = rule.select(estimator, design, values)
        objection = estimator.objection_to_events(events) if has_fallback else None
        if objection is None:
            break
    estimator.check_size(backend, len(rule.sites), events)
    events, blocks = rule.in_blocks(events)
    if reason:
        reason = f"{estimator.name}, chosen because {reason}"
    return Selection(estimator, reason, events, threshold, blocks)

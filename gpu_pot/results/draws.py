"""Draws of a fit's events, in the data's units, with warnings where they contradict the record."""

from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import work
from ..backends import get_backend
from ..data.margins.fitted import Margins
from ..dependence.names import site_numbers
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..estimators.uncensored import DENSE_SITES, NEIGHBOURS
from ..hints import Seed
from ..probability.effort import kernel_seed, whole_number
from ..processes.risk import Risk, relative_to
from ..simulation.events import draw_logs, sampler_for
from ..simulation.sampler import MOST_DRAWS, Sampler
from .diagnostics.notes import about_draws
from .diagnostics.realism import about_realism
from .levels import Levels, in_time_only
from .record import FitRecord

_UNCHECKED = (
    "draws at these sites were not checked against a record, and those of an r-Pareto process are "
    "often too dry away from their peaks: see what the original fit's draws warn of"
)


def _given_levels(fit: FitRecord, margins: Margins, given: Mapping[Hashable, float]) -> Levels:
    given = dict(given.items())  # a Series iterates over its values
    site_count = len(fit.sites)
    sites = site_numbers(given, site_count, fit.site_names)
    levels = Levels.of(margins, fit.site_names, site_count, sites, list(given.values()))
    levels.refuse_unreachable("fitted upper end")
    return levels


def _on_pareto(levels: Levels | None) -> dict[Hashable, float] | None:
    if levels is None:
        return None
    return dict(zip(levels.sites.tolist(), levels.pareto.tolist(), strict=True))


def checked_against_record(fit: FitRecord, sampler: Sampler, risk: Risk) -> list[str]:
    """Compares the model's events with the record's, once for each fit."""
    if not fit._checks["events"]["logs"]:  # the fit was moved to other sites
        return [] if fit.model.fades else [_UNCHECKED]
    if "realism" not in fit._warnings:
        thresholds = fit._site_thresholds
        assert thresholds is not None  # the risk has just been used for draws
        # Cluster peaks, and rows that came standardised, need not be all the events there were.
        has_every_event = fit.margins.top is not None and not fit.settings["decluster"]
        rate = fit.n_events / fit.settings["rows"] if has_every_event else None
        record = fit._checks.get("record")
        fit._warnings["realism"] = about_realism(
            record, rate, sampler, risk, fit.margins, thresholds
        )
    return fit._warnings["realism"]


def draw_events(
    fit: FitRecord,
    n: int,
    seed: Seed,
    units: str,
    intensity: ArrayLike | None,
    given: Mapping[Hashable, float] | None,
    censored: Mapping[Hashable, float] | None,
    neighbors: int | None,
    backend: str | None,
) -> np.ndarray:
    """Does the work of `Fit.simulate`, which describes the arguments."""
    if units not in ("data", "pareto", "log-pareto"):
        raise ValueError(f"units must be 'data', 'pareto' or 'log-pareto', not {units!r}")
    n = whole_number(n, "n", 0, MOST_DRAWS)
    margins = fit.margins if units == "data" else Margins(units)
    site_count = len(fit.sites)
    risk = relative_to(fit.risk, np.broadcast_to(fit.threshold, site_count))

    laws = fit._margin_model.laws()
    varies = units == "data" and len(laws.shares) > 1
    doubts = []
    if varies and (given is not None or censored is not None):
        raise in_time_only("a given value")
    known = None if given is None else _given_levels(fit, margins, given)
    limits = None if censored is None else _given_levels(fit, margins, censored)
    # A fading model describes every value, so any limit will do for it.
    for levels in (known, None if fit.model.fades else limits):
        if levels is not None:
            doubts += levels.about_threshold(fit._site_thresholds, fit.settings["value_unit"])

    if neighbors is None and site_count > DENSE_SITES and fit.model.has_approximate_draws:
        neighbors = NEIGHBOURS
    engine = get_backend(backend, work=work.of_fields(n, fit.sites, each=3))
    sampler = sampler_for(fit.model, engine, fit.sites, neighbors)
    logs = draw_logs(
        sampler, risk, n, seed, intensity, _on_pareto(known), censored=_on_pareto(limits)
    )
    y = engine.to_host(logs)
    if intensity is not None and np.any(host_numbers(intensity, "intensity") < 1):
        doubts.append("an intensity under 1 is under the threshold, outside the model's range")
    warn(*doubts, *checked_against_record(fit, sampler, risk))

    if margins.kind == "log-pareto":
        return y
    x = np.exp(y)
    warn(*about_draws(margins, y), *margins.about_tails(x))
    if varies:
        generator = np.random.default_rng(kernel_seed(seed))
        return laws.values(y, generator.choice(laws.moments, n, p=laws.shares))
    values = margins.values_at(x)
    if known is not None:
        values[:, known.sites] = known.given  # exactly, without a round trip through the margins
    if limits is not None:
        values[:, limits.sites] = np.minimum(values[:, limits.sites], limits.given)
    return values

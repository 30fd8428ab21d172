"""Exact draws of r-Pareto processes, in log space."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..backends import Backend, deliver, get_backend
from ..backends.batch import Array
from ..backends.hashing import Draws
from ..dependence.coordinates import named_sites
from ..dependence.lags import check_memory
from ..dependence.names import site_numbers
from ..dependence.neighbours import check_neighbours
from ..dependence.sites import Names, check_levels
from ..doubts import warn
from ..memory import refusing_without_memory
from ..probability.bivariate import log_sum
from ..probability.sampling import kernel_seed, whole_number
from ..processes.process import Process, check_model
from ..processes.risk import Risk
from ..processes.risks import make_risk
from .fields import Field, draw_radius, make_field

_MOST_WORK = 1e13  # multiply-adds: several minutes of one core
_ROUND = 1 << 21  # numbers in a round of proposals; fixed, so that every backend draws alike


def by_rejection(
    field: Field,
    n: int,
    propose: Callable[[int], Array],
    what: str,
    remedy: str = "Ask for fewer draws or sites, or use a risk nearer the sum",
) -> Array:
    xp, most = field.backend.xp, max(_ROUND // field.size, 16)
    kept, accepted, tried = [xp.zeros((0, field.size))], 0, 0
    while accepted < n:
        count = min(max(math.ceil((n - accepted) * (tried + 1) / (accepted + 1)), 16), most)
        kept.append(propose(count))
        accepted, tried = accepted + kept[-1].shape[0], tried + count
        # The rate is a hopeful one, so that only a hopeless case is refused.
        needed = (n - accepted) * tried / (accepted + 3 + 2 * math.sqrt(accepted))
        if accepted < tried / 2 and (
            needed * field.work > _MOST_WORK or tried > 1e6 * (accepted + 1)
        ):
            raise ValueError(
                f"rejection sampling for {what} would take too long: {accepted} of {tried:,} "
                f"proposals were accepted. {remedy}"
            )
    return xp.concat(kept)[:n]


def draw_angles(field: Field, risk: Risk, draws: Draws, n: int) -> Array:
    """log(x / r(x)). Proposals are those of a weighted sum that bounds the risk."""
    backend, xp, model = field.backend, field.backend.xp, field.model
    envelope = risk.log_envelope(field.size)
    cumulative = np.cumsum(np.exp(envelope - envelope.max()))
    cumulative, envelope = backend.asarray(cumulative / cumulative[-1]), backend.asarray(envelope)

    def propose(count: int) -> Array:
        residual, to_k = field.residuals(draws, xp.searchsorted(cumulative, draws.uniform(count)))
        y = model.to_log(xp, residual / draw_radius(draws, model.radius_df, count), to_k)
        level = risk.log(backend, y)
        if risk.linear:
            return y - level[:, None]
        chance = level - log_sum(backend, y + envelope)
        if bool(xp.any(chance > 1e-6)):
            raise ValueError("simulation needs a risk that does not fall when a site's value rises")
        return (y - level[:, None])[xp.log(draws.uniform(count)) < chance]

    return by_rejection(field, n, propose, f"the {risk}")


def _draw_given(
    field: Field, risk: Risk, draws: Draws, n: int, at: np.ndarray, logs: np.ndarray
) -> Array:
    """Seen from the first given site, the others fix part of the residual: krige that away."""
    backend, xp, model = field.backend, field.backend.xp, field.model
    k, others = backend.asarray(at[:1], np.int64), backend.asarray(at[1:], np.int64)
    df, to_k = model.radius_df + len(at) - 1, field.to_sites(k)[0]
    known = model.from_log(xp, backend.asarray(logs[1:] - logs[0]), to_k[others])
    stretch, gain = 1.0, xp.zeros((0, field.size))
    if len(at) > 1:
        cov = model.residual_cov(xp, field.to_sites(others), to_k[others], to_k)
        precision = backend.invert(cov[:, others])[0]
        gain = precision @ cov
        if df < math.inf:
            stretch = math.sqrt((model.radius_df + float(xp.sum(known * (precision @ known)))) / df)

    def propose(count: int) -> Array:
        free = field.residuals(draws, xp.broadcast_to(k, (count,)))[0]
        free = free * (stretch / draw_radius(draws, df, count))
        y = model.to_log(xp, free + (known - free[:, others]) @ gain, to_k) + float(logs[0])
        y[:, backend.asarray(at, np.int64)] = backend.asarray(logs)
        return y[risk.log(backend, y) > 0]

    remedy = f"Each draw must also have the {risk} above the threshold: give higher values"
    return by_rejection(field, n, propose, "the given values", remedy)


def field_for_draws(backend: Backend, model: Process, sites: np.ndarray, neighbors: Any) -> Field:
    """Makes the Gaussian field, and warns where `neighbors` makes it approximate."""
    if (neighbors := check_neighbours(neighbors)) is not None:
        warn(f"the draws are approximate: each site depends on {neighbors} neighbours")
    return make_field(backend, check_model(model), sites, neighbors)


def draw_pareto(
    field: Field,
    risk: Risk,
    n: int,
    seed: Any,
    intensity: Any = None,
    given: Any = None,
    names: Names = None,
) -> Array:
    """The logs of n events."""
    backend = field.backend
    draws = Draws(backend, kernel_seed(seed))
    check_memory(backend, 24 * n * field.size, f"{n:,} draws", "ask for fewer at a time")
    with backend.quiet():
        if given is not None:
            if not isinstance(given, Mapping) or not given:
                raise ValueError("given must map at least one site to its value")
            if intensity is not None:
                raise ValueError("give intensity or given, not both")
            logs = np.log(check_levels(list(given.values()), len(given), "a given value"))
            return _draw_given(field, risk, draws, n, site_numbers(given, field.size, names), logs)
        if intensity is None:
            return draw_angles(field, risk, draws, n) - backend.xp.log(draws.uniform(n, 1))
        if np.size(intensity) not in (1, n):
            raise ValueError(f"intensity must be one number, or one for each of the {n} draws")
        size = np.log(check_levels(intensity, n, "intensity"))[:, None]
        return draw_angles(field, risk, draws, n) + backend.asarray(size)


@refusing_without_memory("ask for fewer draws at a time, or give neighbors=30")
def simulate(
    model: Process,
    sites: Any,
    n: int,
    risk: Any = "sum",
    seed: Any = 0,
    log: bool = False,
    *,
    intensity: Any = None,
    given: Mapping[Any, float] | None = None,
    neighbors: int | None = None,
    backend: str | None = None,
) -> Any:
    """n exact events of the r-Pareto process, as (n, I), with r(x) > 1.

    Args:
        risk: "sum", "mean", "max", "min", `Lp`, `WeightedSum`, `Site`, or a function of one event.
        log: Gives log x, which does not underflow where dependence is weak.
        intensity: The value of r(x), for all draws or for each. By default it is unit Pareto.
        given: Maps some sites to their values. The draws are conditional on those, and on r(x) > 1.
        neighbors: Makes the draws approximate, by Vecchia's method, with no I x I array.
    """
    engine, (places, names) = get_backend(backend, sites), named_sites(sites)
    n, risk = whole_number(n, "n", 0, 1 << 40), make_risk(risk, len(places), names)
    field = field_for_draws(engine, model, places, neighbors)
    y = draw_pareto(field, risk, n, seed, intensity, given, names)
    with engine.quiet():
        return deliver(engine, y if log else engine.xp.exp(y), sites)

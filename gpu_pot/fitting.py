"""From data to a fitted model."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from ._version import __version__
from .backends import get_backend
from .data.extremogram import extremogram
from .data.standardising import standardise
from .doubts import warn
from .estimators.choice import choose, shortlist
from .estimators.estimator import EstimatorOptions
from .estimators.selection import EventOptions, EventRule
from .io.reading import as_dataset
from .memory import refusing_without_memory
from .optimise import refits
from .optimise.optimiser import Optimiser, make_optimiser
from .optimise.problem import FitProblem
from .optimise.progress import Progress
from .optimise.starts import from_extremogram
from .optimise.tasks import Runner
from .options import FitOptions, hold_fixed, repeatable_seed
from .processes.brown_resnick import BrownResnick
from .processes.process import Process, check_model
from .results.diagnostics import checks, notes
from .results.diagnostics.realism import record_shares
from .results.fit import Fit
from .uncertainty.covariance import assess


@refusing_without_memory("use the composite method, neighbors, or part of the data")
def fit(
    data: Any,
    sites: Any = None,
    model: Process | None = None,
    method: str = "auto",
    risk: Any = None,
    threshold: Any = None,
    quantile: float | None = None,
    margins: Any = "ranks",
    weights: Any = "w1",
    stderr: str | None = "sandwich",
    fixed: Any = None,
    neighbors: int | None = None,
    seed: Any = 0,
    backend: str | None = None,
    executor: Any = None,
    progress: Any = None,
    *,
    block: Any = None,
    decluster: Any = None,
    likelihood: str = "conditional",
    group_size: int | None = None,
    starts: int = 1,
    points: int | None = None,
    replicates: int = 1,
    jackknife_blocks: int = 20,
    checkpoint: str | os.PathLike[str] | None = None,
    optimiser: str | Optimiser = "quasi-newton",
) -> Fit:
    """Fits an r-Pareto process to the extreme rows of `data`.

    Args:
        data: (time, sites), with NaN for missing: an array, DataFrame, DataArray, or from `read`.
        sites: An (I, k) array, or a DataFrame with lon and lat or x and y, matched by name. A
            DataArray with coordinates, or the result of `read`, needs none.
        model: Values given are starting values. The default is `BrownResnick(Power())`.
        method: "censored", "composite", "score", "spectral", or "auto" to choose and say why.
        risk: As for `simulate`. The default is "max" if the method censors, else "sum".
        threshold: u in r(x / u) > 1 on the Pareto scale: a number, or one for each site.
        quantile: Sets u to this quantile of r(x) instead. By default about 5% of rows are events.
        margins: "ranks", "gpd" or a `GPD`; or "pareto" or "log-pareto" for standardised data.
        weights: For the score: "w1", "w2", or a function of (x, u) that gives w, or w and dw/dx.
        stderr: "sandwich", "jackknife" or None.
        fixed: Names of parameters to hold at the model's values, or a mapping to their values.
        neighbors: Uses Vecchia's approximation for the score or the spectral likelihood.
        executor: A Dask client or a `concurrent.futures` executor, for the independent parts.
        progress: True, False, or a function of a message. By default it shows on a terminal.
        block: For the standard errors, rows that may depend on each other: a number of time steps,
            a duration such as "3d", or a label for each row.
        decluster: Keeps only the peak of exceedances that are at most this far apart in time.
        likelihood: For the censored method: "conditional", "poisson" or "binomial".
        group_size: Sites in each group of the composite method.
        starts: The number of starting values. The best end is kept.
        points: The least mean number of points for each integral of a censored likelihood.
        replicates: Averages this many censored fits with independent shifts.
        jackknife_blocks: The number of parts of the record that the jackknife leaves out in turn.
        checkpoint: A file that records each finished part, so that a repeated call resumes.
    """
    choices = FitOptions(
        method,
        EstimatorOptions(weights, likelihood, neighbors, group_size, points),
        EventOptions(risk, threshold, quantile, block, decluster),
        make_optimiser(optimiser),
        starts, replicates, stderr, jackknife_blocks, repeatable_seed(seed),
    )  # fmt: skip
    model, held = hold_fixed(check_model(BrownResnick() if model is None else model, False), fixed)
    free = tuple(name for name in model.params if name not in held)
    run = [choices.seed, choices.starts, choices.replicates, model.params]
    # With an executor, each worker finds its own backend.
    engine = get_backend(backend, data, sites) if executor is None else get_backend("numpy")
    backend = engine.name if executor is None else backend

    with Progress(progress) as shown:
        data = as_dataset(data, sites)
        rule = EventRule(data, choices.for_events)
        candidates = shortlist(
            engine, method, choices.for_estimator, choices.replicates, model, rule
        )
        shown.begin("margins")
        values = standardise(data, margins, zeros=model.has_zeros)
        shown.begin("selecting events")
        selector = choose(engine, candidates, rule, values)
        events, blocks = selector.events, selector.blocks
        study = FitProblem(
            events,
            blocks[events.row],
            selector.estimator,
            model,
            free,
            choices.optimiser,
            backend,
        )
        study.check_enough_data()

        flat = math.exp(events.log_threshold.mean() - events.risk.log_flat(len(data.sites)))
        pairs = extremogram(values.logs, data.sites, max(flat, 10 if values.from_ranks else 1))
        study = replace(study, model=from_extremogram(model, pairs, data.sites))
        mark = study.fingerprint(run) if checkpoint else ""
        runner = Runner(study, shown, executor, checkpoint, mark)
        found, remarks = refits.best_estimate(
            runner, choices.starts, choices.replicates, choices.seed
        )
        errors = assess(runner, found, choices, values, blocks)

    model = model.replace(**found.params)
    converged, verdict = notes.about_estimate(
        found, model, found.standard_errors(errors.covariance)
    )
    level = selector.threshold
    log_flat_risk = events.risk.log_flat(len(data.sites))
    site_thresholds = level / math.exp(log_flat_risk)
    if threshold is not None or quantile is not None:
        remarks += notes.about_threshold(site_thresholds, values)
    grouped = block is not None or decluster is not None or stderr != "sandwich"
    remarks += notes.about_events(events, study.estimator, values, grouped)
    remarks += notes.about_rounding(model, data.sites, values.rounding)
    converged &= not values.faults
    remarks = [*verdict, *values.faults, *remarks, *errors.notes, *data.notes]
    warn(*remarks)
    own = study.estimator.options
    block = block if block is None or np.ndim(block) == 0 else "labels"
    settings = {
        "weights": own.weights if isinstance(own.weights, str) else "custom",
        "likelihood": own.likelihood,
        "quantile": choices.for_events.quantile,
        "block": None if block is None else str(block),
        "decluster": None if decluster is None else str(decluster),
        "stderr": stderr,
        "seed": choices.seed,
        "description": str(study.estimator),
        "reason": selector.reason,
        "neighbors": study.estimator.options.neighbors,
        "groups": len(events.groups),
        "group_size": events.groups.shape[1],
        "fixed": held,
        "errors": errors.description,
        "degrees_of_freedom": errors.degrees_of_freedom,
        "points": found.points and round(found.points),
        "run": run,
        "rows": data.shape[0],
        "step": None if data._times is None else data._times.step_in_words,
        "missing": values.missing_share,
        "value_unit": data.value_unit,
        "version": __version__,
    }
    kept = {
        "exceedance": checks.exceedance_check(pairs, model),
        "events": checks.largest_events(data, values.logs, events),
        "margins": checks.marginal_check(data, values.margins),
        "given_margins": errors.given_margins,
        "signature": checks.signature(events, study.estimator),
        "log_flat_risk": log_flat_risk,
        "record": record_shares(values, events, site_thresholds),
    }
    return Fit(
        model=model,
        converged=converged,
        n_events=events.extreme_row_count,
        method=study.estimator.name,
        risk=events.risk,
        threshold=float(level[0]) if np.ptp(level) == 0 else level.copy(),
        notes=tuple(remarks),
        sites=data.sites.copy(),
        site_names=data.names,
        distance_unit=data.distance_unit,
        margins=values.margins,
        settings=settings,
        _estimate=found,
        _covariance=errors.covariance,
        _checks=kept,
        _study=study,
    )

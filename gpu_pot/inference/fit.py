"""From data to a fitted model."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._version import __version__
from ..backends import get_backend
from ..data import events as selecting
from ..data.dataset import Dataset
from ..data.extremogram import extremogram
from ..data.margins import standardise
from ..data.reading import as_dataset
from ..data.times import clock
from ..models.processes import BrownResnick, Model, check_model
from ..models.risks import make_risk
from ..probability.cdf import AccuracyWarning
from ..probability.sampling import kernel_seed, whole_number
from . import checks, notes, refits, selection
from .estimate import Study
from .methods import METHODS, Method, censoring_is_slow, count_integrals
from .progress import Progress
from .result import Fit, standard_errors
from .starts import from_extremogram
from .tasks import Runner


def _hold_fixed(model: Model, fixed: Any) -> tuple[Model, list[str]]:
    if isinstance(fixed, Mapping):
        model = model.replace(**fixed)
    names = [] if fixed is None else [fixed] if isinstance(fixed, str) else list(fixed)
    model.check_names(names)
    for name in names:
        if model.params[name] is None:
            raise ValueError(f"{name} is fixed but has no value: give fixed={{{name!r}: value}}")
    if "ratio" in names and model.params["ratio"] == 1 and "angle" not in names:
        return model.replace(angle=model.params["angle"] or 0.0), [
            *names,
            "angle",
        ]  # it has no effect
    return model, names


def _time_blocks(data: Dataset, block: Any) -> np.ndarray:
    """A number for each row. Rows that share one may depend on each other."""
    rows = data.shape[0]
    if block is None:
        return np.arange(rows)
    if np.ndim(block) == 0:
        time, span = clock(data._times, rows, block, "block")
        return (time // span).astype(np.int64)
    if np.shape(block) != (rows,):
        raise ValueError(
            f"block must have a label for each of the {rows} rows, not shape {np.shape(block)}"
        )
    _, first, which = np.unique(np.asarray(block), return_index=True, return_inverse=True)
    return first[which]


def _check_enough(study: Study) -> int:
    """Returns the number of blocks of time that hold events."""
    events, free = study.events, len(study.free)
    least = max(refits.LEAST_EVENTS, free + 2)
    if events.count < least:
        raise ValueError(
            f"there are too few events: {events.count}, and a fit needs {least}. Lower the threshold"
        )
    blocks = len(np.unique(study.blocks[events.level > 0]))
    if blocks < free + 2:
        raise ValueError(
            f"the events fall in {blocks} blocks of time, which is too few: shorten the block"
        )
    pairs = math.comb(len(events.sites), 2)
    if (count := len(set(study.free) & set(study.model.variogram.ranges))) > pairs:
        raise ValueError(
            f"{len(events.sites)} sites cannot identify {count} variogram parameters: fix {count - pairs}"
        )
    return blocks


def fit(
    data: Any,
    sites: Any = None,
    model: Model | None = None,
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
) -> Fit:
    """Fits an r-Pareto process to the extreme rows of `data`.

    Args:
        data: (time, sites): an array, a DataFrame, a DataArray, or what `read` gives. NaN is missing.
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
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if stderr not in ("sandwich", "jackknife", None):
        raise ValueError(f"stderr must be 'sandwich', 'jackknife' or None, not {stderr!r}")
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if decluster is not None and likelihood != "conditional":
        raise ValueError(
            f"the {likelihood} likelihood counts every row, so it cannot be declustered"
        )
    if group_size is not None and method not in ("auto", "composite"):
        raise ValueError(f"group_size applies to the composite method, not the {method} one")
    if quantile is not None:
        selecting.quantile_level(np.zeros(1), quantile)
    starts, replicates = (
        whole_number(starts, "starts", 1, 1000),
        whole_number(replicates, "replicates", 1, 10000),
    )
    parts = whole_number(jackknife_blocks, "jackknife_blocks", 2, 10000)
    neighbors = None if neighbors is None else whole_number(neighbors, "neighbors", 1, 500)
    group_size = None if group_size is None else whole_number(group_size, "group_size", 2, 200)
    points = None if points is None else whole_number(points, "points", 1, 1 << 22)
    model, held = _hold_fixed(check_model(BrownResnick() if model is None else model, False), fixed)
    if seed is None or isinstance(seed, np.random.Generator):
        seed = kernel_seed(seed)
    run = [whole_number(seed, "seed", 0, 1 << 128), starts, replicates, model.params]
    engine = get_backend(backend, data, sites) if executor is None else get_backend("numpy")

    with Progress(progress) as shown:
        data = as_dataset(data, sites)
        rows, count = data.shape
        thresholds = None if threshold is None else selection.site_thresholds(threshold, data)
        blocks = _time_blocks(data, block)
        runs = None if decluster is None else clock(data._times, rows, decluster, "decluster")
        risk = None if risk is None else make_risk(risk, count, data.names)

        def settle(name: str, reason: str) -> tuple[Method, Any, str]:
            chosen = Method(name, weights, neighbors, likelihood)
            if reason:
                chosen, more = selection.with_neighbours(chosen, count)
                reason = f"{name}, chosen because {reason}{more}"
            own = risk or make_risk("max" if chosen.censors else "sum", count)
            chosen.check(model, own)
            chosen.check_size(engine, count)
            return chosen, own, reason

        known = (
            (method, "")
            if method != "auto"
            else selection.implied_method(
                Method(method, weights, neighbors, likelihood), model, risk, group_size
            )
        )
        if known:
            settle(*known)  # refuses before the margins take their time
        shown.begin("margins")
        logs, fitted_margins, tied = standardise(data, margins)
        chosen, own_risk, reason = settle(
            *(known or selection.automatic_method(model, risk, logs, tied))
        )
        shown.begin("selecting events")
        rule = (own_risk, thresholds, quantile, group_size, fitted_margins.top is not None)
        events = selection.choose_events(data, logs, chosen, *rule)
        if not known and chosen.name == "censored" and censoring_is_slow(events):
            chosen, _, reason = settle(
                "composite", "the gaps have too many patterns for the full censored likelihood"
            )
            events = selection.choose_events(data, logs, chosen, *rule)
        if runs is not None:
            events = selecting.decluster(events, *runs)
        if chosen.name == "censored":
            chosen.check_size(engine, count, count_integrals(events))
        if not chosen.censors and (points is not None or replicates > 1):
            raise ValueError(
                f"points and replicates apply to censored likelihoods, not the {chosen.name} method"
            )

        free = tuple(name for name in model.params if name not in held)
        study = Study(
            events,
            blocks[events.row],
            chosen,
            model,
            free,
            points,
            engine.name if executor is None else backend,
        )
        n_blocks = _check_enough(study)
        flat = math.exp(events.log_threshold.mean() - own_risk.log_flat(count))
        pairs = extremogram(
            logs, data.sites, max(flat, 10) if fitted_margins.top is not None else max(flat, 1)
        )
        study = replace(study, model=from_extremogram(model, pairs, data.sites))

        runner = Runner(
            study,
            shown,
            executor,
            checkpoint,
            refits.fingerprint(study, *run) if checkpoint else "",
        )
        found, remarks = refits.best_of_starts(runner, study, starts, kernel_seed(seed))
        if replicates > 1:
            found = refits.average_replicates(runner, study, found, replicates)
        covariance, freedom = (
            None if stderr is None else found.covariance,
            n_blocks - len(found.names),
        )
        errors = (
            ""
            if stderr is None
            else "sandwich" + f", over {n_blocks:,} blocks of time" * (block is not None)
        )
        if stderr == "jackknife" and found.names and found.definite:
            matrix, parts = refits.jackknife(runner, study, found, parts)
            covariance, freedom, errors = (
                matrix.tolist(),
                parts - 1,
                f"jackknife, over {parts} parts of the record",
            )

    model = model.replace(**found.params)
    converged, verdict = notes.about_estimate(found, model, standard_errors(found, covariance))
    grouped = block is not None or decluster is not None or stderr != "sandwich"
    remarks = [
        *verdict,
        *remarks,
        *notes.about_events(events, chosen, tied, rows, grouped),
        *data.notes,
    ]
    for remark in remarks:
        warnings.warn(remark, AccuracyWarning, stacklevel=2)
    settings = {
        "description": str(chosen),
        "reason": reason,
        "weights": weights if isinstance(weights, str) else "custom",
        "neighbors": chosen.neighbors,
        "likelihood": likelihood,
        "groups": len(events.groups),
        "group_size": events.groups.shape[1],
        "quantile": None if quantile is None else float(quantile),
        "fixed": held,
        "block": None if block is None else str(block) if np.ndim(block) == 0 else "labels",
        "decluster": None if decluster is None else str(decluster),
        "stderr": stderr,
        "errors": errors,
        "degrees_of_freedom": freedom,
        "points": found.points and round(found.points),
        "run": run,
        "seed": run[0],
        "rows": rows,
        "missing": sum(int(np.isnan(y).sum()) for _, y in logs.rows()) / (rows * count),
        "value_unit": data.value_unit,
        "version": __version__,
    }
    kept = {
        "exceedance": checks.exceedance_check(pairs, model),
        "events": checks.largest_events(data, logs, events),
        "margins": checks.marginal_check(data, fitted_margins),
    }
    level = np.exp(events.log_threshold) if thresholds is None else np.array(thresholds)
    return Fit(
        model=model,
        converged=converged,
        n_events=events.count,
        method=chosen.name,
        risk=own_risk,
        threshold=float(level[0]) if np.ptp(level) == 0 else level,
        notes=tuple(remarks),
        sites=data.sites,
        site_names=data.names,
        distance_unit=data.distance_unit,
        margins=fitted_margins,
        settings=settings,
        _estimate=found,
        _covariance=covariance,
        _checks=kept,
        _study=study,
    )

"""The fading models and the choice among models, on simulated records and on real ones.

python -m bench.fading coverage|alarms|choice|records [--replicates N] [--workers N]
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd

import gpu_pot as gp
from tests.truth import DATA

from . import studies
from .common import grid, markdown

FIFTY_SITES = np.random.default_rng(1).uniform(0, 100, (50, 2))
# Scales at which a site passes its 1-in-20 level with a chance near 0.35, given that another does.
TRUTHS = {
    "max-stable": gp.BrownResnick(gp.Power(28, 1)),
    "r-Pareto": gp.BrownResnick(gp.Power(28, 1)),
    "inverted": gp.InvertedBrownResnick(gp.Power(105, 1)),
    "Gaussian": gp.GaussianCopula(gp.Power(110, 1)),
}
# The level of each fit, and the higher one at which it is judged.
LEVELS = {
    "snowdonia_rain": (20, 400),
    "colorado_rain": (50, 600),
    "trentino_rain": (100, 1200),
    "aus_heat": (25, 500),
}
COVERAGE_CASES = [("inverted", "composite"), ("Gaussian", "composite"), ("Gaussian", "censored")]


def draw(name: str, sites: np.ndarray, rows: int, seed: int) -> np.ndarray:
    simulate = gp.simulate_max_stable if name == "max-stable" else gp.simulate
    return simulate(TRUTHS[name], sites, rows, seed=seed)


def covers(name: str, method: str, seed: int) -> dict[str, bool]:
    truth, sites = TRUTHS[name], grid(4, 3)
    effort = {"points": 50} if method == "censored" else {}
    rows = 2000 if method == "censored" else 5000
    fit = gp.fit(
        draw(name, sites, rows, seed), sites, type(truth)(), method, threshold=20, **effort
    )
    return {key: bool(low < truth.params[key] < high) for key, (low, high) in fit.confint().items()}


def coverage(options: argparse.Namespace) -> list[dict]:
    """Gives the per cent of 95% intervals that cover, with rank margins at 12 sites."""
    seeds = range(options.replicates)
    tasks = [(*case, seed) for case in COVERAGE_CASES for seed in seeds]
    done = studies.run("fading-coverage", covers, tasks, options)
    return [
        {"model": name, "method": method}
        | (100 * pd.DataFrame([done[name, method, seed] for seed in seeds]).mean()).to_dict()
        for name, method in COVERAGE_CASES
    ]


def warns(name: str, seed: int) -> bool:
    sites = FIFTY_SITES[:15]
    notes = gp.fit(draw(name, sites, 5000, seed), sites, stderr=None, points=100).notes
    return any("fades" in note or "contradicts" in note for note in notes)


def alarms(options: argparse.Namespace) -> list[dict]:
    """Gives the per cent of Brown-Resnick fits that the check by level warns of."""
    seeds = range(options.replicates)
    done = studies.run("fading-alarms", warns, list(itertools.product(TRUTHS, seeds)), options)
    return [{"truth": n, "warned %": 100 * np.mean([done[n, s] for s in seeds])} for n in TRUTHS]


def chosen(name: str, seed: int) -> str:
    x = draw(name, FIFTY_SITES, 5000, 1000 + seed)
    # The final fit has no part in the choice, so it is the quickest one.
    return type(gp.fit(x, FIFTY_SITES, "auto", "composite", stderr=None).model).__name__


def choice(options: argparse.Namespace) -> list[dict]:
    """Counts the models that "auto" picks, with 5,000 rows at 50 sites."""
    seeds = range(options.replicates)
    done = studies.run("fading-choice", chosen, list(itertools.product(TRUTHS, seeds)), options)
    kinds = ("BrownResnick", "InvertedBrownResnick", "GaussianCopula")
    return [
        {"truth": name} | {kind: sum(done[name, seed] == kind for seed in seeds) for kind in kinds}
        for name in TRUTHS
    ]


def over_observed(fit: gp.Fit, values: np.ndarray, level: float) -> float:
    """Gives the fitted chance of joint exceedance over the record's, pooled over all pairs."""
    seen = ~np.isnan(values)
    above = 1.0 * (
        pd.DataFrame(values).rank().to_numpy() > (seen.sum(axis=0) + 1) * (1 - 1 / level)
    )
    apart = ~np.eye(len(fit.sites), dtype=bool)
    chances = fit.model.exceedance_between(fit.sites[:, None], fit.sites[None], level)
    return float((chances * (above.T @ seen))[apart].sum() / (above.T @ above)[apart].sum())


def draws_over_record(fit: gp.Fit, values: np.ndarray) -> dict[str, float]:
    """Sets the draws' event rate, wet share and area means beside those of the record's events."""
    thresholds = np.broadcast_to(fit.threshold, len(fit.sites))
    is_event = np.any(values > fit.margins.from_pareto(thresholds), axis=1)
    drawn, observed = fit.simulate(20_000), values[is_event]
    rate = fit.probability(thresholds, units="pareto").value
    ratios = {
        "event rate": rate / is_event.mean(),
        "wet share": np.mean(drawn > 0.1) / (np.sum(observed > 0.1) / np.isfinite(observed).sum()),
    }
    for quantile in (0.9, 0.99):
        means = (np.quantile(np.nanmean(each, axis=1), quantile) for each in (drawn, observed))
        ratios[f"area mean, {quantile}"] = next(means) / next(means)
    return ratios


def records(options: argparse.Namespace) -> list[dict]:
    """Judges the default fit and "auto" on the real records."""
    rows = []
    for name, (low, high) in LEVELS.items():
        data = gp.read(DATA / name / "values.csv", DATA / name / "sites.csv")
        for model, threshold in ((None, None), ("auto", low), ("auto", None)):
            start = time.perf_counter()
            fit = gp.fit(data, model=model, threshold=threshold)
            row = {"data": name, "model": type(fit.model).__name__, "threshold": threshold}
            row["seconds"] = time.perf_counter() - start
            row["fitted / observed"] = over_observed(fit, data.values, high)
            row["warns"] = any("fades" in note or "contradicts" in note for note in fit.notes)
            rows.append(row | draws_over_record(fit, data.values))
    return rows


def main() -> None:
    parts = {study.__name__: study for study in (coverage, alarms, choice, records)}
    parser = studies.parser(__doc__, 100)
    parser.add_argument("study", choices=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gp.AccuracyWarning)
    print(markdown(parts[options.study](options)))


if __name__ == "__main__":
    main()

"""Answers in years, on simulated records whose storms span steps and on real ones.

python -m bench.answers coverage|rates|stations|events [--replicates N] [--workers N]
"""

import argparse
import functools
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import gpu_pot as gp
from gpu_pot.data.dataset import Dataset
from tests.truth import DATA

from . import studies
from .common import grid, in_child, markdown

SITES = pd.DataFrame(grid(4, 3), columns=["x", "y"]).assign(height=lambda t: (t.x + t.y) / 200)
PLACES = SITES[["x", "y"]].to_numpy()
STEPS_PER_YEAR = 180
YEARS = 30
TRUTH_YEARS = 20_000  # of the one long record in which the true answers are counted
SCALES = 6 * np.exp(0.5 * SITES.height.to_numpy())
WET_SHARE = 0.5
SHAPE = 0.1
MODELS = {
    "Gaussian": gp.GaussianCopula(gp.Power(200, 1)),
    "inverted": gp.InvertedBrownResnick(gp.Power(200, 1)),
    "Brown-Resnick": gp.BrownResnick(gp.Power(50, 1)),
}
POOLED = gp.GPD(threshold="~ height", scale="~ height")
# How many sites must pass, and the period in years of each one's level.
JOINT_EVENTS = {"any": (1, 50), "at least 4": (4, 5), "all": (len(SITES), 0.5)}
REAL_STEPS_PER_YEAR = {"colorado_rain": None, "trentino_rain": None, "snowdonia_rain": 180}
LEAST_COUNT = 20


def chances_above(name: str, steps: int, seed: int) -> np.ndarray:
    """Draws uniform values whose steps each follow the model, and depend on the step before."""
    model = MODELS[name]
    if name == "Gaussian":
        innovations = stats.norm.isf(1 / gp.simulate(model, PLACES, steps + 50, seed=seed))
        return stats.norm.sf(signal.lfilter([0.6], [1, -0.8], innovations, axis=0)[50:])
    if name == "inverted":
        # Each step repeats the last one half of the time.
        is_new = np.random.default_rng(seed).random(steps) < 0.5
        return 1 / gp.simulate(model, PLACES, steps + 1, seed=seed)[np.cumsum(is_new)]
    # The larger of half the last step and half a new one is max-stable again.
    z = gp.simulate_max_stable(model, PLACES, steps + 40, seed=seed) / 2
    for lag in (1, 2, 4, 8, 16):
        z[lag:] = np.maximum(z[lag:], z[:-lag] / 2**lag)
    return -np.expm1(-1 / z[40:])


def rain_at(chances: np.ndarray | float) -> np.ndarray:
    return SCALES * stats.genpareto.isf(np.minimum(chances / WET_SHARE, 1), SHAPE)


def true_levels(years: float) -> np.ndarray:
    return rain_at(1 / (years * STEPS_PER_YEAR))


def count(is_event: np.ndarray, storms: bool) -> int:
    return int(np.sum(is_event[1:] & ~is_event[:-1]) if storms else is_event.sum())


def level_of_period(series: np.ndarray, years: float, storms: bool) -> float:
    """Gives the level that the long record passes once in so many years, by bisection."""
    low, high = np.quantile(series, [0.99, 1])
    for _ in range(20):
        middle = (low + high) / 2
        is_too_low = count(series > middle, storms) > TRUTH_YEARS / years
        low, high = (middle, high) if is_too_low else (low, middle)
    return float(low)


def true_answers(name: str) -> dict[str, float]:
    """Counts the answers in one very long record."""
    rain = rain_at(chances_above(name, TRUTH_YEARS * STEPS_PER_YEAR, seed=10**6))
    answers = {"site": level_of_period(rain[:, 0] / SCALES[0], 10, storms=True)}
    for storms in (False, True):
        answers[f"mean {storms}"] = level_of_period(rain.mean(axis=1), 10, storms)
        for event, (k, years) in JOINT_EVENTS.items():
            is_event = np.sum(rain > true_levels(years), axis=1) >= k
            answers[f"{event} {storms}"] = TRUTH_YEARS / count(is_event, storms)
    return answers


def share_covered(table: pd.DataFrame, truth: np.ndarray | float) -> float:
    return float(np.mean((table.low <= truth) & (truth <= table.high)))


def covers(truths: dict[str, dict[str, float]], name: str, seed: int) -> dict[str, float]:
    """Asks every question of one record. The fit is not told that storms span steps."""
    truth = truths[name]
    rain = rain_at(chances_above(name, YEARS * STEPS_PER_YEAR, seed))
    options = {"method": "composite", "steps_per_year": STEPS_PER_YEAR}
    fit = gp.fit(rain, SITES, type(MODELS[name])(), margins="gpd", **options)
    pooled = gp.fit(rain, SITES, type(MODELS[name])(), margins=POOLED, **options)
    covered = {
        "10-year level": share_covered(fit.return_levels(10), true_levels(10)),
        "100-year level": share_covered(fit.return_levels(100), true_levels(100)),
        "100-year level, pooled": share_covered(pooled.return_levels(100), true_levels(100)),
        "10-year level, storms": share_covered(
            fit.return_levels(10, storms=True), SCALES * truth["site"]
        ),
    }
    for storms in (False, True):
        counted = ", storms" * storms
        for event, (k, years) in JOINT_EVENTS.items():
            period = fit.return_period(true_levels(years), k, storms=storms)
            covered[event + counted] = period.low <= truth[f"{event} {storms}"] <= period.high
        period = fit.return_period(truth[f"mean {storms}"], "mean", storms=storms)
        covered["mean" + counted] = period.low <= 10 <= period.high
    covered["10-year mean"] = share_covered(fit.mean_levels(10), truth["mean False"])
    period = pooled.return_period(true_levels(5), 4)
    covered["at least 4, pooled"] = period.low <= truth["at least 4 False"] <= period.high
    return {question: float(share) for question, share in covered.items()}


def coverage(options: argparse.Namespace) -> list[dict]:
    """Gives the per cent of 95% intervals that cover, for 30 years at 12 sites."""
    truths = studies.run("answers-truth", true_answers, [(name,) for name in MODELS], options)
    work = functools.partial(covers, {name: truths[name,] for name in MODELS})
    seeds = range(options.replicates)
    tasks = [(name, seed) for seed in seeds for name in MODELS]
    done = studies.run("answers-coverage", work, tasks, options)
    table = {name: pd.DataFrame([done[name, seed] for seed in seeds]).mean() for name in MODELS}
    return (100 * pd.DataFrame(table)).reset_index(names="answer").to_dict("records")


def read_record(name: str) -> Dataset:
    return gp.read(DATA / name / "values.csv", DATA / name / "sites.csv")


def fit_record(name: str) -> gp.Fit:
    steps = REAL_STEPS_PER_YEAR[name]
    return gp.fit(read_record(name), model="auto", margins="gpd", steps_per_year=steps)


def rates(options: argparse.Namespace) -> list[dict]:
    """Sets each event that a record has 20 times beside the model's count, and an event set's."""
    rows = []
    for name in REAL_STEPS_PER_YEAR:
        fit = fit_record(name)
        events = fit.event_set(2000).value.to_numpy()
        for years, of in itertools.product((0.7, 1, 2, 5, 20), ("any", 3, 5, 10, 20, "mean")):
            if of == "mean":
                levels = fit.mean_levels(years).value.item()
                in_set = np.sum(events.mean(axis=1) > levels)
            else:
                levels = fit.return_levels(years).value.to_numpy()
                in_set = np.sum(np.sum(events > levels, axis=1) >= (1 if of == "any" else of))
            period = fit.return_period(levels, of)
            if period.observed >= LEAST_COUNT:
                ratio = period.expected / period.observed
                rows.append(
                    {"record": name, "levels (years)": years, "of": of, "observed": period.observed}
                    | {"model / record": ratio, "set / model": in_set / 2000 / period.rate}
                )
    return rows


def passes_when_left_out(station: int) -> dict[str, float]:
    """Predicts one Colorado station's 1-year level from the others, and counts its passes."""
    sites = pd.read_csv(DATA / "colorado_rain" / "sites.csv")
    values = pd.read_csv(DATA / "colorado_rain" / "values.csv", index_col=0, parse_dates=True)
    name = sites.site[station]
    formula = "~ elev_m + s(lon, lat)"
    margins = gp.GPD(threshold=formula, scale=formula)
    others = (values.drop(columns=name), sites.drop(index=station))
    fit = gp.fit(*others, gp.GaussianCopula(), "composite", margins=margins)
    level = fit.at(sites.loc[[station]]).return_levels(1).iloc[0]
    record = values[name].dropna()
    own_level = record.quantile(1 - 1 / fit.steps_per_year)
    return {
        "passes": float(np.sum(record > level.value)),
        "years": len(record) / fit.steps_per_year,
        "error": float(level.value / own_level - 1),
        "covered": float(level.low <= own_level <= level.high),
    }


def stations(options: argparse.Namespace) -> list[dict]:
    """Leaves out each Colorado station in turn."""
    tasks = [(station,) for station in range(len(read_record("colorado_rain").sites))]
    done = pd.DataFrame(
        studies.run("answers-stations", passes_when_left_out, tasks, options).values()
    )
    spread = (done.passes / done.years).quantile([0, 0.1, 0.5, 0.9, 1])
    return [
        {"passes a year": done.passes.sum() / done.years.sum()}
        | {f"quantile {share:g}": rate for share, rate in spread.items()}
        | {"rms error of level %": 100 * np.sqrt(np.mean(done.error**2))}
        | {"covered %": 100 * done.covered.mean()}
    ]


EVENT_SET = """
import tempfile
model = gp.{model}(gp.Power({scale}, 1))
sites = grid(10, 10)
rain = 10 * gp.simulate(model, sites, 3650, log=True)
fit = gp.fit(rain, sites, model, "composite", margins="gpd", fixed=model.params, steps_per_year=365)
with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    out["events"] = {count}
    out["seconds"] = time.perf_counter() - start
"""


def events(options: argparse.Namespace) -> list[dict]:
    """Times 10,000 years of 365 steps at 100 sites, each in a process of its own."""
    scales = {"BrownResnick": 30, "GaussianCopula": 110, "InvertedBrownResnick": 105}
    ways = {
        "memory": "fit.event_set(10_000).sizes['event']",
        "NetCDF": "fit.write_event_set(folder + '/events.nc', 10_000)['events']",
    }
    return [
        {"model": model, "to": way}
        | in_child(EVENT_SET.format(model=model, scale=scale, count=code))
        for model, scale in scales.items()
        for way, code in ways.items()
    ]


def main() -> None:
    parts = {study.__name__: study for study in (coverage, rates, stations, events)}
    parser = studies.parser(__doc__, 100)
    parser.add_argument("study", choices=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gp.AccuracyWarning)
    print(markdown(parts[options.study](options)))


if __name__ == "__main__":
    main()

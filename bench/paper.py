"""The simulation study of de Fondeville and Davison: python -m bench.paper

Table 1 fits exact Pareto events, and Table 2 fits max-stable fields. Each replicate takes the top
1% of 10,000 draws. An efficiency is the spectral likelihood's root mean square error over the
estimator's, in per cent. Interrupt it at any time: it resumes where it stopped.
"""

import itertools
import time
import warnings
from typing import Any

import numpy as np
from scipy.special import logsumexp

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.models.fields import make_field
from gpu_pot.models.max_stable import draw_max_stable

from . import studies
from .common import grid, markdown

GRIDS, KAPPAS, TAU = ((10, 10), (20, 10), (20, 15)), (0.5, 1.0, 1.3, 1.8), 2.5
DRAWS, EVENTS = 10_000, 100
ESTIMATORS: dict[str, dict[str, Any]] = {
    "spectral": {"method": "spectral"},
    "censored": {"method": "censored", "points": 100},
    "w1": {"method": "score"},
    "w2": {"method": "score", "weights": "w2"},
}
# The paper's figures. For each grid and each kappa: censored, w1, w2.
PRINTED = {
    (
        1,
        "kappa",
    ): "53 45 42, 10 31 12, 5 37 12; 67 49 49, 10 24 14, 5 33 12; 67 44 44, 11 29 17, 4 23 9",
    (
        1,
        "tau",
    ): "52 55 54, 19 58 40, 10 58 36; 41 78 76, 17 69 61, 9 64 37; 38 66 67, 17 78 65, 7 58 29",
    (2, "kappa"): "154 111 81, 473 183 108, 196 170 105; 172 122 95, 413 150 114, 309 181 137, "
    "144 168 122; 142 119 99, 369 133 110, 314 170 140, 163 173 137",
    (2, "tau"): "107 127 116, 262 38 35, 109 231 452; 105 133 119, 206 94 80, 315 66 53, "
    "105 336 261; 104 138 126, 173 102 90, 290 92 46, 103 211 144",
}
PRINTED_SECONDS = ("4, 135, 5", "9, 487, 10", "14, 1214, 18")  # means over kappa


def top_max_stable(model: Any, sites: np.ndarray, seed: int) -> np.ndarray:
    """The logs of those of 10,000 exact max-stable fields that can be in the top 1%.

    A field is the larger of two independent ones: that of its functions which pass a level
    somewhere, which are few, and that of the rest, which stays below the level. So the second is
    needed only where the first leaves the row a chance.
    """
    level, rng = 40.0, np.random.default_rng(seed)
    rows = rng.integers(DRAWS, size=rng.poisson(DRAWS * len(sites) / level))
    functions = np.log(level) + gp.simulate(model, sites, len(rows), seed=rng, log=True)
    passing, y = functions.max(axis=1) > np.log(level), np.full((DRAWS, len(sites)), -np.inf)
    np.maximum.at(y, rows[passing], functions[passing])
    sums, tops = logsumexp(y, axis=1), y.max(axis=1)
    most = logsumexp(np.maximum(y, np.log(level)), axis=1)
    chosen = (most >= np.sort(sums)[-EVENTS - 1]) | (tops >= np.sort(tops)[-EVENTS - 1])
    assert np.sort(tops)[-EVENTS - 1] > np.log(level)
    field = make_field(get_backend("numpy"), model, sites, None)
    return np.maximum(y[chosen], draw_max_stable(field, int(chosen.sum()), rng, np.log(level)))


def replicate(table: int, shape: int, kappa: float, number: int) -> dict[str, list[float]]:
    """For each estimator: kappa, tau, seconds, and whether it converged."""
    sites, model = grid(*GRIDS[shape]), gp.BrownResnick(gp.Power(TAU * 2 ** (1 / kappa), kappa))
    seed, found = int(f"{table}{shape}{10 * kappa:02.0f}{number}"), {}
    y = (
        gp.simulate(model, sites, DRAWS, seed=seed, log=True)
        if table == 1
        else top_max_stable(model, sites, seed)
    )
    for name, options in ESTIMATORS.items():
        risk = y.max(axis=1) if name == "censored" else logsumexp(y, axis=1)
        threshold, start = np.sort(risk)[-EVENTS - 1] + 1e-9, time.perf_counter()
        fit = gp.fit(
            y[risk > threshold],
            sites,
            threshold=np.exp(threshold),
            margins="log-pareto",
            seed=seed,
            **options,
        )
        tau = fit.params["scale"] / 2 ** (1 / fit.params["shape"])
        found[name] = [fit.params["shape"], tau, time.perf_counter() - start, fit.converged]
    return found


def efficiencies(results: list[dict[str, list[float]]], column: int, truth: float) -> list[str]:
    """With 95% intervals from resampling the replicates."""
    squares = {
        name: (np.array([r[name][column] for r in results]) - truth) ** 2 for name in ESTIMATORS
    }
    picks, cells = np.random.default_rng(0).integers(len(results), size=(2000, len(results))), []
    for name in list(ESTIMATORS)[1:]:
        ratios = 100 * np.sqrt(
            squares["spectral"][picks].mean(axis=1) / squares[name][picks].mean(axis=1)
        )
        value = 100 * np.sqrt(squares["spectral"].mean() / squares[name].mean())
        cells.append("{:.0f} ({:.0f}-{:.0f})".format(value, *np.quantile(ratios, [0.025, 0.975])))
    return cells


def print_tables(done: dict[Any, Any]) -> None:
    def results(*key: Any) -> list[Any]:
        return [found for task, found in done.items() if task[: len(key)] == key]

    for (table, parameter), printed in PRINTED.items():
        rows = []
        for shape, (k, kappa) in itertools.product(range(3), enumerate(KAPPAS)):
            if own := results(table, shape, kappa):
                cells = efficiencies(own, *((0, kappa) if parameter == "kappa" else (1, TAU)))
                theirs = [*printed.split(";")[shape].split(","), "- - -"][k].split()
                row = {
                    "grid": "{} x {}".format(*GRIDS[shape]),
                    "kappa": kappa,
                    "replicates": len(own),
                }
                for name, cell, their in zip(list(ESTIMATORS)[1:], cells, theirs, strict=True):
                    row |= {name: cell, f"{name}, printed": their}
                rows.append(
                    row | {"not converged": sum(not r[n][3] for r in own for n in ESTIMATORS)}
                )
        print(f"\nTable {table}, {parameter}\n\n{markdown(rows)}")


def print_times() -> None:
    """One data set for each kappa of the paper's table, fitted here and now."""
    rows = []
    for shape, printed in enumerate(PRINTED_SECONDS):
        own = [replicate(1, shape, kappa, 0) for kappa in KAPPAS[:3]]
        seconds = {n: np.mean([r[n][2] for r in own]) for n in ("spectral", "censored", "w1")}
        rows.append({"grid": "{} x {}".format(*GRIDS[shape]), **seconds, "printed": printed})
    print(f"\nSeconds for a fit\n\n{markdown(rows)}")


def florida(
    risk: float, scale: float, shape: float, angle: float, ratio: float
) -> list[dict[str, Any]]:
    """The paper's analysis, on 59 events drawn from its estimates: its data is not public."""
    sites, truth = (
        grid(60, 60, 118),
        gp.BrownResnick(gp.Anisotropic(gp.Power(scale, shape), angle, ratio)),
    )
    y, start = gp.simulate(truth, sites, 59, gp.Lp(risk), log=True), time.perf_counter()
    blank = truth.replace(**dict.fromkeys(truth.params))
    fit = gp.fit(y, sites, blank, "score", gp.Lp(risk), 1, margins="log-pareto", stderr="jackknife")
    errors = np.sqrt(np.diag(fit.covariance))
    cells = {
        name: f"{value:.3f} ({error:.3f})"
        for (name, value), error in zip(fit.params.items(), errors, strict=True)
    }
    label, seconds = f"Lp({risk:g})", time.perf_counter() - start
    return [
        {"risk": label, "": "drawn from", **truth.params},
        {"risk": label, "": "fitted", **cells, "seconds": seconds},
    ]


def main() -> None:
    parser = studies.parser(__doc__, 100)
    parser.add_argument("--large", type=int, default=100, help="replicates on the two larger grids")
    parser.add_argument("--skip-florida", action="store_true")
    options = parser.parse_args()
    # The larger grids take turns, so that an interrupted run leaves them equal numbers.
    sets = [(0, n) for n in range(options.replicates)]
    sets += [(shape, n) for n in range(options.large) for shape in (1, 2)]
    tasks = [(t, shape, k, n) for shape, n in sets for t in (1, 2) for k in KAPPAS]
    print_tables(studies.run("paper", replicate, tasks, options))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        print_times()
    if not options.skip_florida:
        # The second row of the paper's Table 3, in the equivalent form with a ratio above 1.
        truths = [
            (0.114, 25.63, 0.814, -0.009, 1.059),
            (20, 3.54 / 0.94, 0.955, np.pi / 2 - 0.316, 1 / 0.94),
        ]
        fits = studies.run("florida", florida, truths, options)
        print(f"\nFlorida\n\n{markdown([row for rows in fits.values() for row in rows])}")


if __name__ == "__main__":
    main()

"""Our figures beside the printed ones."""

import itertools
from typing import Any

import numpy as np

from .replicates import ESTIMATORS, GRIDS, KAPPAS, TAU, Replicate

COMPARED = {"censored": "Censored", "w1": "w1", "w2": "w2"}
# By table, parameter and grid: censored, w1 and w2 for each kappa. The paper has none for "-".
PRINTED = {
    (1, "κ"): (
        "53 45 42, 10 31 12, 5 37 12, - - -",
        "67 49 49, 10 24 14, 5 33 12, - - -",
        "67 44 44, 11 29 17, 4 23 9, - - -",
    ),
    (1, "τ"): (
        "52 55 54, 19 58 40, 10 58 36, - - -",
        "41 78 76, 17 69 61, 9 64 37, - - -",
        "38 66 67, 17 78 65, 7 58 29, - - -",
    ),
    (2, "κ"): (
        "154 111 81, 473 183 108, 196 170 105, - - -",
        "172 122 95, 413 150 114, 309 181 137, 144 168 122",
        "142 119 99, 369 133 110, 314 170 140, 163 173 137",
    ),
    (2, "τ"): (
        "107 127 116, 262 38 35, 109 231 452, - - -",
        "105 133 119, 206 94 80, 315 66 53, 105 336 261",
        "104 138 126, 173 102 90, 290 92 46, 103 211 144",
    ),
}
# By grid, as means over kappa.
PRINTED_SECONDS = {"spectral": (4, 9, 14), "censored": (135, 487, 1214), "w1": (5, 10, 18)}


def _label(shape: int) -> str:
    return "{} x {}".format(*GRIDS[shape])


def _settings(done: dict[Any, Replicate], table: int) -> list[tuple[int, float, list[Replicate]]]:
    """Each grid and kappa that has replicates, with them."""
    every = (
        (*key, [found for task, found in done.items() if task[:3] == (table, *key)])
        for key in itertools.product(range(len(GRIDS)), KAPPAS)
    )
    return [setting for setting in every if setting[2]]


def efficiency(results: list[Replicate], name: str, column: int, truth: float) -> np.ndarray:
    """In per cent, then its 95% interval from resampling the replicates."""
    squares = (np.array([[r[n][column] for r in results] for n in ("spectral", name)]) - truth) ** 2
    picks = np.random.default_rng(0).integers(len(results), size=(2000, len(results)))
    ends = np.quantile(np.divide(*squares[:, picks].mean(axis=2)), [0.025, 0.975])
    return 100 * np.sqrt([np.divide(*squares.mean(axis=1)), *ends])


def efficiency_rows(
    table: int, done: dict[Any, Replicate], limits: dict[Any, dict[str, list[float]]]
) -> list[dict[str, Any]]:
    rows = []
    for column, parameter in enumerate("κτ"):
        for shape, kappa, results in _settings(done, table):
            printed = PRINTED[table, parameter][shape].split(",")[KAPPAS.index(kappa)].split()
            row = {"Of": parameter, "Grid": _label(shape), "κ": kappa, "Replicates": len(results)}
            for (name, title), theirs in zip(COMPARED.items(), printed, strict=True):
                ours = efficiency(results, name, column, (kappa, TAU)[column])
                row[title] = "{:.0f} ({:.0f}-{:.0f})".format(*ours)
                if table == 1 and name in limits.get((shape, kappa), ()):
                    row[f"{title}, limit"] = round(limits[shape, kappa][name][column])
                row[f"{title}, printed"] = theirs.strip("-")
            rows.append(row)
    return rows


def failure_rows(done: dict[Any, Replicate]) -> list[dict[str, Any]]:
    rows = []
    for table in (1, 2):
        for shape, kappa, results in _settings(done, table):
            counts = {name: sum(not r[name][3] for r in results) for name in ESTIMATORS}
            if any(counts.values()):
                rows.append({"Table": table, "Grid": _label(shape), "κ": kappa, **counts})
    return rows


def time_rows(by_grid: list[list[Replicate]]) -> list[dict[str, Any]]:
    rows = []
    for shape, results in enumerate(by_grid):
        rows.append({"Grid": _label(shape)})
        for name, printed in PRINTED_SECONDS.items():
            seconds = np.mean([r[name][2] for r in results])
            rows[-1] |= {name: seconds, f"{name}, printed": printed[shape]}
    return rows

"""How often 95% intervals cover, and how often the 5% ratio test rejects a true model.

python -m bench.coverage
"""

import itertools
from typing import Any

import numpy as np

import gpu_pot as gp

from . import studies
from .common import grid, markdown

SITES, MODEL, EVENTS = grid(4, 3, 30), gp.BrownResnick(gp.Power(20, 0.9)), 300
STRONG, DESIGNS = MODEL.replace(scale=60), ("known margins", "blocks", "ranks")
FULLER = gp.BrownResnick(gp.Anisotropic(gp.Power()))
ESTIMATORS: dict[str, dict[str, Any]] = {
    "spectral": {"method": "spectral"},
    "score, w1": {"method": "score"},
    "score, w2": {"method": "score", "weights": "w2"},
    "censored": {"method": "censored", "points": 100},
    "composite": {"method": "composite"},
}


def _verdicts(x: np.ndarray, truth: Any, test: bool, **options: Any) -> dict[str, bool]:
    fit = gp.fit(x, SITES, **options)
    found = {name: bool(a < truth.params[name] < b) for name, (a, b) in fit.confint().items()}
    if test:
        found["isotropy"] = gp.ratio_test(fit, gp.fit(x, SITES, FULLER, **options)).p_value < 0.05
    return found


def replicate(name: str, design: str, seed: int) -> dict[str, bool]:
    options = ESTIMATORS[name] | {"seed": seed}
    risk, known = (
        "max" if name in ("censored", "composite") else "sum",
        {"threshold": 1, "margins": "pareto"},
    )
    if design == "known margins":
        return _verdicts(
            gp.simulate(MODEL, SITES, EVENTS, risk, seed), MODEL, True, **options, **known
        )
    if design == "blocks":  # events of one to four rows each, in blocks of four rows
        storms = np.repeat(gp.simulate(MODEL, SITES, EVENTS // 2, risk, seed + 10**6), 4, axis=0)
        lengths = np.random.default_rng(seed).integers(1, 5, (EVENTS // 2, 1))
        storms[(np.arange(4) >= lengths).ravel()] = np.nan
        return _verdicts(storms, MODEL, False, block=4, **options, **known)
    # The top of a long record, whose margins are Pareto wherever its events lie. The margins
    # matter most under strong dependence.
    x = gp.simulate(STRONG, SITES, 100 * EVENTS, risk, seed + 2 * 10**6)
    return _verdicts(x, STRONG, True, quantile=0.99, **options)


def main() -> None:
    options = studies.parser(__doc__, 400).parse_args()
    seeds, rows = range(options.replicates), []
    tasks = list(itertools.product(ESTIMATORS, DESIGNS, seeds))
    done = studies.run("coverage", replicate, tasks, options)
    for name in ESTIMATORS:
        rows.append({"estimator": name})
        for design in DESIGNS:
            own = [done[name, design, seed] for seed in seeds]
            rows[-1] |= {
                f"{design}: {k}": f"{100 * np.mean([r[k] for r in own]):.1f}" for k in own[0]
            }
    print(f"Per cent of {options.replicates} data sets\n{markdown(rows)}")


if __name__ == "__main__":
    main()

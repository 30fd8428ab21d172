"""How often 95% intervals cover, and how often the 5% ratio test rejects a true model.

python -m bench.coverage
"""

from typing import Any

import numpy as np

import gpu_pot as gp

from . import studies
from .common import grid, markdown

SITES, MODEL, EVENTS = grid(4, 3, 30), gp.BrownResnick(gp.Power(20, 0.9)), 300
FULLER = gp.BrownResnick(gp.Anisotropic(gp.Power()))
ESTIMATORS: dict[str, dict[str, Any]] = {
    "spectral": {"method": "spectral"},
    "score, w1": {"method": "score"},
    "score, w2": {"method": "score", "weights": "w2"},
    "censored": {"method": "censored", "points": 100},
    "composite": {"method": "composite"},
}


def replicate(name: str, seed: int) -> dict[str, Any]:
    options = ESTIMATORS[name] | {"threshold": 1, "margins": "pareto", "seed": seed}
    risk = "max" if name in ("censored", "composite") else "sum"
    x = gp.simulate(MODEL, SITES, EVENTS, risk, seed)
    # Other events, each over one to four rows, in blocks of four rows.
    storms = np.repeat(gp.simulate(MODEL, SITES, EVENTS // 2, risk, seed + 10**6), 4, axis=0)
    lengths = np.random.default_rng(seed).integers(1, 5, (EVENTS // 2, 1))
    storms[(np.arange(4) >= lengths).ravel()] = np.nan
    fits = {"": gp.fit(x, SITES, **options), ", blocks": gp.fit(storms, SITES, block=4, **options)}
    found = {
        parameter + label: bool(low < MODEL.params[parameter] < high)
        for label, fit in fits.items()
        for parameter, (low, high) in fit.confint().items()
    }
    return found | {
        "isotropy rejected": gp.ratio_test(fits[""], gp.fit(x, SITES, FULLER, **options)).p_value
        < 0.05
    }


def main() -> None:
    options = studies.parser(__doc__, 400).parse_args()
    tasks = [(name, seed) for name in ESTIMATORS for seed in range(options.replicates)]
    done, rows = studies.run("coverage", replicate, tasks, options), []
    for name in ESTIMATORS:
        own = [done[name, seed] for seed in range(options.replicates)]
        rows.append(
            {"estimator": name} | {k: f"{100 * np.mean([r[k] for r in own]):.1f}" for k in own[0]}
        )
    print(f"Per cent of {options.replicates} data sets\n{markdown(rows)}")


if __name__ == "__main__":
    main()

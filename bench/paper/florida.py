"""The paper's analysis of Florida rain, on events drawn from its estimates for want of its data."""

import math
import time
from typing import Any

import numpy as np

import gpu_pot as gp

from ..common import grid

EVENTS = 59
# For each Lp risk: the estimates of the paper's Table 3, and their standard errors. Its second row
# is in the equivalent form with a ratio above 1, and that row's errors are scaled to match.
PRINTED = {
    0.114: ((25.63, 0.814, -0.009, 1.059), (4.70, 0.036, 0.458, 0.031)),
    20: (
        (3.54 / 0.94, 0.955, math.pi / 2 - 0.316, 1 / 0.94),
        (0.67 / 0.94, 0.048, 0.410, 0.029 / 0.94**2),
    ),
}


def _cells(names: Any, values: Any, errors: Any) -> dict[str, str]:
    return {n: f"{v:.3f} ({e:.3f})" for n, v, e in zip(names, values, errors, strict=True)}


def analyse(power: float) -> list[dict[str, Any]]:
    (scale, shape, angle, ratio), printed_errors = PRINTED[power]
    sites, risk = grid(60, 60, 118), gp.Lp(power)
    truth = gp.BrownResnick(gp.Anisotropic(gp.Power(scale, shape), angle, ratio))
    y = gp.simulate(truth, sites, EVENTS, risk, log=True)

    def fit(variogram: Any, stderr: str) -> gp.Fit:
        model = gp.BrownResnick(variogram)
        return gp.fit(y, sites, model, "score", risk, 1, margins="log-pareto", stderr=stderr)

    start = time.perf_counter()
    full = fit(gp.Anisotropic(gp.Power()), "jackknife")
    seconds, test = time.perf_counter() - start, gp.ratio_test(fit(gp.Power(), "sandwich"), full)
    errors, label = np.sqrt(np.diag(full.covariance)), f"Lp({power:g})"
    return [
        {
            "Risk": label,
            "": "Printed",
            **_cells(truth.params, truth.params.values(), printed_errors),
        },
        {
            "Risk": label,
            "": "Fitted",
            **_cells(full.params, full.params.values(), errors),
            "p of isotropy": test.p_value,
            "Seconds": seconds,
        },
    ]

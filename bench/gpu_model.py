"""What can be counted of the GPU path with no GPU: python -m bench.gpu_model [--json]

The machine code is NVRTC's for sm_86. The rest is counted while the real backend runs on the
stand-in for CuPy, as if on a card with 128 multiprocessors and 24 GB. An operation is one launch,
one transfer, or one kernel or library call of CuPy's own. A wait is a download or a
synchronisation. None of this is a timing.
"""

import contextlib
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.backends.cuda.source import VARIANTS, Variant
from gpu_pot.estimators.censored.estimator import Composite
from gpu_pot.estimators.estimator import Estimator
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.objective import Objective
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.spectral import Spectral
from gpu_pot.processes.process import Process
from tests.gpu import disassembly, nvrtc, standin
from tests.gpu.device_array import Device

from .common import corner_term, grid

MODEL = gp.BrownResnick(gp.Power(50, 1))
_ARCHITECTURE = 86
_INTEGRAND = "integrate_tiles"


def _integrand_counts(variant: Variant) -> tuple[float, float, int]:
    """Gives the multiply-adds for each load in two loops, and the float64 work for each row."""
    listing = disassembly.listing("launch.cu", variant.options, _ARCHITECTURE)
    loops = disassembly.loops(listing, _INTEGRAND)
    product = max(disassembly.innermost(loops), key=lambda loop: loop.count("FFMA"))
    around = sorted(
        (loop for loop in loops if loop.holds(product)), key=lambda loop: len(loop.opcodes)
    )
    staging, panels = around[:2]
    return (
        product.count("FFMA") / product.loads,
        staging.count("FFMA") / staging.loads,
        panels.doubles,
    )


def machine_code() -> dict[str, float]:
    """Gives the worst counts over the four float32 variants."""
    variants = [variant for variant in VARIANTS if variant.single]
    inner, staging, doubles = zip(*map(_integrand_counts, variants), strict=True)
    used = [nvrtc.resources(variant, _ARCHITECTURE)[_INTEGRAND] for variant in variants]
    return {
        "fma_per_load": min(inner),
        "fma_per_load_with_staging": round(min(staging), 1),
        "float64_in_the_loop_over_rows": max(doubles),
        "spills": max(each["spills"] for each in used),
    }


@contextlib.contextmanager
def _card() -> Iterator[Device]:
    with standin.installed() as device, warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.AccuracyWarning)
        device.multiprocessors = 128
        device.reported_free = 24 << 30
        yield device


def _counted(device: Device, what: str, work: Callable[[], Any]) -> int:
    """Gives the rise of one of the device's counts during some work."""
    before = getattr(device, what)
    work()
    return getattr(device, what) - before


def censored_fit() -> dict[str, float]:
    """Counts for 100 events at a grid of 300 sites, at the estimate and with the fit's points."""
    sites = grid(20, 15)
    x = gp.simulate(MODEL, sites, 100, "max", backend="native")
    fit = gp.fit(x, sites, method="censored", threshold=1, margins="pareto", backend="native")
    problem = fit._problem
    assert problem is not None
    with _card() as device:
        objective = problem.estimator.objective(get_backend("cuda"), problem.events, fit.model)
        get_backend("cuda")._module(Variant(single=True, boxed=False, gradient=True))  # type: ignore[attr-defined]
        points = fit.settings["points"] or 0
        plan = _counted(device, "operations", lambda: objective.renew_plan(fit.model, 0, points))
        first = len(device.launches)
        evaluation = _counted(
            device, "operations", lambda: objective.evaluate(fit.model, ["scale", "shape"])
        )
        launched = zip(device.launches[first:], device.warps[first:], strict=True)
        warps = min(count for (name, _), count in launched if name == _INTEGRAND)
    return {"warps_censored_300": warps, "operations_plan": plan, "operations_censored": evaluation}


def one_probability() -> dict[str, float]:
    """Counts the waits for a term of an exponent measure, as it comes and with a tilt."""
    upper, cov = corner_term(999, 50)
    with _card() as device:
        get_backend("cuda")
        return {
            "waits_999": _counted(device, "waits", lambda: gp.mvn_cdf(upper, cov, backend="cuda")),
            "waits_999_tilted": _counted(
                device,
                "waits",
                lambda: gp.mvn_cdf(upper, cov, points=61, tilt=True, backend="cuda"),
            ),
        }


def _operations(device: Device, objective: Objective, model: Process) -> int:
    names = list(model.params)
    objective.evaluate(model, names)  # the first one also sets up
    return _counted(device, "operations", lambda: objective.evaluate(model, names))


def objectives() -> dict[str, float]:
    """Counts one evaluation with its gradient. Each count is the worst over its objectives."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 100, (200, 2))
    x = gp.simulate(MODEL, sites, 20, backend="native")
    x[rng.random(x.shape) < 0.01] = np.nan
    events = given_events(x, sites, "sum", 0.5)
    record = gp.simulate(gp.GaussianCopula(MODEL.variogram), sites[:20], 600, backend="native")
    kinds = (gp.BrownResnick, gp.GaussianCopula, gp.InvertedBrownResnick)
    fits = [gp.fit(record, sites[:20], kind(), Composite(), backend="native") for kind in kinds]
    estimators: list[Estimator] = [Score(30), Spectral(30)]
    with _card() as device:
        cuda = get_backend("cuda")
        vecchia = [
            _operations(device, each.objective(cuda, events, MODEL), MODEL) for each in estimators
        ]
        pairs = [
            _operations(
                device, Composite().objective(cuda, fit._problem.events, fit.model), fit.model
            )
            for fit in fits
            if fit._problem is not None
        ]
    return {"operations_vecchia": max(vecchia), "operations_pairs": max(pairs)}


def max_stable() -> dict[str, float]:
    """Counts the downloads for the draws in the README."""
    sites = np.random.default_rng(0).uniform(0, 100, (30, 2))
    model = gp.BrownResnick(gp.Power(scale=25, shape=0.8))
    with _card() as device:
        get_backend("cuda")
        before = len(device.downloads)
        gp.simulate_max_stable(model, sites, 5000, backend="cuda")
        return {"downloads_max_stable": len(device.downloads) - before}


COUNTS = (machine_code, censored_fit, one_probability, objectives, max_stable)


def main() -> None:
    """Prints every count."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.AccuracyWarning)
        counts = {key: value for count in COUNTS for key, value in count().items()}
    if "--json" in sys.argv[1:]:
        print(json.dumps(counts, indent=1))
    else:
        print("\n".join(f"{key:<32}{value:>8g}" for key, value in counts.items()))


if __name__ == "__main__":
    main()

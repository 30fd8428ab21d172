"""Whole fits on two threads, from the file to the standard errors.

    python -m bench.whole_fits [--beside FOLDER] [CASE ...]

FOLDER holds another installed version, such as `pip install --no-deps --target FOLDER` makes. The
two then take turns. Each figure is the better of two runs, each in a fresh process.

"In the objective" is the share of the time that is spent on arrays that a GPU would hold: in the
objective's evaluations, its plans and its sensitivities.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import gpu_pot as gp
from tests.truth import DATA

from .common import grid, machine, markdown

MODEL = gp.BrownResnick(gp.Power(25, 0.8))

_CHILD = """
import json, re, time, warnings, numpy as np, gpu_pot as gp
warnings.simplefilter("ignore")
inside = [0.0, 0]
def timed(method):
    def call(*args, **kwargs):
        start, inside[1] = time.perf_counter(), inside[1] + 1
        try:
            return method(*args, **kwargs)
        finally:
            inside[1] -= 1
            inside[0] += (time.perf_counter() - start) * (inside[1] == 0)
    return call
names = {{"evaluate", "renew_plan", "gradient_noise", "margin_sensitivities"}}
def wrap(kind):
    for name in names & set(vars(kind)):
        setattr(kind, name, timed(vars(kind)[name]))
    for subclass in kind.__subclasses__():
        wrap(subclass)
if {is_own}:
    wrap(gp.estimators.objective.Objective)
start = time.perf_counter()
result = {call}
out = {{"seconds": time.perf_counter() - start, "inside": inside[0]}}
out["estimates"] = [getattr(result, name, {{}}) for name in ("params", "stderr")]
status = open("/proc/self/status").read()
out["peak"] = int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) * 1024 / 1e9
print(json.dumps(out))
"""


def _vecchia(folder: Path, count: int) -> str:
    sites = np.random.default_rng(0).uniform(0, np.sqrt(count), (count, 2))
    np.save(folder / "sites.npy", sites)
    np.save(folder / "y.npy", gp.simulate(MODEL, sites, 100, log=True, neighbors=30))
    options = "method='score', threshold=1, margins='log-pareto', neighbors=30"
    return f"gp.fit(np.load('y.npy'), np.load('sites.npy'), {options})"


def write_radar(path: Path, rows: int) -> None:
    """60 x 60 cells of 2 km. Most steps are weak and local; one in 50 is a storm from the model."""
    rng = np.random.default_rng(0)
    storms = 100 * 3600 * gp.simulate(MODEL, grid(60, 60, 118), rows // 50 + 1)
    with netCDF4.Dataset(path, "w") as file:
        for name, size, step, units in (
            ("time", rows, 15, "minutes since 1999-06-01"),
            ("y", 60, 2, "km"),
            ("x", 60, 2, "km"),
        ):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name).units = units
            file[name][:] = step * np.arange(size)
        rain = file.createVariable("rain", "f4", ("time", "y", "x"), chunksizes=(24, 60, 60))
        for start in range(0, rows, 1200):
            block = 1 / rng.random((min(1200, rows - start), 3600))
            block[::50] = np.maximum(block[::50], storms[start // 50 :][: len(block[::50])])
            rain[start : start + len(block)] = np.log(block).reshape(-1, 60, 60)


def _netcdf(folder: Path) -> str:
    write_radar(folder / "radar.nc", 58_560)
    return "gp.fit(gp.read('radar.nc'), method='score', quantile=1 - 59 / 58_560)"


def _max_stable(folder: Path) -> str:
    np.save(folder / "sites.npy", grid(20, 15))
    return "gp.simulate_max_stable(gp.BrownResnick(gp.Power(50, 1)), np.load('sites.npy'), 10_000)"


def _censored(folder: Path) -> str:
    sites = grid(20, 15)
    np.save(folder / "sites.npy", sites)
    np.save(folder / "x.npy", gp.simulate(gp.BrownResnick(gp.Power(50, 1)), sites, 100, "max"))
    return "gp.fit(np.load('x.npy'), np.load('sites.npy'), threshold=1, margins='pareto')"


_COLORADO = [str(DATA / "colorado_rain" / name) for name in ("values.csv", "sites.csv")]
_RADOLAN = str(DATA / "radolan_radar" / "radar.nc")
# Each writes any files that it needs, and gives the call to time.
CASES = {
    "censored_300": _censored,
    "colorado": lambda _: f"gp.fit(gp.read(*{_COLORADO}))",
    "colorado_auto": lambda _: f"gp.fit(gp.read(*{_COLORADO}), model='auto')",
    "radolan": lambda _: f"gp.fit(gp.read({_RADOLAN!r}, cell_size=1))",
    "netcdf": _netcdf,
    "max_stable": _max_stable,
    "vecchia_30000": lambda folder: _vecchia(folder, 30_000),
    "vecchia_100000": lambda folder: _vecchia(folder, 100_000),
    "vecchia_1000000": lambda folder: _vecchia(folder, 1_000_000),
}


def _run(call: str, folder: Path, other: str | None) -> dict[str, Any]:
    settings = {"GPU_POT_THREADS": "2", "OPENBLAS_NUM_THREADS": "2", "GPU_POT_BACKEND": "native"}
    if other:
        settings["PYTHONPATH"] = str(Path(other).resolve())
    script = _CHILD.format(call=call, is_own=not other)
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | settings))


def measure(case: str, beside: str | None) -> dict[str, Any]:
    """Gives one row of the table."""
    versions = [None, beside] if beside else [None]
    with tempfile.TemporaryDirectory() as name:
        call = CASES[case](Path(name))
        runs = [[_run(call, Path(name), version) for version in versions] for _ in range(2)]
    own, *others = (min(each, key=lambda run: run["seconds"]) for each in zip(*runs, strict=True))
    params, errors = own["estimates"]
    row = {"case": case, "seconds": own["seconds"], "peak GB": own["peak"]}
    row["in the objective"] = own["inside"] / own["seconds"]
    row |= {name: f"{params[name]:.5g} ({errors[name]:.2g})" for name in params}
    for other in others:
        theirs = other["estimates"][0]
        gaps = [abs(params[name] - theirs[name]) / errors[name] for name in params]
        row |= {"the other, s": other["seconds"], "ratio": other["seconds"] / own["seconds"]}
        row["apart, in standard errors"] = max(gaps, default="")
    return row


def main() -> None:
    """Prints the table."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--beside")
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gp.AccuracyWarning)
    print(machine())
    print(markdown([measure(case, arguments.beside) for case in arguments.cases]))


if __name__ == "__main__":
    main()

"""Very many sites and very long records: pytest bench/test_scale.py"""

import netCDF4
import numpy as np
import pytest

import gpu_pot as gp

from .common import grid, in_child

MODEL = gp.BrownResnick(gp.Power(25, 0.8))

VECCHIA = """
sites, y = np.load({path!r}).values()
start = time.perf_counter()
fit = gp.fit(y, sites, None, "score", threshold=1, margins="log-pareto", neighbors=30)
out |= {{"sites": len(sites), "seconds": time.perf_counter() - start, "converged": fit.converged}}
out |= {{name: f"{{fit.params[name]:.4g}} ({{fit.stderr[name]:.2g}})" for name in fit.params}}
"""


@pytest.mark.parametrize("count", [10_000, 100_000])
def test_vecchia(count, benchmark, record, tmp_path):
    """100 events at scattered sites, drawn with scale 25 and shape 0.8 and with 50 neighbours."""
    sites = np.random.default_rng(0).uniform(0, np.sqrt(count), (count, 2))
    np.savez(tmp_path / "data.npz", sites, gp.simulate(MODEL, sites, 100, log=True, neighbors=50))
    record(
        benchmark.pedantic(in_child, (VECCHIA.format(path=str(tmp_path / "data.npz")),), rounds=1)
    )


DRAWS = """
sites = np.random.default_rng(0).uniform(0, 100, ({count}, 2))
model = gp.{kind}(gp.Power(100, 1))
start = time.perf_counter()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    gp.simulate(model, sites, 32, neighbors={neighbors})
out |= {{"model": "{kind}", "sites": {count}, "seconds": time.perf_counter() - start}}
out["stated"] = " ".join(str(warning.message) for warning in caught)
"""


@pytest.mark.parametrize("kind", ["GaussianCopula", "InvertedBrownResnick"])
@pytest.mark.parametrize(("count", "neighbors"), [(3000, None), (100_000, 30)])
def test_fading_draws(kind, count, neighbors, benchmark, record):
    """32 time steps at scattered sites: exact ones, and approximate ones."""
    code = DRAWS.format(kind=kind, count=count, neighbors=neighbors)
    record(benchmark.pedantic(in_child, (code, 1), rounds=1))


def write_radar(path, rows):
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


NETCDF = """
start = time.perf_counter()
data = gp.read({path!r})
out |= {{"rows": data.shape[0], "reading s": time.perf_counter() - start}}
fit = gp.fit(data, method="score", quantile=1 - 59 / data.shape[0])
out |= {{"whole s": time.perf_counter() - start, "events": fit.n_events}}
out |= {{"converged": fit.converged}}
"""


@pytest.mark.parametrize("rows", [14_640, 58_560])
def test_netcdf(rows, benchmark, record, tmp_path):
    write_radar(tmp_path / "radar.nc", rows)
    record(
        benchmark.pedantic(in_child, (NETCDF.format(path=str(tmp_path / "radar.nc")),), rounds=1)
    )
    (tmp_path / "radar.nc").unlink()

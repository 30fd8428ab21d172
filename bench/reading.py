"""Times the reading of ten times as many files or steps, and takes its peak memory.

Run it as `python -m bench.reading [KIND ...]`. The files are made up, in a temporary folder.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bench.common import in_child, machine, markdown
from tests.io.grib_files import BOX, message

SIDE = 100  # of the grids, in cells
DEGREES = np.arange(SIDE) / 10
DAYS = pd.date_range("1991-01-01", "2020-12-31")
RNG = np.random.default_rng(0)


def rain(*shape: int) -> np.ndarray:
    return RNG.standard_exponential(shape, dtype=np.float32)


def hours(count: int) -> pd.DatetimeIndex:
    return pd.date_range("2001-01-01", periods=count, freq="h")


def grid(count: int) -> xr.DataArray:
    coords = {"time": hours(count), "lat": DEGREES, "lon": DEGREES}
    return xr.DataArray(rain(count, SIDE, SIDE), coords, name="pr")


def netcdf_steps(folder: Path, count: int) -> dict:
    for step, field in enumerate(grid(count)):
        field.to_netcdf(folder / f"{step}.nc")
    return {}


def netcdf_members(folder: Path, count: int) -> dict:
    members = xr.concat([grid(count // 10)] * 10, "member")
    members.to_netcdf(folder / "ensemble.nc")
    return {"pool": "member"}


def era5_experiments(folder: Path, count: int) -> dict:
    clean = grid(count)
    is_final = clean.time < clean.time[count // 2]
    parts = [clean.where(is_final), clean.where(~is_final)]
    xr.concat(parts, pd.Index([1, 5], name="expver")).transpose("time", ...).to_netcdf(folder / "a")
    return {}


def grib_forecasts(folder: Path, count: int) -> dict:
    ends = {key: 9.9 * ("Last" in key) for key in BOX if "GridPoint" in key}
    cells = BOX | ends | {"Ni": SIDE, "Nj": SIDE}
    cells |= {"iDirectionIncrementInDegrees": 0.1, "jDirectionIncrementInDegrees": 0.1}
    with open(folder / "totals.grib", "wb") as file:
        for run in hours(count)[::24]:
            for end, total in enumerate(rain(24, SIDE, SIDE).cumsum(axis=0, dtype=float), 1):
                keys = {"shortName": "tp", "stepType": "accum", "stepRange": f"0-{end}"}
                file.write(message(2, run, total, cells=cells, **keys))
    return {}


def _sites(folder: Path, names: list[str]) -> str:
    places = RNG.uniform(0, 9, (len(names), 2))
    pd.DataFrame(places, pd.Index(names, name="id"), ["lon", "lat"]).to_csv(folder / "sites.csv")
    return str(folder / "sites.csv")


def station_tables(folder: Path, count: int) -> dict:
    for number in range(count):
        columns = {"STATIONS_ID": number, "MESS_DATUM": DAYS.strftime("%Y%m%d"), "QN_6": 3}
        table = pd.DataFrame(columns | {"RS": (5 * rain(len(DAYS))).round(1), "eor": "eor"})
        table.to_csv(folder / f"produkt_{number}.txt", sep=";", index=False)
    return {"sites": _sites(folder, list(map(str, range(count)))), "variable": "RS"}


def ghcn_months(folder: Path, count: int) -> dict:
    names = [f"USC{number:08d}" for number in range(count)]
    for name in names:
        with open(folder / f"{name}.dly", "w") as file:
            for month in DAYS[DAYS.day == 1]:
                days = "".join(f"{50 * value:5.0f}  7" for value in rain(month.days_in_month))
                absent = "-9999   " * (31 - month.days_in_month)
                for element in ("TMAX", "TMIN", "PRCP"):
                    file.write(f"{name}{month:%Y%m}{element}{days}{absent}\n")
    return {"sites": _sites(folder, names), "variable": "PRCP"}


# How each kind is written, and the smaller of its two counts of files or steps.
KINDS: dict[str, tuple[Callable[[Path, int], dict], int]] = {
    "a NetCDF file a step": (netcdf_steps, 1000),
    "steps of 10 members": (netcdf_members, 4000),
    "steps with expver": (era5_experiments, 4000),
    "GRIB totals": (grib_forecasts, 1200),
    "a table a station": (station_tables, 50),
    "a .dly file a station": (ghcn_months, 50),
}


def measure(write: Callable[[Path, int], dict], count: int) -> dict:
    """Gives the best of two readings, after the libraries have loaded."""
    with tempfile.TemporaryDirectory() as folder:
        options = write(Path(folder), count)
        return in_child(f"""
import cf_xarray, netCDF4, pandas
out["seconds"] = best_time(lambda: gp.read({folder!r} + "/*", **{options!r}), 2)
""")


def main() -> None:
    rows = []
    for kind, (write, count) in KINDS.items():
        if sys.argv[1:] and not any(word in kind for word in sys.argv[1:]):
            continue
        few, many = measure(write, count), measure(write, 10 * count)
        times = {"s": few["seconds"], "s for 10 times as many": many["seconds"]}
        ratio = many["seconds"] / few["seconds"]
        rows.append({"kind": kind, "count": count, **times, "ratio": ratio, "GB": many["peak GB"]})
    print(machine(), markdown(rows), sep="\n\n")


if __name__ == "__main__":
    main()

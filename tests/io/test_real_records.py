"""Real records in the archives' layouts, pooled, and over a catchment."""

import numpy as np
import pandas as pd
import pytest
import shapely

import gpu_pot as gp
from tests.truth import real_data

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("here")]


@pytest.fixture
def colorado():
    folder = real_data("colorado_rain")
    data = gp.read(folder / "values.csv", folder / "sites.csv")
    return pd.DataFrame(data.values, data.times, data.names), folder / "sites.csv"


def test_colorado_as_ghcn_gives_it(colorado):
    rain, sites = colorado
    tenths = (10 * rain).round().fillna(-9999).astype(int)
    for name, series in tenths.items():
        with open(f"{name}.dly", "w") as file:
            for month, values in series.groupby(series.index.strftime("%Y%m")):
                days = "".join(f"{value:5d}  7" for value in [*values, -9999][:31])
                file.write(f"{name}{month}PRCP{days}\n")
    data = gp.read("*.dly", sites, unit="mm")
    np.testing.assert_array_equal(data.values, rain[list(data.names)])
    assert data.times.tolist() == rain.index.tolist()


def test_three_decades_as_members_are_thirty_years(colorado):
    rain, sites = colorado
    for decade in range(3):
        part = rain[str(1990 + 10 * decade) : str(1999 + 10 * decade)]
        part.set_axis(part.index - pd.DateOffset(years=10 * decade)).to_csv(f"{decade}.csv")
    options = {"method": "composite", "margins": "gpd"}
    whole = gp.fit(rain, sites, **options)
    pooled = gp.fit(gp.read("*.csv", sites, pool="file"), **options)
    assert pooled.steps_per_year == whole.steps_per_year == 214
    assert pooled.params == pytest.approx(whole.params)
    np.testing.assert_allclose(pooled.return_levels(50), whole.return_levels(50), 1e-6)


def test_the_mean_over_a_catchment_comes_as_often_as_in_the_record(colorado):
    rain, sites = colorado
    front_range = shapely.Polygon([(-105.9, 39.4), (-105, 39.3), (-104.8, 40.6), (-105.8, 40.5)])
    fit = gp.fit(rain, sites, model="auto", margins="gpd")
    levels = fit.mean_levels([0.25, 0.5, 1], outline=front_range)
    np.testing.assert_allclose(levels.observed, 30 / levels.index, rtol=0.35)

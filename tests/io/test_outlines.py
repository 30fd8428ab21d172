"""Regions by outline, for reading and for area means, beside areas that are known exactly."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import gpu_pot as gp
from gpu_pot.io.regions.outline import Outline
from gpu_pot.io.regions.region import Positions
from gpu_pot.io.regions.thiessen import thiessen_weights
from tests.io.twins import days, grid

pytestmark = pytest.mark.usefixtures("here")

CLEAN = grid(days(30), lon=np.arange(6.0), lat=50 + np.arange(5.0))
TRIANGLE = [[0, 50], [4, 50], [0, 54], [0, 50]]
IN_TRIANGLE = (CLEAN.lat - 50 + CLEAN.lon <= 4).values


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def box(west, east, south, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def collection(**geometries):
    features = [
        {"type": "Feature", "properties": {"area": 1.5, "name": name}, "geometry": geometry}
        for name, geometry in geometries.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def saved(content, encoding="utf-8"):
    Path("basin.geojson").write_text(json.dumps(content, ensure_ascii=False), encoding)
    return "basin.geojson"


@pytest.mark.usefixtures("staging")
@pytest.mark.parametrize(
    "form",
    [
        lambda shape: saved(shape),
        lambda shape: saved(collection(Rhône=shape), "utf-16"),
        lambda shape: (
            saved(collection(Rhône=shape, Po=polygon(box(4, 5, 53, 54))), "cp1252") + "#rhône"
        ),
        lambda shape: collection(outlet={"type": "Point", "coordinates": [0, 50]}, basin=shape),
        lambda shape: shapely.geometry.shape(shape),
    ],
)
def test_cells_within_an_outline_or_on_it(form):
    data = gp.read(CLEAN, outline=form(polygon(TRIANGLE)))
    np.testing.assert_array_equal(data.values, CLEAN.values[:, IN_TRIANGLE])
    assert data.notes == ()


def test_holes_parts_heights_and_a_box_besides():
    ring = [[x, y, 250] for x, y in box(0, 2, 50, 52)]
    hole = [[x, y, 250] for x, y in box(0.5, 1.5, 50.5, 51.5)]
    outline = collection(a=polygon(ring, hole), b=polygon(box(4.5, 9, 53.5, 60)))
    data = gp.read(CLEAN, outline=outline)
    assert (data.shape[1], data.names[-1]) == (9, "lat4_lon5")
    assert "lat1_lon1" not in data.names
    assert "joins 2 features: a, b" in data.notes[0]
    assert gp.read(CLEAN, outline=outline, region=(0, 1, 0, 90)).shape[1] == 5


def test_outlines_across_the_meridians():
    west = CLEAN.assign_coords(lon=(CLEAN.lon - 2) % 360)
    shifted = polygon([[x - 2, y] for x, y in TRIANGLE])
    np.testing.assert_array_equal(
        gp.read(west, outline=shifted).values, CLEAN.values[:, IN_TRIANGLE]
    )
    pacific = CLEAN.assign_coords(lon=178 + CLEAN.lon)
    cut = {
        "type": "MultiPolygon",
        "coordinates": [[box(179, 180, 50, 51)], [box(-180, -179, 50, 51)]],
    }
    for outline in (cut, polygon(box(179, 181, 50, 51))):
        assert gp.read(pacific, outline=outline).shape[1] == 6
    with pytest.raises(ValueError, match="write -170 as 190"):
        gp.read(pacific, outline=polygon(box(179, -179, 50, 51)))


def test_an_outline_on_a_map():
    # In UTM zone 31, the meridian at 3 E has x = 500 km, and 52 N lies at y = 5,761 km.
    east_of_three = polygon(box(499e3, 900e3, 5.7e6, 6.2e6))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    data = gp.read(CLEAN, outline=east_of_three | {"crs": crs})
    np.testing.assert_array_equal(data.values, CLEAN.values[:, 2:, 3:].reshape(30, -1))
    with pytest.raises(ValueError, match="save it in longitude and latitude, or with its crs"):
        gp.read(CLEAN, outline=east_of_three)

    coords = {"time": days(30), "y": 5.76e6 + 1e3 * np.arange(5), "x": 498e3 + 1e3 * np.arange(6)}
    on_map = xr.DataArray(CLEAN.values, coords, ("time", "y", "x"))
    assert gp.read(on_map, outline=east_of_three).shape[1] == 25
    utm = on_map.assign_coords(crs=((), 0, {"crs_wkt": "EPSG:32631"}))
    assert gp.read(utm, outline=polygon(box(2.999, 4, 52, 53))).shape[1] == 12


def test_stations_within_an_outline():
    sites = pd.DataFrame({"site": list("ABC"), "lon": [1, 3, 0.5], "lat": [51, 53, 52]})
    Path("a.csv").write_text("A,B,C\n1,2,3\n4,5,6\n")
    assert gp.read("a.csv", sites, outline=polygon(TRIANGLE)).values.tolist() == [[1, 3], [4, 6]]


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        (lambda: "absent.geojson", "absent.geojson: No such file"),
        (lambda: saved(collection(a=polygon(TRIANGLE))) + "#b", "'b'. It has: a"),
        (lambda: saved({"type": "LineString", "coordinates": TRIANGLE}), "no Polygon"),
        (lambda: saved({"type": "Polygon"}), "not valid GeoJSON"),
        (lambda: saved([1, 2]), "must be GeoJSON"),
        (lambda: __file__, "not GeoJSON.*ogr2ogr"),
        (lambda: polygon([[0, 50], [1, 51], [2, 52], [0, 50]]), "encloses no area"),
        (
            lambda: polygon([[y, x] for x, y in TRIANGLE]),
            "run from 0 to 5 and 50 to 54. The region runs from 50 to 54 and 0 to 4",
        ),
    ],
)
def test_refusals(outline, message):
    with pytest.raises(ValueError, match=message):
        gp.read(CLEAN, outline=outline())


def test_weights_are_the_areas_of_cells_on_the_sphere():
    lon, lat = np.meshgrid(np.arange(-3.0, 4), np.arange(40.0, 75))
    west, east, south, north = -1.2, 2.5, 45.25, 70
    sites = Positions(np.column_stack([lon.ravel() % 360, lat.ravel()]), None)
    weights = thiessen_weights(Outline(polygon(box(west, east, south, north))), sites, notes := [])
    widths = np.diff(np.clip([lon - 0.5, lon + 0.5], west, east), axis=0)
    heights = np.diff(np.sin(np.radians(np.clip([lat - 0.5, lat + 0.5], south, north))), axis=0)
    areas = (widths * heights).ravel()
    np.testing.assert_allclose(weights, areas / areas.sum(), atol=0.005 * weights.max())
    assert notes == []


def test_weights_of_gauges_are_thiessens():
    gauges = Positions(None, np.array([[1.0, 1], [3, 1], [11, 1], [50, 1]]))
    outline = Outline(polygon(box(0, 10, 0, 2)), "grid")
    np.testing.assert_allclose(thiessen_weights(outline, gauges, []), [0.2, 0.5, 0.3, 0], atol=1e-4)
    thiessen_weights(Outline(polygon(box(0, 10, 0, 31)), "grid"), gauges, notes := [])
    assert "far from every site" in notes[0]
    with pytest.raises(ValueError, match="no site is near the outline"):
        thiessen_weights(Outline(polygon(box(0, 10, 80, 82)), "grid"), gauges, [])


def test_answers_for_a_catchment(run):
    lon, lat = np.arange(4) / 10, np.arange(3) / 10
    z = gp.simulate_max_stable(
        gp.BrownResnick(gp.Power(30, 1)), gp.lonlat(*np.meshgrid(lon, lat)), 3000
    )
    values = (10 + np.log(z)).reshape(-1, 3, 4) * [1, 2, 3, 4]
    fit = gp.fit(grid(days(3000), values, lon, lat), method="score", margins="gpd")
    fit.save("fit.json")
    outline = saved(polygon(box(-0.05, 0.075, -0.05, 0.15)))
    weights = np.outer([1, 1, 0], [4, 1, 0, 0]).ravel()

    by_outline = gp.load("fit.json").mean_levels(2, outline=outline)
    by_hand = fit.mean_levels(2, weights=weights)
    np.testing.assert_allclose(by_outline.value, by_hand.value, 0.01)
    means = values.reshape(3000, -1) @ weights / weights.sum()
    level = np.sort(means)[-21:-19].mean()
    assert fit.return_period(level, "mean", outline=outline).observed == 20
    inside = fit.return_period(17, "all", outline=outline)
    assert inside.years == fit.return_period(17, "all", sites=[0, 4]).years
    with pytest.raises(ValueError, match="give it or weights, not both"):
        fit.mean_levels(2, outline=outline, weights=weights)

    printed = json.loads(run("levels", "fit.json", 2, "--mean", "--outline", outline, "--json").out)
    assert printed["levels"][0]["value"] == by_outline.value.item()
    printed = json.loads(run("levels", "fit.json", 2, "--outline", outline, "--json").out)
    assert [row["site"] for row in printed["levels"]] == ["lat0_lon0", "lat1_lon0"]


def test_a_feature_is_chosen_by_one_property():
    basins = collection(upper=polygon(box(4, 5, 53, 54)), lower=polygon(TRIANGLE))
    for feature, (own, below) in zip(basins["features"], [(1, 2), (2, 0)], strict=True):
        feature["properties"] |= {"HYBAS_ID": own, "NEXT_DOWN": below}
    with pytest.raises(ValueError, match="give #NEXT_DOWN=2 or #HYBAS_ID=2"):
        gp.read(CLEAN, outline=saved(basins) + "#2")
    assert gp.read(CLEAN, outline=saved(basins) + "#HYBAS_ID=2").shape[1] == IN_TRIANGLE.sum()

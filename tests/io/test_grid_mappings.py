"""Rotated, projected and global grids, beside the closed forms of their geometry."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

import gpu_pot as gp
from tests.io.twins import RADIUS, assert_twins, chords, days, grid, showers

pytestmark = pytest.mark.usefixtures("here")

RAIN = showers(40, 3, 4)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def mapped(mapping, x, y, attrs, names=("x", "y"), reference="crs"):
    coords = {"time": days(40), names[0]: (names[0], x, attrs), names[1]: (names[1], y, attrs)}
    rain = ("time", *names[::-1]), RAIN, {"grid_mapping": reference}
    return xr.Dataset({"pr": rain, "crs": ((), 0, mapping)}, coords)


def read(dataset, **options):
    dataset.to_netcdf("a.nc")
    return gp.read("a.nc", **options)


def degrees_of(data):
    geography = data._geography
    return (
        geography.places.T
        if geography.unit == "degrees"
        else [geography.columns[name] for name in ("lon", "lat")]
    )


def unrotated(rlon, rlat):
    """Tilts the sphere until the grid's origin is at 18 E, 50.75 N."""
    rlon, rlat = np.radians(np.meshgrid(rlon, rlat)).reshape(2, -1)
    tilt = np.radians(50.75)
    x, y, z = np.cos(rlat) * np.cos(rlon), np.cos(rlat) * np.sin(rlon), np.sin(rlat)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    return 18 + np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


@pytest.mark.parametrize("has_degrees", [False, True])
@pytest.mark.parametrize("names", [("rlon", "rlat"), ("x", "y")])
def test_a_rotated_pole(names, has_degrees):
    rlon, rlat = np.arange(4) - 9.0, np.arange(3) - 4.0
    lon, lat = unrotated(rlon, rlat)
    dataset = mapped(POLE, rlon, rlat, {"units": "degrees"}, names)
    if has_degrees:
        dims = names[::-1]
        dataset = dataset.assign(lon=(dims, lon.reshape(3, 4)), lat=(dims, lat.reshape(3, 4)))
    data = read(dataset)
    np.testing.assert_allclose(degrees_of(data), [lon, lat], atol=1e-7)
    np.testing.assert_allclose(pdist(data.sites), chords(*np.meshgrid(rlon, rlat)), 1e-7)
    assert data.notes == ()

    own = read(dataset, region=(-8, -7, -4, 0))
    np.testing.assert_array_equal(own.values, RAIN[:, :, 1:3].reshape(40, -1))
    in_degrees = read(dataset, region=(6, 12, 46.5, 60))
    np.testing.assert_array_equal(
        in_degrees.values, RAIN.reshape(40, -1)[:, (lon >= 6) & (lat >= 46.5)]
    )
    with pytest.raises(
        ValueError, match="from -9 to -6 and -4 to -2, or in longitude and latitude"
    ):
        read(dataset, region=(100, 110, 0, 10))


def test_rotated_angles_that_are_called_lon_and_lat():
    dataset = mapped(POLE, np.arange(4.0), np.arange(3.0), {"units": "degrees"}, ("lon", "lat"))
    dataset.lon.attrs["standard_name"] = "grid_longitude"
    dataset.lat.attrs["standard_name"] = "grid_latitude"
    np.testing.assert_allclose(degrees_of(read(dataset)), unrotated(range(4), range(3)), atol=1e-7)
    alone = gp.read(dataset.pr)  # which leaves its mapping behind
    np.testing.assert_allclose(pdist(alone.sites), chords(*np.meshgrid(range(4), range(3))))
    assert "not known to be true longitudes" in alone.notes[0]


def test_a_region_that_makes_sense_in_both_sets_of_coordinates():
    pole = POLE | {"grid_north_pole_latitude": 90.0, "grid_north_pole_longitude": -179.0}
    dataset = mapped(pole, np.arange(4.0), np.arange(3.0), {"units": "degrees"}, ("rlon", "rlat"))
    region = (0.5, 2.5, -1, 9)
    assert "--region-in lonlat" in read(dataset, region=region).notes[0]
    for coordinates, columns in (("grid", [1, 2]), ("lonlat", [0, 1])):
        data = read(dataset, region=region, region_in=coordinates)
        np.testing.assert_array_equal(data.values, RAIN[:, :, columns].reshape(40, -1))
        assert data.notes == ()


@pytest.mark.parametrize(
    ("units", "metres"), [("m", 1), ("km", 1000), ("US_survey_foot", 0.3048006)]
)
@pytest.mark.parametrize("reference", ["crs", "crs: x y"])
def test_a_map_that_distorts_distances(reference, units, metres):
    x, y = 5e5 + 1e4 * np.arange(4), 6.5e6 + 1e4 * np.arange(3)
    mercator = {
        "grid_mapping_name": "mercator",
        "longitude_of_projection_origin": 10.0,
        "standard_parallel": 0.0,
        "false_easting": 1e5 / metres,
        "earth_radius": 1000 * RADIUS,
    }
    lon = 10 + np.degrees((x - 1e5) / 1000 / RADIUS)
    lat = np.degrees(2 * np.arctan(np.exp(y / 1000 / RADIUS))) - 90
    dataset = mapped(mercator, x / metres, y / metres, {"units": units}, reference=reference)
    data = read(dataset)
    assert_twins(data, grid(days(40), RAIN, lon, lat))
    np.testing.assert_allclose(degrees_of(data)[0][:4], lon, atol=1e-5)
    assert "distorts distances by up to 57%" in data.notes[0]
    assert read(dataset, region=(0, x[1] / metres, 0, 1e9)).shape == (40, 6)


def test_a_map_that_keeps_distances():
    import pyproj

    # The origin of the British grid is at 2 W, 49 N, within the 100 m by which its datum differs.
    x, y = 400_000.0 + 1000 * np.arange(4), -100_000.0 + 1000 * np.arange(3)
    dataset = mapped({"crs_wkt": pyproj.CRS(27700).to_wkt()}, x, y, {"units": "m"})
    data = read(dataset)
    np.testing.assert_allclose(data.sites, np.stack(np.meshgrid(x, y), -1).reshape(-1, 2) / 1000)
    np.testing.assert_allclose(np.array(degrees_of(data))[:, 0], [-2, 49], atol=0.002)
    assert read(dataset, region=(-2.01, -1.98, 48, 50)).shape == (40, 6)
    broken = read(dataset.assign(crs=((), 0, {"grid_mapping_name": "flat_earth"})))
    np.testing.assert_array_equal(broken.sites, data.sites)
    assert "grid mapping was not used" in broken.notes[0]


def test_a_satellite_whose_view_passes_the_edge_of_the_earth():
    height = 35_786_000.0
    view = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": height,
        "longitude_of_projection_origin": -75.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
        "earth_radius": 1000 * RADIUS,
    }
    angles = np.array([0, 0.05, 0.1, 0.2])
    data = read(mapped(view, angles, np.array([0, 0.01, 0.02]), {"units": "rad"}))
    by_sines = np.arcsin((1 + height / 1000 / RADIUS) * np.sin(angles[:3])) - angles[:3]
    np.testing.assert_allclose(degrees_of(data)[0][:3], np.degrees(by_sines) - 75)
    assert data.notes == ("3 cells with no coordinates were left out.",)


def test_cells_that_were_gathered():
    clean = grid(days(40), RAIN)
    land = np.array([1, 2, 5, 11])
    values = ("time", "land"), RAIN.reshape(40, -1)[:, land]
    coords = {"land": ("land", land, {"compress": "lat lon"}), **clean.coords}
    data = read(xr.Dataset({"pr": values}, coords))
    np.testing.assert_allclose(pdist(data.sites), chords(clean.lon[land % 4], clean.lat[land // 4]))


def globe(lon, dtype=float):
    """Gives a field that is the same wherever a place is repeated."""
    lat = np.arange(90, -91, -30)
    values = showers(30, 7, 12)[:, :, lon // 30 % 12] + 0.1
    values[:, [0, -1]] = showers(30, 2, 1) + 0.1
    return grid(days(30), values, lon.astype(dtype), lat.astype(dtype))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("n_columns", [12, 13])
def test_the_seam_and_the_poles_count_once(n_columns, west, dtype):
    whole = globe(west + 30 * np.arange(n_columns), dtype)
    data = read(whole)
    assert data.shape == (30, 5 * 12 + 2)
    np.testing.assert_array_equal(data.values[:, 1:-1], whole.values[:, 1:-1, :12].reshape(30, -1))
    assert pdist(data.sites).max() == pytest.approx(2 * RADIUS)
    assert f"{7 * n_columns - 62} cells that repeat" in data.notes[0]


@pytest.mark.usefixtures("staging")
@pytest.mark.parametrize("n_columns", [12, 13])
def test_a_region_across_the_seam(n_columns):
    region = (-60, 30, 0, 30)
    data = read(globe(30 * np.arange(n_columns)), region=region)
    clean = globe(np.arange(-60, 31, 30)).sel(lat=[30, 0])
    assert_twins(data, clean.roll(lon=2, roll_coords=True))
    layout = data._geography.grid
    assert layout.coordinates["lon"].values.tolist() == [-60, -30, 0, 30]
    np.testing.assert_array_equal(clean.values.reshape(30, -1)[:, layout.cells], data.values)


def test_files_that_count_longitudes_differently():
    clean = grid(days(40), RAIN, lon=np.array([-4.0, -3, -2, -1]))
    clean[:20].to_netcdf("a.nc")
    clean[20:].assign_coords(lon=clean.lon + 360).to_netcdf("b.nc")
    assert_twins(gp.read("*.nc"), clean)


def test_events_go_back_on_a_rotated_grid():
    rlon, rlat = np.arange(4) / 9, np.arange(3) / 9
    lon, lat = unrotated(rlon, rlat)
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(30, 1)), gp.lonlat(lon, lat), 800)
    dataset = mapped(POLE, rlon, rlat, {"units": "degrees"}, ("rlon", "rlat")).drop_dims("time")
    dataset = dataset.assign(pr=(("time", "rlat", "rlon"), np.log(z).reshape(-1, 3, 4)))
    fit = gp.fit(dataset.assign_coords(time=days(800)), method="score", margins="gpd")
    events = fit.event_set(2)
    assert events.value.dims == ("event", "rlat", "rlon")
    np.testing.assert_allclose(events.lon.transpose("rlat", "rlon").values.ravel(), lon)


def test_rounded_coordinates_are_no_seam():
    rounded = grid(days(40), RAIN, lon=np.array([5.0, 5.01, 5.01, 5.02]))
    with pytest.raises(ValueError, match=r"3 cells are at the same place.*--cell-size"):
        gp.read(rounded)
    assert gp.read(rounded, cell_size=1).shape == (40, 12)


def test_a_slight_distortion_is_noted():
    x, y = 1000.0 * np.arange(4), 1000.0 * np.arange(3)
    coords = {"lon": ("x", 1.05 * x / 111_195), "lat": ("y", 1.05 * y / 111_195)}
    data = read(mapped({}, x, y, {"units": "m"}).assign_coords(coords))
    assert data.sites[1].tolist() == [1, 0]
    assert "differ by up to 5%" in data.notes[0]


@pytest.mark.parametrize("code", [3416, 2154, 32632])
def test_a_false_origin_that_was_left_in_metres(code):
    import pyproj

    mapping = pyproj.CRS(code).to_cf()
    del mapping["crs_wkt"]
    x = mapping["false_easting"] + 1000.0 * np.arange(4)
    y = mapping["false_northing"] + 1000.0 * np.arange(3)
    in_metres = read(mapped(mapping, x, y, {"units": "m"}))
    in_km = read(mapped(mapping, x / 1000, y / 1000, {"units": "km"}))
    np.testing.assert_allclose(in_km.sites, in_metres.sites)
    np.testing.assert_allclose(degrees_of(in_km), degrees_of(in_metres), atol=1e-9)


def test_angles_that_only_a_mapping_or_a_unit_explains():
    clean = grid(days(40), RAIN)
    plain = mapped({"grid_mapping_name": "latitude_longitude"}, clean.lon.data, clean.lat.data, {})
    assert_twins(read(plain), clean)
    in_radians = {
        name: np.radians(clean[name]).assign_attrs(units="radian") for name in ("lon", "lat")
    }
    assert_twins(read(clean.assign_coords(in_radians)), clean)
    rotated = mapped(POLE, np.arange(4.0), np.arange(3.0), {}, ("lon", "lat"))
    np.testing.assert_allclose(degrees_of(read(rotated)), unrotated(range(4), range(3)), atol=1e-7)

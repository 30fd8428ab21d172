"""The files of the station archives, beside the values from which they were written."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import gpu_pot as gp
from gpu_pot.io.stations import joined_times
from tests.io import archive_files as files
from tests.io.archive_files import DAYS, GHCN_IDS, LAT, LON, NUMBERS, TENTHS, save, sites
from tests.io.twins import STRICT, chords, follow, hours

pytestmark = [STRICT, pytest.mark.usefixtures("here")]

RAIN = TENTHS / 10
CHECKED = RAIN.copy()
CHECKED[3, 1] = np.nan


def assert_right(data, values=RAIN, times=DAYS):
    np.testing.assert_array_equal(data.values, values)
    assert data.times.tolist() == times.tolist()
    np.testing.assert_allclose(pdist(data.sites), chords(LON, LAT))


# Each gives the files of values, the file of sites, and the variable.
ARCHIVES = {
    "GHCN by rows": lambda: (files.ghcn_rows(), files.ghcn_stations(), "PRCP"),
    "GHCN with no header": lambda: (files.ghcn_rows(False), files.ghcn_stations(), "PRCP"),
    "GHCN by columns": lambda: (files.ghcn_columns(), None, "PRCP"),
    "GHCN .dly": lambda: (files.ghcn_months(), files.ghcn_stations(), "prcp"),
    "ECA&D": lambda: (files.ecad_series(), files.ecad_stations(), None),
    "ECA&D with no STAID": lambda: (files.ecad_series(False), files.ecad_stations(), None),
    "KNMI": lambda: ([files.knmi()], None, "RH"),
    "DWD": lambda: (files.dwd(), files.dwd_stations(), "RS"),
}
SAVED_AS = {
    "as fetched": lambda text: text.encode(),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "byte-order mark and old Mac": lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
    "title": lambda text: f"Rain at our gauges\n\n{text}\n\nChecked in May\n".encode(),
    "trimmed": lambda text: "\n".join(map(str.rstrip, text.splitlines())).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("spelling", SAVED_AS)
@pytest.mark.parametrize("archive", ARCHIVES)
def test_every_archive_in_every_spelling(archive, spelling):
    values, stations, variable = ARCHIVES[archive]()
    for path in map(Path, filter(None, [*values, stations])):
        path.write_bytes(SAVED_AS[spelling](path.read_text("cp1252")))
    data = gp.read(values, stations, variable=variable, unit="mm", keep_flagged=True)
    assert_right(data)
    assert data.value_unit == "mm"


@pytest.mark.parametrize("delimiter", [";", "\t", "|"])
@pytest.mark.parametrize("archive", ["GHCN by rows", "GHCN with no header", "ECA&D", "KNMI"])
def test_other_delimiters(archive, delimiter):
    values, stations, variable = ARCHIVES[archive]()
    for path in map(Path, filter(None, [*values, stations])):
        path.write_text(path.read_text().replace(",", delimiter))
    assert_right(gp.read(values, stations, variable=variable, unit="mm", keep_flagged=True))


@pytest.mark.parametrize("archive", list(ARCHIVES)[:6])
def test_tenths_and_flags_are_never_silent(archive):
    values, stations, variable = ARCHIVES[archive]()
    with pytest.warns(gp.AccuracyWarning) as said:
        data = gp.read(values, stations, variable=variable)
    flags, tenths = (str(warning.message) for warning in said)
    assert flags.startswith("1 values failed")
    assert "--keep-flagged" in flags
    assert "--unit mm" in tenths
    assert_right(data, np.rint(10 * CHECKED))
    assert data.value_unit == "0.1 mm"


@pytest.mark.parametrize("archive", ["GHCN by rows", "GHCN .dly"])
def test_the_elements_of_ghcn(archive):
    values, stations, _ = ARCHIVES[archive]()
    heat = follow("--variable TMAX", "by their ELEMENT: TMAX, PRCP", values, stations, unit="°C")
    assert_right(heat, np.repeat(100 - 3 * np.arange(59), 3).reshape(59, 3) / 10)
    with pytest.raises(ValueError, match=r"ELEMENT has no entry SNOW\. It has: "):
        gp.read(values, stations, variable="SNOW")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line[:100], "line 2 does not have 31 days"),
        (lambda line: line[:31] + "x" + line[32:], "line 2: .* is not a number"),
        (lambda line: line[:15] + "13" + line[17:], "line 2 does not start as"),
        (lambda line: f"{line}\n{line}", "lines 2 and 3 both give site"),
    ],
)
def test_a_damaged_month_is_refused(change, message):
    paths = files.ghcn_months()
    lines = Path(paths[0]).read_text().splitlines()
    save(paths[0], [lines[0], change(lines[1]), *lines[2:]])
    with pytest.raises(ValueError, match=f"{GHCN_IDS[0]}.dly: {message}"):
        gp.read(paths, sites(GHCN_IDS), variable="PRCP")


def test_values_that_were_converted_since_are_not_taken_for_tenths():
    frame = pd.read_csv(files.ghcn_rows()[0])
    frame.assign(DATA_VALUE=frame.DATA_VALUE / 10).to_csv("ghcn.csv", index=False)
    options = {"variable": "PRCP", "keep_flagged": True}
    assert_right(gp.read("ghcn.csv", sites(GHCN_IDS), unit="mm", **options))


def test_a_code_that_the_archive_declares_is_missing():
    paths = files.ecad_series() + files.dwd()
    save(paths[0], [*Path(paths[0]).read_text().splitlines(), "9,101,20010301,-9999,9"])
    save(paths[3], [*Path(paths[3]).read_text().splitlines(), "9;20010301;3;-999;6;0;eor"])
    for values, variable in ((paths[:3], "RR"), (paths[3:], "RS")):
        # That other odd values are real says nothing of the archive's own code.
        data = gp.read(
            values, sites(), variable=variable, unit="mm", keep_flagged=True, missing="none"
        )
        np.testing.assert_array_equal(data.values, [*RAIN, [np.nan] * 3])


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("-000:30:00", -0.5),
        ("+052:06:36", 52.11),
        ("52°06'36\"N", 52.11),
        ("52° 6.6\u2032 S", -52.11),
        ("W 0 30 00", -0.5),
        ("52d06m36", 52.11),
        ("52:06:35.64", 52.1099),
        ("S52.11", -52.11),
    ],
)
def test_degrees_minutes_and_seconds(text, degrees):
    save("sites.txt", ["site\tlon\tlat", f"A\t{text}\t{text}", "B\t1\t2"])
    data = gp.read(save("a.csv", ["A,B", "1,2", "3,4"]), "sites.txt")
    assert data._geography.places[0].tolist() == pytest.approx([degrees, degrees])


def test_too_many_minutes_are_refused():
    with pytest.raises(ValueError, match="'52:61:00' has more than 60"):
        gp.read(files.knmi(), save("sites.csv", ["id,lon,lat", "9,52:61:00,0"]), variable="RH")


@pytest.mark.parametrize("heading", ["HH", "H"])
def test_hours_from_1_to_24_belong_to_their_day(heading):
    path = files.knmi(heading, n_other_stations=400)
    options = {"variable": "RH", "unit": "mm"}
    data = gp.read(path, **options)
    assert_right(data, times=hours(59, "2001-01-01"))
    assert [note.split(",")[0] for note in data.notes] == [
        "The code -1 marks a trace",
        "The hours run to 24",
    ]
    daily = gp.read(path, aggregate="1d", **options)
    np.testing.assert_allclose(daily.values, RAIN[:48].reshape(2, 24, 3).sum(axis=1), 1e-6)


def test_dwd_in_its_zip_files_with_a_recent_part_that_overlaps():
    for path in files.dwd(slice(40)) + files.dwd(slice(30, None), "produkt_recent"):
        with zipfile.ZipFile(f"{path}.zip", "w") as archive:
            archive.write(path)
            archive.writestr("Metadaten_Geographie.txt", "Stations_id;Stationshoehe")
    assert_right(gp.read("*.zip", sites(), variable="RS"))

    save("produkt_revised_9.txt", ["STATIONS_ID;MESS_DATUM;RS", "9;20010210;7.25"])
    cause = "2001-02-10 occurs twice.*recent_9.txt: line 12, column 'RS' and in produkt_revised"
    assert_right(follow("--overlap first", cause, "*.txt", sites(), variable="RS"))
    assert follow("--overlap last", cause, "*.txt", sites(), variable="RS").values[40, 0] == 7.25


@pytest.mark.parametrize(
    "name", ["{}.csv", "rain_{:05d}_2001.csv.gz", "gauge{}.csv", "{}/daily.csv"]
)
def test_stations_that_only_their_files_name(name):
    for site, number in enumerate(NUMBERS):
        path = Path("in", name.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"date": DAYS, "rain": RAIN[:, site]})[site:].to_csv(path, index=False)
    sites().to_csv("in/sites.csv", index=False)
    data = gp.read("in/*/*" if "/" in name else "in/*", "in/sites.csv")
    assert_right(data, np.where(np.arange(59)[:, None] < range(3), np.nan, RAIN))
    assert data.names == ("9", "42", "260")


def test_wide_tables_for_each_month_with_different_stations():
    frame = pd.DataFrame(RAIN, DAYS, NUMBERS)
    frame[:31].to_csv("january.csv")
    frame.loc["2001-02", [260, 9]].to_csv("february.csv")
    frame.loc["2001-02", 42] = np.nan
    assert_right(gp.read("*.csv", sites()), frame.to_numpy())
    north = gp.read("*.csv", sites(), region=(-10, 10, 0, 90))
    np.testing.assert_array_equal(north.values, frame[[9, 42]])


def test_files_that_do_not_belong_together():
    rain = files.ecad_series()
    heat = save("heat.txt", [Path(rain[0]).read_text().replace("RR", "TX")])
    with pytest.raises(ValueError, match=r"heat\.txt holds TX, and .* holds RR"):
        gp.read([*rain, heat], sites())
    with pytest.raises(ValueError, match="With a file for each station, give them all"):
        gp.read(rain[0], sites())
    with pytest.raises(ValueError, match="give its files, as FOLDER/"):
        gp.read(".", sites())


def test_stations_whose_dates_are_sorted_a_few_files_at_a_time(monkeypatch):
    monkeypatch.setattr(joined_times, "_ROWS_AT_ONCE", 1)
    paths = files.dwd(slice(40, None), "produkt_late") + files.dwd(slice(40))
    assert_right(gp.read(paths, sites(), variable="RS"))


@pytest.mark.parametrize("form", ["{:.1f}", "{:.7E}", '"{:,}"', "{:_}"])
def test_dates_that_a_spreadsheet_has_shown_as_numbers(form):
    lines = ["date,9,42,260"]
    for day, rain in zip(DAYS, RAIN, strict=True):
        number = form.format(int(f"{day:%Y%m%d}")).replace("_", " ")
        lines.append(",".join([number, *map(str, rain)]))
    assert_right(gp.read(save("a.csv", lines), sites()))


def test_an_archive_is_known_with_its_columns_in_any_order():
    frame = pd.read_csv(files.ghcn_rows()[0])
    frame.iloc[:, ::-1].to_csv("ghcn.csv", index=False)
    options = {"variable": "PRCP", "keep_flagged": True}
    assert_right(gp.read("ghcn.csv", sites(GHCN_IDS), unit="mm", **options))


def test_coordinates_in_the_files_of_values():
    paths = files.ghcn_columns()
    options = {"variable": "PRCP", "unit": "mm", "keep_flagged": True}
    text = Path(paths[0]).read_text().replace("LONGITUDE", "longitude")
    save(paths[0], [text.replace('"52.1"', '""', 1)])
    assert_right(gp.read(paths, **options))
    save(paths[0], [text.replace('"52.1"', '"52.2"', 1)])
    with pytest.raises(ValueError, match="at different places: give --sites"):
        gp.read(paths, **options)
    assert_right(gp.read(paths, sites(GHCN_IDS), **options))


def test_ghcn_under_the_headings_of_its_own_description():
    header = "ID,YEAR/MONTH/DAY,ELEMENT,DATA VALUE,M-FLAG,Q-FLAG,S-FLAG,OBS-TIME"
    path = save("a.csv", [header, Path(files.ghcn_rows(False)[0]).read_text()])
    assert_right(gp.read(path, sites(GHCN_IDS), variable="PRCP", unit="mm", keep_flagged=True))

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpu_pot as gp
from gpu_pot.io.reading import as_dataset

VALUES = """date,007,Zürich,B 5
2001-01-12,0,1.5,
2001-01-13,1250.25,0,3
2001-02-01,-0.5,2,7.125
"""
SITES = """site,lon,lat,elev
B 5,8.25,46.5,1200
007,-0.5,47.125,33
Zürich,8.5,47.375,450
unused,,,
"""
RIGHT = np.array([[0, 1.5, np.nan], [1250.25, 0, 3], [-0.5, 2, 7.125]])
PLACES = gp.lonlat([-0.5, 8.5, 8.25], [47.125, 47.375, 46.5])
DAYS = np.array(["2001-01-12", "2001-01-13", "2001-02-01"], dtype="M8[D]")


@pytest.fixture
def read(tmp_path):
    def call(values=VALUES, sites=SITES, **options):
        paths = [tmp_path / "values.csv", tmp_path / "sites.csv"]
        for path, content in zip(paths, (values, sites), strict=True):
            if content is not None:
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gp.read(paths[0], None if sites is None else paths[1], **options)

    return call


def assert_right(data, dated=True):
    order = np.lexsort(data.sites.T)[np.argsort(np.lexsort(PLACES.T))]
    np.testing.assert_array_equal(data.values[:, order], RIGHT)
    np.testing.assert_allclose(data.sites[order], PLACES, atol=1e-9)
    assert data.distance_unit == "km"
    assert np.array_equal(data.times, DAYS) if dated else data.times is None


def lines(change):
    return lambda text: "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


SAVED_AS = {
    "plain": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda t: t.encode("utf-16-be"),
    "Windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "Excel's hint": lambda t: "sep=|\n" + t.replace(",", "|"),
    "title": lambda t: "Rain, by station\nExported:,2024-03-01\n\n" + t,
    "padded title": lambda t: "Stations in 2001,,,\n,,,\n" + t,
    "comments": lambda t: "# made by a logger; v2\n" + t + "# end\n",
    "footnote": lambda t: t + "\nSource: the weather service,,,\n",
    "empty rows": lambda t: "\n" + t.replace("\n", "\n,,,\n\n"),
    "trailing commas": lambda t: t.replace("\n", ",,\n"),
    "spaces": lambda t: t.replace(",", " , "),
    "quoted": lines(lambda i, line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "R": lines(lambda i, line: f'"{i or ""}",' + re.sub(",$", ",NA", line)),
    "R's table": lines(lambda i, line: (f'"{i}",' if i else "") + line),
    "upper case": str.upper,
    "lost zeros": lambda t: t.replace("007", "7"),
    "R's names": lambda t: t.replace("007", "X007").replace("B 5", "B.5"),
    "units": lambda t: t.replace("\n", "\n,mm,mm,-\n", 1),
    "remarks": lines(lambda i, line: line + ("," + ["Remarks", "", "checked", "", ""][i])),
    "reversed": lambda t: "\n".join([t.splitlines()[0], *t.splitlines()[:0:-1]]),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
}


@pytest.mark.parametrize("change", SAVED_AS.values(), ids=SAVED_AS)
def test_as_people_save_them(change, read):
    assert_right(read(values=change(VALUES)))
    assert_right(read(sites=change(SITES)))


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y",
     '"%B %d, %Y"', "%a %d %b %Y", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 02:00+02:00",
     "%m/%d/%Y 12:00 AM", "%d%m%Y", "%m%d%Y", "%-m%d%Y", "%Y%j"],
)  # fmt: skip
def test_dates(form, read):
    assert_right(read(re.sub(r"2001-\d+-\d+", lambda m: pd.Timestamp(m[0]).strftime(form), VALUES)))


def test_other_kinds_of_time(read):
    assert_right(
        read(
            VALUES.replace("date", "Year,Month,Day")
            .replace("2001-01-", "2001,1,")
            .replace("2001-02-", "2001,2,")
        )
    )
    assert_right(read(re.sub(r"(2001-\d+-\d+)", r"\1,00:00", VALUES).replace("date", "Date,Time")))
    assert_right(
        read(
            re.sub(
                r"2001-\d+-\d+",
                lambda m: str((pd.Timestamp(m[0]) - pd.Timestamp("1899-12-30")).days),
                VALUES,
            )
        )
    )
    assert_right(read(re.sub(r"(?m)^[^,]*,", "", VALUES)), dated=False)
    assert read(VALUES.replace("2001-01-12", "12.01.58")).times[0] == np.datetime64("1958-01-12")


def test_six_digits_of_a_date(read):
    values = VALUES.replace("2001-", "01").replace("01-", "01").replace("02-", "02")
    with pytest.raises(ValueError, match="ambiguous"):
        read(values)
    assert_right(read(values, date_order="ymd"))
    months = read("date,007,Zürich\n200112,1,2\n200201,3,4\n").times
    assert np.array_equal(months, np.array(["2001-12", "2002-01"], dtype="M8[M]"))


@pytest.mark.parametrize(("headings", "year"), [("YEAR,MO,DY", "2001"), ("YY,MM,DD", "01")])
def test_dates_in_parts(headings, year, read):
    values = re.sub(r"2001-(\d+)-", rf"{year},\1,", VALUES.replace("date", headings))
    assert_right(read(values))
    assert_right(as_dataset(pd.read_csv(io.StringIO(values)), pd.read_csv(io.StringIO(SITES))))


def test_numbers_and_coordinates(read):
    assert_right(read(VALUES.replace("1250.25", '"1,250.25"').replace("-0.5", "\u22125e-1")))
    assert_right(read(VALUES.replace(",", ";").replace(".", ",").replace("1250", "1.250")))
    assert_right(
        read(
            sites=SITES.replace("-0.5,47.125", "0.5°W,47.125N").replace(
                "lon,lat", "Longitude (deg),LATITUDE"
            )
        )
    )
    assert_right(read(sites=SITES.replace("-0.5", "359.5").replace("site", "Station ID")))
    planar = read(sites=SITES.replace("lon,lat", "easting_m,northing_m"))
    assert (planar.distance_unit, planar.sites[0].tolist()) == ("km", [-0.0005, 0.047125])
    assert read(sites=SITES.replace("lon,lat", "X,Y")).distance_unit is None


def test_with_no_names_sites_go_by_position(read):
    data = read(
        "0,1.5,\n1250.25,0,3\n-0.5,2,7.125\n", "lon,lat\n-0.5,47.125\n8.5,47.375\n8.25,46.5\n"
    )
    assert_right(data, dated=False)
    assert data.names is None


def _long():
    frame = pd.DataFrame(
        RIGHT, pd.Index(DAYS, name="time"), pd.Index(["007", "Zürich", "B 5"], name="station")
    )
    return frame.stack().dropna().rename("rain").reset_index().sample(frac=1, random_state=0)


def test_long_tables(read):
    assert_right(read(_long().to_csv(index=False)))
    assert_right(read(_long().assign(wind=4).to_csv(sep=";", decimal=","), variable="Rain"))
    places = pd.DataFrame(
        {
            "station": ["007", "Zürich", "B 5"],
            "lon": [-0.5, 8.5, 8.25],
            "lat": [47.125, 47.375, 46.5],
        }
    )
    assert_right(read(_long().merge(places).to_csv(index=False), sites=None))


def test_workbooks_archives_and_parquet(tmp_path):
    book, sites = openpyxl.Workbook(), tmp_path / "sites.zip"
    for row in (["Daily rain"], [], ["date", 7, "Zürich", "B 5"]):
        book.active.append(row)
    for day, row in zip(DAYS.tolist(), RIGHT, strict=True):
        book.active.append([day, *(None if np.isnan(v) else v for v in row)])
    stations = book.create_sheet("stations")
    for line in SITES.splitlines():
        stations.append(line.split(","))
    book.save(tmp_path / "rain.xlsx")
    assert_right(gp.read(tmp_path / "rain.xlsx", tmp_path / "rain.xlsx", sites_sheet="stations"))
    book.active["B4"] = "=1+1"
    book.save(tmp_path / "rain.xlsx")
    with zipfile.ZipFile(sites, "w") as archive:
        archive.writestr("sites.csv", SITES)
    with pytest.raises(ValueError, match="line 4 has a formula with no stored value"):
        gp.read(tmp_path / "rain.xlsx", sites)
    for frame in (_long(), _long().pivot(index="time", columns="station", values="rain")):
        frame.to_parquet(tmp_path / "rain.parquet")
        assert_right(gp.read(tmp_path / "rain.parquet", sites))


@pytest.mark.parametrize(
    ("values", "message", "option"),
    [
        (
            VALUES.replace("1.5,", "1.5,-9999"),
            "line 2, column 'B 5': -9999 looks like a code.*--missing=-9999",
            {"missing": -9999},
        ),
        (VALUES.replace("1.5,", "1.5,9999.9"), "9999.9 looks like a code", {"missing": ["9999.9"]}),
        (
            VALUES.replace("1.5,", "1.5,T"),
            "line 2, column 'B 5': 'T' is not a number.*--missing",
            {"missing": "t"},
        ),
    ],
    ids=["-9999", "9999.9", "T"],
)
def test_missing_codes_need_an_option(values, message, option, read):
    with pytest.raises(ValueError, match=message):
        read(values)
    assert_right(read(values, **option))


def test_ambiguity_stops_and_names_the_option(read):
    values = "date,007,Zürich\n01/02/2001,1,2\n01/03/2001,3,4\n"
    with pytest.raises(ValueError, match=r"line 2.*'01/02/2001' is ambiguous.*--date-order dmy"):
        read(values)
    assert read(values, date_order="mdy").times[1] == np.datetime64("2001-01-03")
    values = "007;Zürich\n1.234;987\n2.500;12\n"
    with pytest.raises(ValueError, match=r"'1\.234' may have.*--decimal"):
        read(values)
    assert read(values, decimal=",").values[0].tolist() == [1234, 987]
    assert read(VALUES.replace("1.5,", "1.5,-9999"), missing="none").values[0, 2] == -9999


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": ""}, "values.csv: the file is empty"),
        ({"values": VALUES.splitlines()[0]}, "no rows of data"),
        ({"values": "date\n2001-01-12\n2001-01-13\n"}, "2 sites are needed, and the table has 0"),
        ({"values": VALUES.replace(",0,3", ",0")}, "line 3 has 3 fields, where 4"),
        ({"values": VALUES.replace(",0,3", ",0,3,4")}, "line 3 has 5 fields"),
        ({"values": VALUES.replace(",3", ",inf")}, "line 3, column 'B 5': 'inf' is not a number"),
        ({"values": VALUES.replace(",3", ',"3,5"')}, "line 3, column 'B 5'.*decimal mark"),
        (
            {"values": VALUES.replace("01-13", "02-30")},
            "line 3, column 'date': '2001-02-30' is not a date",
        ),
        (
            {"values": VALUES.replace("01-13", "01-12")},
            "lines 2 and 3 both give the time 2001-01-12",
        ),
        ({"values": VALUES + "Total,1,2,3\n"}, "line 5, column 'date': 'Total' is not a date"),
        ({"values": VALUES.replace("B 5", "007")}, "2 columns of the values are named '007'"),
        ({"values": VALUES.replace("B 5", "C6")}, "site 'C6' of the values cannot be found"),
        ({"values": VALUES.replace("B 5", "")}, "column 4 has values, but no name"),
        ({"values": gzip.compress(VALUES.encode())[:-9]}, "damaged or cut short"),
        ({"values": bytes(range(256))}, "not a table or a grid"),
        (
            {"values": pd.concat([_long(), _long()[:1]]).to_csv(index=False)},
            "lines 2 and 10 both give site",
        ),
        ({"values": _long().assign(wind=4).to_csv(index=False)}, "--variable: rain, wind"),
        ({"values": VALUES.replace("1.5,", "8888,9999")}, "9999 looks like a code"),
        ({"values": ",007,Zürich\n1,2,3\n2,1,4\nTotal,3,7\n"}, "row named 'Total'"),
        (
            {"values": "t,site,rain,flag\n" + "".join(f"{i},7,NA,1\n" for i in range(1001))},
            "--variable",
        ),
        ({"sites": None}, "give --sites"),
        (
            {"sites": "name,a,b\nq,1,2\nr,3,4\n"},
            "sites.csv: the sites need columns named lon and lat",
        ),
        (
            {"sites": SITES.replace("46.5", "north")},
            "line 2, column 'lat': 'north' is not a number",
        ),
        ({"sites": SITES.replace("46.5", "")}, "latitude of site 'B 5' is NaN"),
        ({"sites": SITES.replace("46.5", "146.5")}, "latitude of site 'B 5' is 146.5"),
        (
            {"sites": SITES.replace("8.25,46.5", "8.5,47.375")},
            "'Zürich' and site 'B 5' are at the same place",
        ),
        ({"sites": SITES + "007,1,2,3\n"}, "site '007' is listed twice"),
        ({"season": "JJA"}, "no time step falls in the season"),
        ({"statistic": "max"}, "applies to --aggregate"),
        ({"season": "13"}, "not a month"),
        ({"region": (100, 120, 0, 10)}, "the region holds 0 sites"),
        ({"encoding": "klingon"}, "unknown encoding"),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "",
)
def test_refusals_name_the_cause(change, message, read):
    with pytest.raises(ValueError, match=message):
        read(**change)


def test_months_add_up_to_years(read):
    months = pd.date_range("1950", periods=840, freq="MS", name="date")
    data = read(pd.DataFrame({"007": 1.0, "Zürich": 3.0}, months).to_csv(), aggregate=12)
    assert data.values.tolist() == [[12, 36]] * 70


def test_hours_and_minutes_in_their_own_columns(read):
    data = read("date,hour,minute,007,Zürich\n2001-01-12,7,5,1,2\n2001-01-12,7,10,3,4\n")
    assert data.times[0] == np.datetime64("2001-01-12T07:05")


def test_a_season_and_a_region(read):
    data = read(season="nov-jan", region=(8, 9, 40, 50))
    assert data.names == ("Zürich", "B 5")
    np.testing.assert_array_equal(data.values, RIGHT[:2, 1:])


def test_the_order_of_columns_does_not_change_a_fit():
    sites, model = np.random.default_rng(0).uniform(0, 9, (8, 2)), gp.BrownResnick(gp.Power(5, 1))
    x = gp.simulate_max_stable(model, sites, 900)
    x[np.random.default_rng(1).random(x.shape) < 0.02] = np.nan
    assert gp.fit(x[:, ::-1], sites[::-1]).params == pytest.approx(
        gp.fit(x, sites).params, rel=1e-5
    )

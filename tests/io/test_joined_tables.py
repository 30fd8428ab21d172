"""Tables of stations whose sites, units or hours could be taken for others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_pot as gp
from tests.io import archive_files as files
from tests.io.archive_files import DAYS, GHCN_IDS, NUMBERS, TENTHS, save, sites
from tests.io.test_archives import RAIN, assert_right
from tests.io.twins import hours

pytestmark = pytest.mark.usefixtures("here")


def series(*paths, heading="rain", values=RAIN):
    for site, path in enumerate(map(Path, paths)):
        path.parent.mkdir(exist_ok=True)
        pd.DataFrame({"date": DAYS, heading: values[:, site]}).to_csv(path, index=False)
    return list(paths)


def long_table(**columns):
    frame = pd.DataFrame(RAIN, pd.Index(DAYS, name="date"), pd.Index(NUMBERS, name="site"))
    return frame.stack().rename("value").reset_index().assign(**columns)


def test_the_column_that_the_sites_share_names_them():
    # The stations' numbers are also among the sources' numbers, in another order.
    frame = long_table().rename(columns={"site": "SOUID"})
    frame.assign(STAID=frame.SOUID.map({9: 42, 42: 260, 260: 9})).to_csv("a.csv", index=False)
    assert_right(gp.read("a.csv", sites().rename(columns={"id": "SOUID"})))


def test_a_column_headed_as_elements_that_holds_something_else():
    long_table().rename(columns={"site": "variable"}).to_csv("melted.csv", index=False)
    assert_right(gp.read("melted.csv", sites().rename(columns={"id": "variable"})))
    long_table(datatype=np.resize(["observed", "estimated"], 177)).to_csv("a.csv", index=False)
    data = gp.read("a.csv", sites())
    assert_right(data)
    assert "whatever their datatype: observed, estimated" in data.notes[0]


def test_flags_that_r_has_saved_are_still_blank():
    pd.read_csv(files.ghcn_rows()[0]).to_csv("ghcn.csv", index=False, na_rep="NA")
    assert np.isnan(gp.read("ghcn.csv", sites(GHCN_IDS), variable="PRCP").values).sum() == 1


def test_tenths_are_not_joined_with_millimetres():
    paths = files.ghcn_columns()
    frame = pd.read_csv(paths[2])
    frame.assign(PRCP=frame.PRCP / 10).to_csv(paths[2], index=False)
    with pytest.raises(
        ValueError, match=r"42\.csv is in 0\.1 mm, and .*260\.csv is not known to be"
    ):
        gp.read(paths, variable="PRCP", unit="mm")


def test_tenths_in_a_heading():
    paths = series("9.csv", "42.csv", "260.csv", heading="rain (0.1 mm)", values=TENTHS)
    assert_right(gp.read(paths, sites(), unit="mm"))


def test_names_of_several_words_and_a_town_called_rain():
    towns = pd.concat([sites(["Bad Ems", "Ems Nord", "Hof"]), sites(["Rain", "Ems", "Nord"])])
    paths = series(*(f"daily_rain_{town}_1990_2020.csv" for town in ("Bad_Ems", "Ems_Nord", "Hof")))
    data = gp.read(paths, towns.reset_index(drop=True))
    assert_right(data)
    assert "Bad_Ems_1990_2020.csv is site 'Bad Ems'" in data.notes[0]


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (("42_Bern.csv", "9_Chur.csv", "260_Ems.csv"), "could mean site"),
        (("Bern.csv", "Chur_West.csv", "Ems_Nord.csv"), "could mean site"),
        (("rr_101.csv", "rr_102.csv", "rr_103.csv"), "cannot be found"),
        (("rr_9.csv", "rr_42.csv", "rr_7.csv"), "site '7' of the values cannot be found"),
    ],
)
def test_names_of_files_that_are_in_doubt(paths, message):
    known = sites().assign(name=["Bern", "Chur", "Ems"], height=[101, 102, 103])
    known.loc[3] = [5, 0, 0, "Ems Nord", 104]
    with pytest.raises(ValueError, match=message):
        gp.read(series(*paths), known)


def test_hours_from_0_beside_hours_from_1():
    for site, (number, first) in enumerate(zip(NUMBERS, [0, 1, 1], strict=True)):
        rows = [
            f"{number},{DAYS[k // 24]:%Y%m%d},{k % 24 + first},{RAIN[k, site]}" for k in range(59)
        ]
        save(f"{number}.csv", ["site,date,hour,rain", *rows[: 20 if site == 2 else None]])
    right = RAIN.copy()
    right[20:, 2] = np.nan
    assert_right(gp.read("*.csv", sites()), right, hours(59, "2001-01-01"))


def test_a_file_for_each_station_of_each_member():
    for member in (1, 2):
        series(*(f"m{member}/{number:04d}.csv" for number in NUMBERS), values=member * RAIN)
    data = gp.read("m*/*.csv", sites(), pool="file")
    assert_right(data, np.r_[RAIN, 2 * RAIN], DAYS.append(DAYS))
    assert data.members[-1] == "m2/*.csv"


def test_rows_selected_by_their_times_and_pooled_by_a_usual_name():
    frame = pd.DataFrame(RAIN, hours(59).strftime("%Y-%m-%dT%H:%M"), NUMBERS).assign(realization=4)
    frame.to_csv("a.csv", index_label="time")
    select = {"time": "2001-05-31T06:00..2001-06-01T06:00"}
    data = gp.read("a.csv", sites(), select=select, pool="member")
    assert_right(data, RAIN[6:31], hours(59)[6:31])


def test_attributes_that_are_not_noaas_flags():
    frame = long_table(value_attributes="manual,checked,7").rename(columns={"site": "station"})
    frame.to_csv("a.csv", index=False)
    assert_right(gp.read("a.csv", sites()))

"""Writes made-up rain in the layouts of the station archives."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from tests.io.twins import days, showers

NUMBERS = [9, 42, 260]  # in an order that their text does not have
LON, LAT = np.array([-0.5, 4.8, 6.6]), np.array([52.1, 52.3, -53.1])
DAYS = days(59)
TENTHS = np.rint(10 * showers(59, 3)).astype(int)
GHCN_IDS = [f"NLE{number:08d}" for number in NUMBERS]


def save(path, lines):
    Path(path).write_text("\n".join(lines) + "\n")
    return path


def sites(names=NUMBERS):
    return pd.DataFrame({"id": names, "lon": LON, "lat": LAT})


def ghcn_flag(row, site):
    """One value has failed a check."""
    return "X" if (row, site) == (3, 1) else ""


def ghcn_rows(has_header=True):
    lines = ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"] * has_header
    for (row, site), rain in np.ndenumerate(TENTHS):
        start = f"{GHCN_IDS[site]},{DAYS[row]:%Y%m%d}"
        lines.append(f"{start},TMAX,{100 - 3 * row},,,E,")
        lines.append(f"{start},PRCP,{rain},,{ghcn_flag(row, site)},E,0700")
    return [save("ghcn.csv", lines)]


def ghcn_columns():
    header = (
        "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,PRCP,PRCP_ATTRIBUTES,TMAX,TMAX_ATTRIBUTES"
    )
    paths = []
    for site, name in enumerate(GHCN_IDS):
        rows = [header.split(",")]
        for row, day in enumerate(DAYS):
            station = [name, f"{day:%Y-%m-%d}", LAT[site], LON[site], 2.0, "DE BILT, NL"]
            rows.append([*station, f"{TENTHS[row, site]:5d}", f",{ghcn_flag(row, site)},E", "", ""])
        paths.append(save(f"{name}.csv", [",".join(f'"{cell}"' for cell in row) for row in rows]))
    return paths


def ghcn_months():
    paths = []
    for site, name in enumerate(GHCN_IDS):
        lines = []
        for month in (1, 2):
            rows = np.flatnonzero(DAYS.month == month)
            rain = "".join(f"{TENTHS[row, site]:5d} {ghcn_flag(row, site):1}E" for row in rows)
            heat = "".join(f"{100 - 3 * row:5d}  E" for row in rows)
            absent = "-9999   " * (31 - len(rows))
            lines += [
                f"{name}2001{month:02d}TMAX{heat}{absent}",
                f"{name}2001{month:02d}PRCP{rain}{absent}",
            ]
        paths.append(save(f"{name}.dly", lines))
    return paths


def ghcn_stations():
    names = ["DE BILT", "SINT ANNA TER MUIDEN 2", "EELDE"]
    stations = zip(GHCN_IDS, LAT, LON, names, ["GSN", "", ""], strict=True)
    lines = [
        f"{name} {lat:8.4f} {lon:9.4f} {2:6.1f}    {words:30} {flag:3}     06260"
        for name, lat, lon, words, flag in stations
    ]
    return save("ghcnd-stations.txt", lines)


_ECAD_TITLE = [
    "A MADE-UP DATASET (ECA&D), file created on 01-02-2020",
    "These figures are invented, and may be used for anything:",
    "",
    "Nobody, A.B. and Others, 2020. Some rain that never fell.",
    "Journal of Tests, 22, 1-13.",
    "",
    "FILE FORMAT (MISSING VALUE CODE IS -9999):",
    "",
]


def ecad_series(has_station=True):
    legend = [
        "01-06 STAID: Number of the station",
        "08-13 SOUID: Number of the source",
        "15-22 DATE : Date YYYYMMDD",
        "24-28 RR   : daily rain in 0.1 mm",
        "30-34 Q_RR : Quality of RR (0='valid'; 1='suspect'; 9='missing')",
        "",
        "STAID, " * has_station + "SOUID,    DATE,   RR, Q_RR",
    ]
    paths = []
    for site, number in enumerate(NUMBERS):
        lines = []
        for row, day in enumerate(DAYS):
            source = f"{number:6d}," * has_station + f"{100 + row // 30:6d}"
            is_suspect = bool(ghcn_flag(row, site))
            lines.append(f"{source},{day:%Y%m%d},{TENTHS[row, site]:5d},{is_suspect:5d}")
        paths.append(save(f"RR_STAID{number:06d}.txt", _ECAD_TITLE + legend + lines))
    return paths


def ecad_stations():
    return save(
        "stations.txt",
        [
            *_ECAD_TITLE,
            "01- 05 STAID  : Number of the station",
            "07- 46 STANAME: Name of the station",
            "48- 49 CN     : Code of the country",
            "51- 59 LAT    : Latitude in degrees:minutes:seconds (+: North, -: South)",
            "61- 70 LON    : Longitude in degrees:minutes:seconds (+: East, -: West)",
            "",
            "STAID,STANAME                 ,CN,      LAT,       LON,HGHT",
            "",
            "    9,BEDFORD                 ,GB,+52:06:00,-000:30:00,  85",
            "   42,SINT ANNA TER MUIDEN    ,NL,+52:18:00,+004:48:00,  -3",
            "  260,OPEN SEA                ,TN,-53:06:00,+006:36:00,   0",
        ],
    )


def knmi(hour_heading=None, n_other_stations=0):
    """Gives the days, or as many hours from 1 to 24. A dry value in the first row is a trace."""
    lines = [
        "# SOURCE: MADE UP, IN THE MANNER OF KNMI",
        "#",
        "# STN   LON(east)   LAT(north)  ALT(m)  NAME",
    ]
    lines += [
        f"# {number}:  {lon:.3f}  {lat:.3f}  1.90  DE BILT"
        for number, lon, lat in zip(NUMBERS, LON, LAT, strict=True)
    ]
    lines += [
        f"# {1000 + other}:  5.{other:03d}  52.000  1.90  ELDERS"
        for other in range(n_other_stations)
    ]
    lines += [
        "# YYYYMMDD = date (YYYY=year,MM=month,DD=day);",
        "# DD       = wind from, in degrees (360=north, 90=east, 180=south, 0=calm);",
        "# RH       = rain (in 0.1 mm) (-1 for <0.05 mm);",
        "#",
        f"# STN,YYYYMMDD,{f'   {hour_heading},' if hour_heading else ''}   DD,   RH",
        "#",
    ]
    for site, number in enumerate(NUMBERS):
        for row, rain in enumerate(TENTHS[:, site]):
            when = (
                f"{DAYS[row // 24]:%Y%m%d},{row % 24 + 1:5d}"
                if hour_heading
                else f"{DAYS[row]:%Y%m%d}"
            )
            lines.append(f"{number:5d},{when},  270,{-1 if rain == 0 and row % 2 else rain:5d}")
    return save("knmi.txt", lines)


def dwd(rows=slice(None), name="produkt_nieder_tag"):
    paths = []
    for site, number in enumerate(NUMBERS):
        lines = ["STATIONS_ID;MESS_DATUM;QN_6;  RS; RSF;SH_TAG;eor"]
        for day, rain in zip(DAYS[rows], TENTHS[rows, site], strict=True):
            lines.append(f"{number:11d};{day:%Y%m%d};    3;{rain / 10:6.1f};   6;-999;eor")
        paths.append(save(f"{name}_{number}.txt", lines))
    return paths


def dwd_stations():
    names = ["Aachen", "Großenkneten (Bahnhof)", "Bad Lippspringe"]
    headings = "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname"
    lines = [f"{headings} Bundesland Abgabe", re.sub(r"\S", "-", headings)]
    for number, lat, lon, name in zip(NUMBERS, LAT, LON, names, strict=True):
        place = f"{202:14d} {lat:11.4f} {lon:9.4f}"
        lines.append(f"{number:05d} 19500401 20110331 {place} {name:40} Hessen    Frei")
    Path("Stationen.txt").write_text("\r\n".join(lines), "cp1252")
    return "Stationen.txt"

"""Writes GRIB files from ecCodes' own templates."""

import eccodes
import numpy as np

from tests.io.twins import LAT, LON

BOX = {
    "Ni": len(LON),
    "Nj": len(LAT),
    "longitudeOfFirstGridPointInDegrees": LON[0],
    "longitudeOfLastGridPointInDegrees": LON[-1],
    "latitudeOfFirstGridPointInDegrees": LAT[0],
    "latitudeOfLastGridPointInDegrees": LAT[-1],
    "iDirectionIncrementInDegrees": 0.25,
    "jDirectionIncrementInDegrees": 0.25,
    "jScansPositively": 1,
}
MISSING = 9999.0


def message(edition, run, values, template="regular_ll_sfc", cells=BOX, **keys):
    """Gives the bytes of one field. The keys are set in their order."""
    handle = eccodes.codes_grib_new_from_samples(f"{template}_grib{edition}")
    times = {"dataDate": int(f"{run:%Y%m%d}"), "dataTime": int(f"{run:%H%M}")}
    packing = {"bitsPerValue": 24, "bitmapPresent": int(np.isnan(values).any())}
    for key, value in (cells | times | {"shortName": "2t"} | keys | packing).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(np.ravel(values), nan=MISSING))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def total(edition, run, values, start, end, kind="accum"):
    """Gives a field of rain over the hours from `start` to `end` of a forecast."""
    name = "tp" if kind == "accum" else "sp"
    return message(edition, run, values, shortName=name, stepType=kind, stepRange=f"{start}-{end}")

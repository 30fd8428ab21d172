"""Packs the arrays behind a fit's answers into JSON, compressed, and unpacks them.

Only the classes that are listed here can be built from a file. Their names and those of their
fields are part of the format.
"""

import base64
import dataclasses
import zlib
from typing import Any

import numpy as np

from ...data.geography import Geography, Grid, GridCoordinate
from ...data.margins.by_site import BySite, Ranks, Tails
from ...data.margins.fitted import Margins
from ...data.margins.pooled import Pooled, Predictor, SiteTerms
from ...data.margins.terms.covariates import Covariates, Moments
from ...data.margins.terms.design import Design
from ...hints import Json
from ..kept_rows import KeptRows

_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(Geography, Grid, GridCoordinate, KeptRows, BySite, Ranks, Tails),
        *(Pooled, Predictor, SiteTerms, Design, Covariates, Moments),
    )
}
_PLAIN_KINDS = "biufSU"  # of arrays: booleans, numbers and text


def _pack_array(array: np.ndarray) -> Json:
    if array.dtype.kind not in _PLAIN_KINDS:
        array = array.astype(str)
    packed = base64.b64encode(zlib.compress(array.tobytes(), level=3)).decode()
    return {"type": array.dtype.str, "shape": list(array.shape), "zlib": packed}


def _unpack_array(saved: Json) -> np.ndarray:
    try:
        content = zlib.decompress(base64.b64decode(saved["zlib"]))
        return np.frombuffer(content, saved["type"]).reshape(saved["shape"])
    except (zlib.error, ValueError) as error:
        raise TypeError(f"an array cannot be unpacked: {error}") from None


def pack(value: object) -> object:
    """Gives a value as JSON. A fit's margins are saved apart, so they are only marked."""
    if isinstance(value, Margins):
        return {"margins": None}
    if isinstance(value, np.ndarray):
        return {"array": _pack_array(value)}
    if isinstance(value, dict):
        return {"pairs": [[key, pack(item)] for key, item in value.items()]}
    if dataclasses.is_dataclass(value):
        fields = {each.name: pack(getattr(value, each.name)) for each in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    return value


def unpack(saved: object, margins: Margins) -> Any:
    """Gives back what `pack` was given, with these margins wherever it held the fit's."""
    if not isinstance(saved, dict):
        return saved
    ((mark, content),) = saved.items()
    if mark == "margins":
        return margins
    if mark == "array":
        return _unpack_array(content)
    if mark == "pairs":
        return {key: unpack(item, margins) for key, item in content}
    return _CLASSES[mark](**{name: unpack(item, margins) for name, item in content.items()})

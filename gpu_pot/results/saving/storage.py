"""Saved fits, as versioned JSON. docs/files.md describes the format."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from ...data.geography import Geography
from ...data.margins.by_site import BySite
from ...data.margins.fitted import Margins
from ...dependence.sites import Names
from ...hints import FilePath, Json
from ...io.files import read_json, warn_if_misnamed, write_json
from ...optimise.problem import Estimate
from ...processes.process import check_model
from ...registry import option_name
from ..record import FitRecord
from ..summary import threshold_in_data_units
from .packing import pack, unpack
from .saved_classes import describe_model, describe_risk, rebuild_model, rebuild_risk

VERSION = 2

_HEADLINE_ATTRIBUTES = (
    *("params", "stderr", "mc_error", "converged", "n_events", "method", "backend", "threshold"),
    *("objective", "information_criterion", "distance_unit", "steps_per_year", "notes"),
)
_MARGIN_ARRAYS = ("top", "quantiles", "scale", "shape")
_OUTSIDE_CHECKSUM = ("format", "format_version", "checksum")

Record = TypeVar("Record", bound=FitRecord)


def plain(value: object) -> Any:
    """Gives a value as JSON can hold it: with lists for arrays, and None for NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.all(np.isfinite(value)) else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _checksum(content: Json) -> str:
    covered = {key: value for key, value in content.items() if key not in _OUTSIDE_CHECKSUM}
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()


def headline(fit: FitRecord) -> Json:
    """Gives what a reader of the JSON looks for first, which is also what `--json` prints."""
    attributes = {name: getattr(fit, name) for name in _HEADLINE_ATTRIBUTES}
    derived = {
        "model_name": option_name(type(fit.model)),
        "comparison": fit._checks.get("comparison"),
        "confint": fit.confint(),
        "threshold_scale": "unit Pareto",
        "threshold_in_data_units": threshold_in_data_units(fit),
        "value_unit": fit.settings["value_unit"],
        "steps_per_year": fit.steps_per_year,
    }
    return plain(attributes | derived)


def save(fit: FitRecord, path: FilePath, record: bool) -> None:
    """Does the work of `Fit.save`."""
    estimate = asdict(fit._estimate)
    del estimate["degenerate"]  # the format holds that in `converged` and `notes`
    details = {
        "model": describe_model(fit.model, fit.sites),
        "risk": describe_risk(fit.risk, len(fit.sites)),
        "settings": fit.settings,
        "covariance": fit._covariance,
        "estimate": estimate,
        "sites": fit.sites,
        "site_names": fit.site_names,
        "margins": {name: getattr(fit.margins, name) for name in ("kind", *_MARGIN_ARRAYS)},
        "checks": fit._checks,
        "margin_model": pack(fit._margin_model),
        "geography": pack(fit._geography),
        "deviations": pack(fit._deviations),
        "record": pack(fit._rows) if record else None,
    }
    content = headline(fit) | plain(details)
    warn_if_misnamed(path, "JSON")
    write_json(path, "fit", VERSION, content | {"checksum": _checksum(content)})


def _rebuild_margins(saved: Json, names: Names) -> Margins:
    present = [name for name in _MARGIN_ARRAYS if saved[name] is not None]
    arrays = {name: np.array(saved[name], dtype=float) for name in present}
    return Margins(saved["kind"], **arrays, _names=names)


def _from_version_1(saved: Json) -> Json:
    """Adds what the first format lacks. It has no errors of the margins, and none of the record."""
    sites = np.array(saved["sites"], dtype=float)
    model = BySite(Margins("ranks"), np.zeros((0, len(sites))))
    geography = Geography(sites, saved["distance_unit"])
    added = {"margin_model": pack(model), "geography": pack(geography)}
    return saved | added | {"deviations": None, "record": None}


def load(
    kind: type[Record],
    path: FilePath,
    variogram: Callable[..., float] | None,
    risk: Callable[[np.ndarray], float] | None,
) -> Record:
    """Does the work of `gpu_pot.load`, and gives the record as this class."""
    saved = read_json(path, "fit", VERSION)
    if saved.get("checksum") != _checksum(saved):
        raise ValueError(
            f"{path} is damaged, or was edited: its content does not match its checksum"
        )
    try:
        if saved["format_version"] == 1:
            saved = _from_version_1(saved)
        sites = np.array(saved["sites"], dtype=float)
        names = tuple(saved["site_names"]) if saved["site_names"] else None
        threshold = saved["threshold"]
        margins = _rebuild_margins(saved["margins"], names)
        margin_model = unpack(saved["margin_model"], margins)
        return kind(
            model=check_model(rebuild_model(saved["model"], sites, variogram)),
            converged=saved["converged"],
            n_events=saved["n_events"],
            method=saved["method"],
            risk=rebuild_risk(saved["risk"], len(sites), names, risk),
            threshold=np.array(threshold) if isinstance(threshold, list) else threshold,
            notes=tuple(saved["notes"]),
            sites=sites,
            site_names=names,
            distance_unit=saved["distance_unit"],
            margins=margin_model.laws().as_margins(names),
            settings=saved["settings"],
            _estimate=Estimate(**saved["estimate"]),
            _covariance=saved["covariance"],
            _checks=saved["checks"],
            _margin_model=margin_model,
            _geography=unpack(saved["geography"], margins),
            _deviations=unpack(saved["deviations"], margins),
            _rows=unpack(saved["record"], margins),
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None

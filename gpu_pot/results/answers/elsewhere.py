"""A fit at other places, or at other values of its covariates."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from ...data.geography import Geography
from ...data.margins.terms.covariates import SITE, Columns, Covariates
from ...data.site_matching import is_data_frame
from ...dependence.coordinates import names_in_table, project, to_distances
from ...dependence.sites import Names, check_sites, list_sites
from ...doubts import warn
from ...io.covariates import check_column, site_columns
from ...io.options import Options
from ...io.read_errors import naming
from ...io.tables.site_table import read_sites
from ...processes.risks import Max
from ..checks import Checks
from ..record import FitRecord
from ..summary import facts

Record = TypeVar("Record", bound=FitRecord)

_SAME_PLACE = 1e-9  # of the region's size
_FAR_OUTSIDE = 0.5  # likewise, from the nearest site of the fit


def _read_places(sites: object) -> tuple[Geography, Names]:
    if isinstance(sites, str | os.PathLike):
        with naming(sites):
            sites = read_sites(Path(sites).expanduser(), Options(), None)
    if not is_data_frame(sites):
        return Geography.of_array(sites), None
    return Geography.of_table(sites), names_in_table(sites)


def _in_frame_of_fit(fit: FitRecord, new: Geography, names: Names) -> tuple[Geography, np.ndarray]:
    """Gives the new sites in the input's unit, and their coordinates among the fit's own."""
    old = fit._geography
    unit = new.unit or old.unit
    is_mixed = (old.unit == "degrees") != (unit == "degrees") or (new.unit and not old.unit)
    if is_mixed or new.places.shape[1:] != old.places.shape[1:]:
        own = "lon and lat" if old.unit == "degrees" else f"{old.places.shape[1]} coordinates"
        raise ValueError(f"give the new sites as the fit's were given, with {own} in the same unit")
    if unit == "degrees":
        lon, lat = new.places.T
        return replace(new, unit=unit), check_sites(project(lon, lat, names, old.places), names)
    places = to_distances(new.places, unit, names, least=1)[0]
    in_old_unit = places * 1000 if old.unit == "m" else places
    return replace(new, places=in_old_unit, unit=old.unit), places


def _as_column(name: str, value: object) -> np.ndarray:
    column = np.atleast_1d(np.asarray(value))
    if column.ndim > 1 or not len(column):
        raise ValueError(f"{name} must be one value, or a list of them")
    return column.astype(float if column.dtype.kind in "biuf" else str)


def _changed(fit: FitRecord, given: Mapping[str, object], site_count: int) -> Covariates:
    of_sites, of_steps = fit._margin_model.variables
    changed = Covariates({}, {})
    for name, value in given.items():
        if name not in of_sites + of_steps:
            known = ", ".join(of_sites + of_steps) or "none"
            raise ValueError(
                f"the margins do not depend on {name}: put it in a formula of GPD, and fit again. "
                f"Their covariates are: {known}"
            )
        column = _as_column(name, value)
        if name in of_steps:
            changed.by_step[name] = check_column(name, column, "value")
        elif len(column) in (1, site_count):
            changed.by_site[name] = np.resize(column, site_count)
        else:
            raise ValueError(f"give one {name}, or one for each of the {site_count} sites")
    return changed


def _without_sites(checks: Checks) -> Checks:
    """Drops the summaries that point at the sites of the fit."""
    kept = checks.copy()
    kept["events"] = {"sites": [], "labels": [], "logs": []}
    kept["margins"] = []
    kept["log_flat_risk"] = 0.0
    kept.pop("record", None)
    return kept


def _at_sites(fit: Record, places: np.ndarray, names: Names, geography: Geography) -> Record:
    """The risk and its thresholds belonged to the old sites, so events become those of the max."""
    thresholds = fit._site_thresholds
    lines = facts(fit)
    settings = fit.settings.copy()
    settings["as_fitted"] = {label: lines[label] for label in ("data", "events")}
    return replace(
        fit,
        settings=settings,
        sites=places,
        site_names=None if names is None else tuple(names),
        risk=Max(),
        threshold=float(np.median(fit.threshold if thresholds is None else thresholds)),
        _geography=geography,
        _checks=_without_sites(fit._checks),
    )


def _in_words(given: Mapping[str, object], new_sites: bool) -> list[str]:
    values = {name: _as_column(name, value) for name, value in given.items()}
    listed = [
        f"{name}={each[0]:g}" if each.dtype.kind == "f" and len(each) == 1 else f"other {name}"
        for name, each in values.items()
    ]
    return ["places with no record"] * new_sites + listed


def fit_at(fit: Record, sites: object, given: Mapping[str, object]) -> Record:
    """Does the work of `Fit.at`, which describes the arguments."""
    model = fit._margin_model
    moved = replace(fit, _problem=None, _checks=fit._checks.copy())
    new_places = None
    known: Columns = {}
    notes = []
    if sites is not None:
        geography, names = _read_places(sites)
        geography, places = _in_frame_of_fit(fit, geography, names)
        moved = _at_sites(moved, places, names, geography)
        known = site_columns(geography, names)
        distance, nearest = KDTree(fit.sites).query(places)
        size = np.linalg.norm(np.ptp(fit.sites, axis=0))
        if np.all(distance <= _SAME_PLACE * size):
            model = model.take(nearest)
            known.pop(SITE)
            if fit._rows is not None and "moved" not in fit.settings:
                moved = replace(moved, _rows=fit._rows.take(nearest))
        else:
            new_places = places
        if len(far := np.flatnonzero(distance > _FAR_OUTSIDE * size)) and len(fit.sites) > 1:
            notes.append(
                f"The record says little of {list_sites(far, names)}, far outside its region."
            )

    changed = _changed(fit, given, len(moved.sites))
    by_site = {name: known[name] for name in model.variables[0] if name in known} | changed.by_site
    by_site = {
        name: check_column(name, each, "site", moved.site_names) for name, each in by_site.items()
    }
    is_elsewhere = new_places is not None or bool(given) or model.differs(by_site)
    settings = moved.settings.copy()
    if is_elsewhere:
        model, about_values = model.at(new_places, Covariates(by_site, changed.by_step))
        notes += about_values
        where = [settings.get("moved", ""), *_in_words(given, new_places is not None)]
        settings["moved"] = ", ".join(filter(None, where)) or "other covariates"
        moved._checks["margins"] = []
        moved._checks["about_margins"] = [*fit._checks.get("about_margins", []), *notes]
    warn(*notes)
    margins = replace(model.laws().as_margins(), _names=moved.site_names)
    return replace(
        moved, margins=margins, settings=settings, notes=(*fit.notes, *notes), _margin_model=model
    )

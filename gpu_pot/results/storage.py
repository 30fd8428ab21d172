"""Saved fits, as versioned JSON. docs/files.md describes the format."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from ..backends import Backend
from ..backends.batch import Array
from ..data.margins import Margins
from ..dependence import families
from ..dependence.custom import Custom, define_by_name
from ..dependence.pairs import SitePairs
from ..dependence.parameterised import Parameterised
from ..dependence.sites import Names
from ..dependence.variogram import Variogram
from ..dependence.wrappers import Anisotropic, Nugget
from ..io.files import read_json, warn_if_misnamed, write_json
from ..optimise.problem import Estimate
from ..processes import risks
from ..processes.brown_resnick import BrownResnick
from ..processes.extremal_t import ExtremalT
from ..processes.process import check_model
from .fit import Fit
from .summary import threshold_in_data_units

VERSION = 1
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(BrownResnick, ExtremalT, Anisotropic, Nugget),
        *(families.Power, families.Stable, families.Matern, families.SchlatherMoreva),
    )
}
_ARRAYS = ("top", "quantiles", "scale", "shape")


def _needs(what: str, name: str) -> ValueError:
    return ValueError(
        f"this fit's {what} is the function {name}, and a saved fit holds no code: pass it again, "
        f"as load(path, {what}={name})"
    )


@dataclass(frozen=True)
class _AbsentVariogram(Variogram):
    """Stands for a user's function that was not given again. It still shows its parameters."""

    saved: dict[str, Any]
    isotropic: ClassVar = True

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            name: define_by_name(name, *_bounds(ends))
            for name, ends in self.saved["bounds"].items()
        }

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.saved["params"])

    def evaluate(self, pairs: SitePairs) -> Array:
        raise _needs("variogram", self.saved["function"])


@dataclass(frozen=True)
class _AbsentRisk(risks.Risk):
    name: str

    def log(self, backend: Backend, y: Array) -> Array:
        raise _needs("risk", self.name)

    def __str__(self) -> str:
        return f"custom risk {self.name}"


def _bounds(ends: list[float | None]) -> tuple[float, float]:
    return -math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1]


def _describe(part: Parameterised) -> dict[str, Any]:
    if isinstance(part, _AbsentVariogram):
        return part.saved
    if isinstance(part, Custom):
        bounds = {
            n: [x if math.isfinite(x) else None for x in (r.low, r.high)]
            for n, r in part._definitions
        }
        name = getattr(part.function, "__name__", "function")
        return {"kind": "Custom", "function": name, "params": part.params, "bounds": bounds}
    own = {
        "kind": type(part).__name__,
        "params": {name: part.params[name] for name in part.own_parameters},
    }
    return own | ({"variogram": _describe(part.variogram)} if hasattr(part, "variogram") else {})


def _rebuild(saved: dict[str, Any], function: Callable[..., float] | None) -> Any:
    if saved["kind"] == "Custom":
        if function is None:
            return _AbsentVariogram(saved)
        bounds = {name: _bounds(ends) for name, ends in saved["bounds"].items()}
        return Custom(function, bounds=bounds, **saved["params"])
    inner = [_rebuild(saved["variogram"], function)] if "variogram" in saved else []
    return _KINDS[saved["kind"]](*inner, **saved["params"])


def _describe_risk(risk: risks.Risk) -> dict[str, Any]:
    if isinstance(risk, risks.FunctionRisk):
        return {"kind": "custom", "function": getattr(risk.function, "__name__", "function")}
    if isinstance(risk, _AbsentRisk):
        return {"kind": "custom", "function": risk.name}
    return {"kind": type(risk).__name__, **{k: v for k, v in vars(risk).items() if k[0] != "_"}}


def _rebuild_risk(saved: dict[str, Any], function: Any, count: int, names: Names) -> risks.Risk:
    if saved["kind"] == "custom":
        return (
            _AbsentRisk(saved["function"]) if function is None else risks.make_risk(function, count)
        )
    kinds: dict[str, Any] = {
        kind.__name__: kind for kind in (risks.Lp, risks.WeightedSum, risks.Max, risks.Min)
    }
    return risks.make_risk(
        kinds[saved["kind"]](**{k: v for k, v in saved.items() if k != "kind"}), count, names
    )


def plain(value: Any) -> Any:
    """As JSON can hold it: with lists for arrays, and None for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.all(np.isfinite(value)) else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: dict[str, Any]) -> str:
    kept = {k: v for k, v in content.items() if k not in ("format", "format_version", "checksum")}
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()


def headline(fit: Fit) -> dict[str, Any]:
    """What a reader of the JSON looks for first."""
    names = (
        "params",
        "stderr",
        "mc_error",
        "converged",
        "n_events",
        "method",
        "backend",
        "threshold",
    )
    more = ("objective", "information_criterion", "distance_unit", "notes")
    derived = {
        "confint": fit.confint(),
        "threshold_scale": "unit Pareto",
        "threshold_in_data_units": threshold_in_data_units(fit),
        "value_unit": fit.settings["value_unit"],
    }
    return plain({name: getattr(fit, name) for name in (*names, *more)} | derived)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    estimate = asdict(fit._estimate)
    del estimate["degenerate"]  # the format holds that in `converged` and `notes`
    content = headline(fit) | plain(
        {
            "model": _describe(fit.model),
            "risk": _describe_risk(fit.risk),
            "settings": fit.settings,
            "covariance": fit._covariance,
            "estimate": estimate,
            "sites": fit.sites,
            "site_names": fit.site_names,
            "margins": {name: getattr(fit.margins, name) for name in ("kind", *_ARRAYS)},
            "checks": fit._checks,
        }
    )
    warn_if_misnamed(path, "JSON")
    write_json(path, "fit", VERSION, content | {"checksum": _checksum(content)})


def load(path: str | os.PathLike[str], *, variogram: Any = None, risk: Any = None) -> Fit:
    """Reads a fit that `Fit.save` wrote. No code is run.

    A fit with your own variogram or risk opens without them, but needs the functions again here
    to simulate.
    """
    saved = read_json(path, "fit", VERSION)
    if saved.get("checksum") != _checksum(saved):
        raise ValueError(
            f"{path} is damaged, or was edited: its content does not match its checksum"
        )
    try:
        sites, margins = np.array(saved["sites"], dtype=float), saved["margins"]
        arrays = {
            name: np.array(margins[name], dtype=float)
            for name in _ARRAYS
            if margins[name] is not None
        }
        threshold, names = saved["threshold"], saved["site_names"] and tuple(saved["site_names"])
        return Fit(
            model=check_model(_rebuild(saved["model"], variogram)),
            converged=saved["converged"],
            n_events=saved["n_events"],
            method=saved["method"],
            risk=_rebuild_risk(saved["risk"], risk, len(sites), names),
            threshold=np.array(threshold) if isinstance(threshold, list) else threshold,
            notes=tuple(saved["notes"]),
            sites=sites,
            site_names=names,
            distance_unit=saved["distance_unit"],
            margins=Margins(margins["kind"], **arrays, _names=names),
            settings=saved["settings"],
            _estimate=Estimate(**saved["estimate"]),
            _covariance=saved["covariance"],
            _checks=saved["checks"],
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None

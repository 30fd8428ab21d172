"""Describes a model or a risk as JSON, and builds it again. A saved fit holds no code.

A class is saved by its name in the registry. For a user's own class, its other fields are saved
too, with its values at every site, so that a class whose formula has since changed is refused.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from ... import registry
from ...backends import Backend, get_backend
from ...dependence.custom import Custom, define_by_name
from ...dependence.pairs import SitePairs
from ...dependence.parameters import Parameter
from ...dependence.sites import Names
from ...dependence.variogram import Variogram
from ...hints import Array, Json
from ...processes.process import Process
from ...processes.risk import Risk
from ...processes.risks import FunctionRisk, make_risk

Member = TypeVar("Member", bound=registry.Registered)

_PROBED_LEVEL = 100
_PROBED_SEMIVARIOGRAM = np.array([0.1, 1.0, 10.0])
_PROBE_TOLERANCE = 1e-6  # relative, which allows for another machine's rounding


def _missing_function(what: str, name: str) -> ValueError:
    return ValueError(
        f"this fit's {what} is the function {name}, and a saved fit holds no code: pass it again, "
        f"as load(path, {what}={name})"
    )


@dataclass(frozen=True)
class _AbsentVariogram(Variogram):
    """Stands for a user's function that was not given again. It still shows its parameters."""

    saved: Json

    isotropic: ClassVar = True

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: define_by_name(name, *ends) for name, ends in _bounds(self.saved).items()}

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.saved["params"])

    def evaluate(self, pairs: SitePairs) -> Array:
        raise _missing_function("variogram", self.saved["function"])


@dataclass(frozen=True)
class _AbsentRisk(Risk):
    """Stands for a user's function that was not given again."""

    name: str

    def log(self, backend: Backend, y: Array) -> Array:
        raise _missing_function("risk", self.name)

    def __str__(self) -> str:
        return f"custom risk {self.name}"


def _function_name(function: Callable[..., float]) -> str:
    return getattr(function, "__name__", "function")


def _bounds(saved: Json) -> dict[str, tuple[float, float]]:
    """Gives the bounds of a `Custom` variogram. JSON holds an infinite one as null."""
    return {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in saved["bounds"].items()
    }


# The fields of a user's own class.


def _encode(value: object, owner: str) -> object:
    """Gives a field's value as JSON, marked where JSON would lose its type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, tuple):
        return [_encode(item, owner) for item in value]
    if isinstance(value, list):
        return {"list": _encode(tuple(value), owner)}
    if isinstance(value, np.ndarray):
        return {"array": _encode(value.tolist(), owner)}
    if isinstance(value, dict):
        return {"dict": _encode(tuple(value.items()), owner)}
    raise ValueError(
        f"{owner} cannot be saved: it is a {type(value).__name__}, and a saved fit holds only "
        "numbers, text, and tuples, lists, dicts or arrays of those"
    )


_DECODERS: dict[str, Callable[[Any], object]] = {
    "float": float,
    "list": list,
    "array": np.array,
    "dict": dict,
}


def _decode(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if isinstance(value, dict):
        ((mark, content),) = value.items()
        return _DECODERS[mark](_decode(content))
    return value


def _arguments(part: object) -> dict[str, Any]:
    """Gives the values with which the part's class would make it again."""
    if dataclasses.is_dataclass(part):
        names = [field.name for field in dataclasses.fields(part) if field.init]
    else:
        names = [name for name in vars(part) if not name.startswith("_")]
    return {name: getattr(part, name) for name in names}


def _own_description(part: object, fields: dict[str, Any], probe: np.ndarray) -> Json:
    kind = type(part).__name__
    options = {name: _encode(value, f"{kind}.{name}") for name, value in fields.items()}
    return {"options": options, "probe": probe.tolist()}


def _options(saved: Json) -> dict[str, Any]:
    return {name: _decode(value) for name, value in saved.get("options", {}).items()}


def _changed_class(saved: Json, symptom: str) -> ValueError:
    return ValueError(
        f"the class {saved['kind']} has changed since this fit was saved ({symptom}): import the "
        "earlier one, or fit again"
    )


def _construct(interface: type[Member], saved: Json, arguments: dict[str, Any]) -> Member:
    kind = registry.find(interface, saved["kind"])
    if kind is None:
        raise ValueError(
            f"this fit uses the class {saved['kind']}, and a saved fit holds no code: first import "
            "the module that defines it (--extension FILE)"
        )
    try:
        return kind(**arguments)
    except TypeError as error:
        raise _changed_class(saved, str(error)) from None


def _check_probe(saved: Json, probe: np.ndarray) -> None:
    expected = np.array(saved["probe"], dtype=float)
    if not (len(probe) and len(expected)):  # it wraps a function that was not given again
        return
    if not np.allclose(probe, expected, rtol=_PROBE_TOLERANCE, atol=0, equal_nan=True):
        raise _changed_class(saved, "it no longer gives the same values")


# Models.


def _probe_model(part: Process | Variogram, sites: np.ndarray) -> np.ndarray:
    if isinstance(part, Process):
        return part.exceedance_at(_PROBED_SEMIVARIOGRAM, _PROBED_LEVEL)
    if any(isinstance(layer, _AbsentVariogram) for layer in part.layers()):
        return np.zeros(0)
    return part.between(sites[:-1], sites[1:])


def describe_model(part: Process | Variogram, sites: np.ndarray) -> Json:
    """Describes a model, or any layer of its variogram, with all the layers inside it."""
    if isinstance(part, _AbsentVariogram):
        return part.saved
    if isinstance(part, Custom):
        bounds = {name: [each.low, each.high] for name, each in part.parameters.items()}
        function = _function_name(part.function)
        return {"kind": "Custom", "function": function, "params": part.params, "bounds": bounds}

    fields = _arguments(part)
    params = {name: fields.pop(name) for name in part.own_parameters}
    description: Json = {"kind": registry.saved_name(type(part)), "params": params}
    if "variogram" in fields:
        description["variogram"] = describe_model(fields.pop("variogram"), sites)
    if not registry.is_built_in(type(part)):
        description |= _own_description(part, fields, _probe_model(part, sites))
    return description


Layer = TypeVar("Layer", Process, Variogram)


def _rebuild_layer(
    interface: type[Layer], saved: Json, sites: np.ndarray, function: Callable[..., float] | None
) -> Layer:
    arguments = saved["params"] | _options(saved)
    if "variogram" in saved:
        arguments["variogram"] = _rebuild_variogram(saved["variogram"], sites, function)
    layer = _construct(interface, saved, arguments)
    if "probe" in saved:
        _check_probe(saved, _probe_model(layer, sites))
    return layer


def _rebuild_variogram(
    saved: Json, sites: np.ndarray, function: Callable[..., float] | None
) -> Variogram:
    if saved["kind"] != "Custom":
        return _rebuild_layer(Variogram, saved, sites, function)
    if function is None:
        return _AbsentVariogram(saved)
    return Custom(function, bounds=_bounds(saved), **saved["params"])


def rebuild_model(saved: Json, sites: np.ndarray, function: Callable[..., float] | None) -> Process:
    """Builds a model again. `function` is that of its `Custom` variogram, if it has one."""
    return _rebuild_layer(Process, saved, sites, function)


# Risks.


def _probe_risk(risk: Risk, site_count: int) -> np.ndarray:
    y = np.sin(np.arange(3 * site_count)).reshape(3, site_count)
    return np.exp(risk.log(get_backend("numpy"), y))


def describe_risk(risk: Risk, site_count: int) -> Json:
    """Describes a risk at that many sites."""
    if isinstance(risk, FunctionRisk):
        return {"kind": "custom", "function": _function_name(risk.function)}
    if isinstance(risk, _AbsentRisk):
        return {"kind": "custom", "function": risk.name}
    fields = _arguments(risk)
    if not registry.is_built_in(type(risk)):
        fields = _own_description(risk, fields, _probe_risk(risk, site_count))
    return {"kind": registry.saved_name(type(risk)), **fields}


def rebuild_risk(
    saved: Json, site_count: int, names: Names, function: Callable[[np.ndarray], float] | None
) -> Risk:
    """Builds a risk again. `function` is the user's, if it was one."""
    if saved["kind"] == "custom":
        return (
            _AbsentRisk(saved["function"]) if function is None else make_risk(function, site_count)
        )
    if "probe" not in saved:
        fields = {name: value for name, value in saved.items() if name != "kind"}
        return make_risk(_construct(Risk, saved, fields), site_count, names)
    risk = make_risk(_construct(Risk, saved, _options(saved)), site_count, names)
    _check_probe(saved, _probe_risk(risk, site_count))
    return risk

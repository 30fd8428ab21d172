"""Tries a user's own variogram at a few sites, so that a slip gets a clear error at once."""

import dataclasses

import numpy as np

from ..backends import get_backend
from ..dependence.pairs import SitePairs
from ..dependence.variogram import Variogram
from ..registry import is_built_in

_TRIED_SITES = 12
_GRADIENT_TOLERANCE = 1e-3  # of a derivative's largest value, which allows for the differences


def _read_only_pairs(first: np.ndarray, second: np.ndarray, variogram: Variogram) -> SitePairs:
    """A fit evaluates the same arrays again and again, so a formula must not write to them."""
    pairs = variogram.restrict(SitePairs.between(get_backend("numpy"), first.T, second.T))
    pairs.make_read_only()
    return pairs


def _evaluate(variogram: Variogram, pairs: SitePairs) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return variogram.evaluate_checked(pairs)
    except TypeError as error:
        layer_fields = [(layer, vars(layer)) for layer in variogram.layers()]
        unset = [name for _, fields in layer_fields for name in fields if fields[name] is None]
        if not unset:
            raise
        raise ValueError(
            f"{variogram} failed with no value for {' and '.join(unset)}: list each parameter in "
            f"own_parameters, so that a fit finds it ({error})"
        ) from error
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        raise ValueError(f"{variogram} must not change the arrays of its pairs in place") from error


def _check_gradient(variogram: Variogram, pairs: SitePairs) -> None:
    names = list(variogram.params)
    by_differences = Variogram.gradient(variogram, pairs, names)
    claimed = list(variogram.gradient(pairs, names))
    if len(claimed) != len(names):
        raise ValueError(f"the gradient of {variogram} must yield one array for each name")
    for name, own, expected in zip(names, claimed, by_differences, strict=True):
        tolerance = _GRADIENT_TOLERANCE * np.abs(expected).max() + 1e-9
        if np.shape(own) != pairs.shape or not np.all(np.abs(own - expected) <= tolerance):
            raise ValueError(
                f"the gradient of {variogram} in {name} does not match differences of evaluate: "
                "correct it, or leave the method out"
            )


def _with_other_values(variogram: Variogram) -> Variogram:
    """Gives it away from round values such as a shape of 1, where a wrong gradient may be right."""
    values = {}
    for name, parameter in variogram.parameters.items():
        value = variogram.params[name]
        is_at_end = value == parameter.closed
        values[name] = value if is_at_end else parameter.from_free(parameter.to_free(value) - 0.2)
    return variogram.replace(**values)


def vet(variogram: Variogram, sites: np.ndarray) -> None:
    """Refuses a class of the user's whose values or gradient cannot be right at these sites."""
    if len(sites) < 2 or all(is_built_in(type(layer)) for layer in variogram.layers()):
        return
    some = sites[:: max(len(sites) // _TRIED_SITES, 1)]
    first, second = (some[positions] for positions in np.triu_indices(len(some), 1))
    pairs = _read_only_pairs(first, second, variogram)
    values = _evaluate(variogram, pairs)
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        bad = np.argmin(is_valid)
        raise ValueError(
            f"{variogram} is {values[bad]:g} between the sites {first[bad]} and {second[bad]}: a "
            "semivariogram must be finite, and not negative"
        )
    swapped = _evaluate(variogram, _read_only_pairs(second, first, variogram))
    if not np.allclose(values, swapped, rtol=1e-9, atol=0):
        raise ValueError(f"{variogram} is not symmetric: G(s, t) must equal G(t, s)")
    _check_gradient(_with_other_values(variogram), pairs)


def fixed_fields(layer: object) -> dict[str, float | str]:
    """Gives the plain fields of a user's class that are not parameters."""
    if is_built_in(type(layer)) or not dataclasses.is_dataclass(layer):
        return {}
    values = {field.name: getattr(layer, field.name) for field in dataclasses.fields(layer)}
    parameters = getattr(layer, "own_parameters", {})
    plain = {name: value for name, value in values.items() if isinstance(value, int | float | str)}
    return {name: value for name, value in plain.items() if name not in parameters}

"""A semivariogram from a user's plain function of the distance."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

from ..hints import Array
from .pairs import SitePairs
from .parameters import LOG_REACH, Distance, Parameter, Smoothness
from .variogram import Variogram

# A function cannot define its parameters, so the built-in names keep their usual meanings.
_USUAL_MEANINGS: dict[str, Callable[[float, float], Parameter]] = {
    "scale": Distance,
    "shape": Smoothness,
    "nugget": partial(Parameter, null=0.0),
    "growth": partial(Parameter, null="shape"),
}


def define_by_name(name: str, low: float, high: float) -> Parameter:
    """Defines a parameter of a user's function from its name and its bounds."""
    if not low < high:
        raise ValueError(f"the bounds of {name} are empty: ({low:g}, {high:g})")
    parameter = _USUAL_MEANINGS.get(name, Parameter)(low, high)
    if parameter.bound_count != 1:
        return parameter
    # Its unit is unknown, so it may be very large or very small.
    return dataclasses.replace(parameter, reach=2 * LOG_REACH)


@dataclass(frozen=True, init=False, repr=False)
class Custom(Variogram):
    """Your own isotropic semivariogram, from a function of one distance.

    For one that depends on the direction or on the sites, subclass `gpu_pot.extend.Variogram`.

    Parameters
    ----------
    function : callable
        `function(h, first, second, ...)` gives G at one distance h > 0, in the unit of the sites'
        coordinates. Its other arguments are the parameters. One named `scale` is taken for a
        distance. Write it with operators and `math`, and numba-cuda compiles it for the GPU.
    bounds : mapping, optional
        The range (low, high) of some parameters, by name. Any other must be positive.
    **values : float, optional
        The values of the parameters, by name.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> def rational(h, scale, sill):
    ...     return sill * h / (scale + h)
    >>> gp.Custom(rational, scale=10, sill=4)([10, 30])
    array([2., 3.])
    """

    function: Callable[..., float]
    _definitions: tuple[tuple[str, Parameter], ...]
    _values: tuple[float | None, ...]

    isotropic: ClassVar = True

    def __init__(
        self,
        function: Callable[..., float],
        *,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        **values: float | None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"Custom needs a function of the distance, not {function!r}")
        bounds = bounds or {}
        definitions = {}
        for argument in list(inspect.signature(function).parameters.values())[1:]:
            if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                raise ValueError(f"the function's argument {argument} must be a plain named one")
            low, high = bounds.get(argument.name, (0, math.inf))
            definitions[argument.name] = define_by_name(argument.name, float(low), float(high))
            if argument.default is not argument.empty:
                values.setdefault(argument.name, argument.default)
        object.__setattr__(self, "function", function)
        object.__setattr__(self, "_definitions", tuple(definitions.items()))
        self.check_names([*values, *bounds])
        checked = [definitions[name].check(name, values.get(name)) for name in definitions]
        object.__setattr__(self, "_values", tuple(checked))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._definitions)

    @property
    def params(self) -> dict[str, Any]:
        return dict(zip(self.parameters, self._values, strict=True))

    @property
    def has_nugget(self) -> bool:
        return any(parameter.null == 0 for parameter in self.parameters.values())

    def replace(self, **values: float | None) -> Self:
        bounds = {name: (parameter.low, parameter.high) for name, parameter in self._definitions}
        return type(self)(self.function, bounds=bounds, **(self.params | values))

    def evaluate(self, pairs: SitePairs) -> Array:
        xp = pairs.xp
        distances = xp.reshape(pairs.distances, (-1,))
        try:
            values = pairs.backend.tabulate(self.function, distances, list(self.params.values()))
        except ArithmeticError:  # Python's floats raise where arrays give inf or NaN
            values = xp.full_like(distances, math.nan)
        return xp.reshape(values, pairs.shape)

    def __repr__(self) -> str:
        listed = "".join(f", {name}={value!r}" for name, value in self.params.items())
        return f"Custom({getattr(self.function, '__name__', 'function')}{listed})"

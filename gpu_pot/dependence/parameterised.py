"""What variograms and processes share: named parameters, in layers that wrap one another."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

from .parameters import Parameter


class Parameterised:
    """A frozen dataclass with parameters of its own, and those of the `variogram` that it holds.

    A parameter may be None, which leaves its starting value for a fit to find.
    """

    own_parameters: ClassVar[Mapping[str, Parameter]] = {}
    """The definition of each field that is a parameter, by name."""

    def __post_init__(self) -> None:
        inherited = {} if self._inner is None else self._inner.parameters
        for name, parameter in self.own_parameters.items():
            if not isinstance(parameter, Parameter) or not hasattr(self, name):
                raise ValueError(
                    f"{type(self).__name__}.own_parameters must map each field's name to a "
                    f"definition such as Parameter(0, 1), and has {name!r}: {parameter!r}"
                )
            object.__setattr__(self, name, parameter.check(name, getattr(self, name)))
            if name in inherited:
                raise ValueError(
                    f"{type(self).__name__} cannot wrap a variogram that has its own {name}"
                )

    @property
    def _inner(self) -> "Parameterised | None":
        return getattr(self, "variogram", None)

    def layers(self) -> Iterator["Parameterised"]:
        """Yields this object, then the variogram that it holds, and so on inwards."""
        yield self
        if self._inner is not None:
            yield from self._inner.layers()

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The definition of every parameter, by name."""
        inherited = {} if self._inner is None else self._inner.parameters
        return {**inherited, **self.own_parameters}

    @property
    def params(self) -> dict[str, Any]:
        """The value of every parameter, by name. It is None where it is left for a fit to find."""
        inherited = {} if self._inner is None else self._inner.params
        return inherited | {name: getattr(self, name) for name in self.own_parameters}

    def replace(self, **values: float | None) -> Self:
        """Gives a copy with some parameters changed.

        Parameters
        ----------
        **values : float or None
            The new values, by name. They may belong to any layer.

        Returns
        -------
        Self
            The copy. This object does not change.
        """
        self.check_names(values)
        own = {name: value for name, value in values.items() if name in self.own_parameters}
        inherited = {name: value for name, value in values.items() if name not in own}
        changes: dict[str, object] = dict(own)
        if inherited and self._inner is not None:
            changes["variogram"] = self._inner.replace(**inherited)
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def check_names(self, names: Iterable[str]) -> None:
        """Refuses any name that is not a parameter."""
        known = self.parameters
        for name in names:
            if name not in known:
                raise ValueError(f"unknown parameter {name!r}: the model has {', '.join(known)}")

    def check_complete(self) -> None:
        """Refuses to go on while any parameter has no value."""
        missing = [name for name, value in self.params.items() if value is None]
        if missing:
            raise ValueError(
                f"the model needs a value for {' and '.join(missing)}: only a fit finds it"
            )

    def canonical(self, fixed: Collection[str] = ()) -> Self:
        """Gives, of the parameter values that describe this same model, those that are reported.

        The `fixed` parameters keep their values.
        """
        if self._inner is None:
            return self
        return self.replace(**self._inner.canonical(fixed).params)

    def without_effect(self, values: Mapping[str, float]) -> list[str]:
        """Names the parameters that cease to matter when some others have these values."""
        return [] if self._inner is None else self._inner.without_effect(values)

    def unidentified(self, errors: Mapping[str, float]) -> dict[str, str]:
        """Gives a sentence for each estimate that means nothing, given these standard errors."""
        return {} if self._inner is None else self._inner.unidentified(errors)

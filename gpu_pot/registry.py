"""The one table from names to classes, which `fit`, the command line and saved fits all read.

A variogram, process, risk, estimator or optimiser enters it when its class is defined. The class
`SchlatherMoreva` has that name in a saved fit, and `schlather-moreva` on the command line.
"""

import inspect
import re
from typing import ClassVar, TypeVar

_CLASSES: dict[tuple[str, str], type["Registered"]] = {}  # by family and name


class Registered:
    """A class that can be found by its name. Each interface starts a `family` of them."""

    _family: ClassVar[str]
    _saved_name: ClassVar[str]

    def __init_subclass__(cls, family: str | None = None) -> None:
        super().__init_subclass__()
        if family is not None:
            cls._family = family
            return
        name = cls.__name__
        holder = _CLASSES.get((cls._family, _key(name)))
        if holder is not None and is_built_in(holder):
            # A user's class must not change what a built-in name means in a saved fit.
            name = f"{cls.__module__}.{name}"
        cls._saved_name = name
        _CLASSES[cls._family, _key(name)] = cls


Member = TypeVar("Member", bound=Registered)


def _key(name: str) -> str:
    return name.replace("-", "").casefold()


def is_built_in(kind: type) -> bool:
    """Says whether a class is one of the package's own."""
    return kind.__module__.startswith("gpu_pot.")


def saved_name(kind: type[Registered]) -> str:
    """Gives the name of a class in a saved fit, such as "BrownResnick"."""
    return kind._saved_name


def option_name(kind: type[Registered]) -> str:
    """Gives the name of a class as an option, such as "brown-resnick"."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", kind._saved_name).lower()


def members(interface: type[Member]) -> list[type[Member]]:
    """Gives the classes that a user may choose from, in the order of their names."""
    kinds = [kind for kind in _CLASSES.values() if issubclass(kind, interface)]
    usable = [kind for kind in kinds if not inspect.isabstract(kind)]
    return sorted((kind for kind in usable if kind.__name__[0] != "_"), key=option_name)


def find(interface: type[Member], name: str) -> type[Member] | None:
    """Gives the class with this name in either spelling, or None if there is none."""
    kind = _CLASSES.get((interface._family, _key(name)))
    if kind is None or not issubclass(kind, interface) or inspect.isabstract(kind):
        return None
    return kind


def refuse_class(given: object) -> None:
    """Refuses a class in the place of one of its objects."""
    if isinstance(given, type):
        raise ValueError(f"give {given.__name__}(), with its brackets, and not the class itself")


def takes_no_arguments(kind: type) -> bool:
    """Says whether a class can be made from its name alone."""
    arguments = inspect.signature(kind).parameters.values()
    return all(argument.default is not argument.empty for argument in arguments)


def option_names(interface: type[Registered]) -> list[str]:
    """Gives the names by which a user may ask for one of these."""
    return [option_name(kind) for kind in members(interface) if takes_no_arguments(kind)]


def make(interface: type[Member], name: object, also: str | None = None) -> Member:
    """Makes the class with this name, or raises a ValueError that lists the known names.

    `also` is one more name for that list, which the caller deals with itself.
    """
    refuse_class(name)
    kind = find(interface, name) if isinstance(name, str) else None
    if kind is None:
        names = option_names(interface)
        known = ", ".join(names if also is None else [also, *names])
        raise ValueError(f"unknown {interface._family} {name!r}: choose from {known}")
    if not takes_no_arguments(kind):
        raise ValueError(f"{name!r} needs arguments: give {kind.__name__}(...), and not its name")
    return kind()

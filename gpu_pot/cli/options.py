"""Options that several commands share, and the objects that they stand for."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import click

from .. import registry
from ..backends import NAMES
from ..dependence.variogram import Variogram
from ..dependence.wrappers import Anisotropic, Nugget, Wrapper
from ..estimators.choice import AUTOMATIC
from ..io.files import check_writable
from ..model_choice import automatic_models
from ..processes.process import Process
from ..processes.risk import Risk
from ..processes.risks import SHORTHANDS, Lp, RiskLike, Site
from .extensions import RegisteredName, extension_option

Decorator: TypeAlias = Callable[[Any], Any]

# What click gives a command, by the names of its options.
Given: TypeAlias = dict[str, Any]

COUNT = click.IntRange(1)

# By their flags, from the inside out.
_WRAPPERS: dict[str, type[Wrapper]] = {"anisotropic": Anisotropic, "nugget": Nugget}


def choice(*names: str) -> click.Choice[str]:
    """Gives the type of an option that is one of these names, in either case."""
    return click.Choice(names, case_sensitive=False)


def group(*options: Decorator) -> Decorator:
    """Joins options into one decorator, which keeps their order in the help."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _parse_assignments(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    values = {}
    for text in texts:
        try:
            name, value = text.rsplit("=", 1)
            values[name.strip()] = float(value)
        except ValueError:
            raise click.BadParameter("give it as NAME=VALUE, where the value is a number") from None
    return values


def assignments(flag: str, help: str, metavar: str = "NAME=VALUE") -> Decorator:
    """Gives an option that may be repeated, and reaches the command as a mapping to numbers."""
    return click.option(
        flag, multiple=True, callback=_parse_assignments, metavar=metavar, help=help
    )


def _parse_risk(
    context: click.Context, option: click.Parameter, text: str | None
) -> RiskLike | None:
    if text is None:
        return None
    names = [*SHORTHANDS, *registry.option_names(Risk)]
    if text.lower() in names:
        return text.lower()
    if text.lower().startswith("site:"):
        return Site(text[len("site:") :])
    norm = re.fullmatch(r"lp?[:(=]?([\d.eE+-]+)\)?", text, flags=re.I)
    if norm is not None:
        with contextlib.suppress(ValueError):
            return Lp(float(norm[1]))
    raise click.BadParameter(
        f"{text!r} is not {', '.join(names)}, lp:P with P above 0, or site:NAME"
    )


def process_option(help: str, *others: str) -> Decorator:
    """Gives the option `--model`, which takes these other names too."""
    names = RegisteredName(Process, *others)
    return click.option(
        "--model", type=names, default="brown-resnick", show_default=True, help=help
    )


model_options = group(
    click.option(
        "--variogram",
        type=RegisteredName(Variogram),
        default="power",
        show_default=True,
        help="How dependence falls with distance.",
    ),
    click.option("--anisotropic", is_flag=True, help="Add an angle and a ratio."),
    click.option("--nugget", is_flag=True, help="Add a nugget, for noise at each site."),
    click.option(
        "--risk",
        callback=_parse_risk,
        metavar="RISK",
        help="What makes an event extreme: sum, mean, max, min, lp:P or site:NAME.",
    ),
    extension_option,
)
run_options = group(
    click.option(
        "--seed",
        type=click.IntRange(0),
        default=0,
        show_default=True,
        metavar="N",
        help="The same seed repeats a result.",
    ),
    click.option(
        "--backend", type=choice(*NAMES), help="Where to compute.  [default: a GPU, if it repays]"
    ),
)


def make_models(options: Given, values: Mapping[str, float]) -> list[Process]:
    """Takes the model's options out of `options`. A value for a wrapper's parameter implies it."""
    variogram = registry.make(Variogram, options.pop("variogram"))
    for flag, wrapper in _WRAPPERS.items():
        unclaimed = set(values) - set(variogram.parameters)
        if options.pop(flag) or unclaimed & set(wrapper.own_parameters):
            variogram = wrapper(variogram)
    name = options.pop("model")
    processes = automatic_models() if name == AUTOMATIC else [registry.make(Process, name)]
    return [dataclasses.replace(each, variogram=variogram).replace(**values) for each in processes]


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuses, before any work, an output that cannot be written or is also another file."""
    taken = {Path(name).resolve() for name in inputs if name}
    for name in filter(None, outputs):
        check_writable(name)
        path = Path(name)
        is_device = path.exists() and not path.is_file()
        if path.resolve() in taken and not is_device:
            raise ValueError(f"{name} would be overwritten: it is also an input, or another output")
        taken.add(path.resolve())

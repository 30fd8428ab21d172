"""The option `--extension`, and the choices that a user's classes may add to."""

import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import click

from .. import registry


def _run_file(path: Path) -> None:
    """Runs a Python file, whose classes then enter the registry."""
    # The prefix keeps a file such as signal.py from hiding the module of that name.
    loader = SourceFileLoader(f"extension_{path.stem}", str(path))
    specification = importlib.util.spec_from_loader(loader.name, loader)
    assert specification is not None
    module = importlib.util.module_from_spec(specification)
    # Dataclasses look the module up as it runs. Afterwards it is left out, so that Dask sends the
    # classes themselves to its workers, which could not import them.
    sys.modules[loader.name] = module
    try:
        loader.exec_module(module)
    except Exception as error:
        raise click.BadParameter(f"{path} failed: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[loader.name]


def _run_files(context: click.Context, option: click.Parameter, paths: tuple[Path, ...]) -> None:
    for path in paths:
        _run_file(path)


extension_option = click.option(
    "--extension",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    callback=_run_files,
    is_eager=True,  # before the options that may name its classes
    expose_value=False,
    metavar="FILE",
    help="Run this Python file first, for your own variogram, risk, method or model.",
)


class RegisteredName(click.ParamType):
    """A choice among the classes of an interface, as they stand once the extensions have run."""

    name = "name"

    def __init__(self, interface: type[registry.Registered], *others: str) -> None:
        self._interface = interface
        self._others = others

    def _choice(self) -> click.Choice[str]:
        names = [*self._others, *registry.option_names(self._interface)]
        return click.Choice(names, case_sensitive=False)

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> str:
        kind = registry.find(self._interface, str(value))
        if kind is not None and not registry.takes_no_arguments(kind):
            self.fail(
                f"{kind.__name__} has a field with no default, so it needs Python", param, ctx
            )
        return self._choice().convert(value, param, ctx)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        return self._choice().get_metavar(param, ctx)

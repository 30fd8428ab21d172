"""Options that several commands share, and the objects that they stand for."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from ..backends import NAMES
from ..backends.host import thread_count
from ..dependence.families import Matern, Power, SchlatherMoreva, Stable
from ..dependence.variogram import Variogram
from ..dependence.wrappers import Anisotropic, Nugget
from ..io.files import check_writable
from ..processes.brown_resnick import BrownResnick
from ..processes.extremal_t import ExtremalT
from ..processes.process import Process
from ..processes.risks import Lp, Site

_VARIOGRAMS: dict[str, Any] = {
    "power": Power,
    "stable": Stable,
    "matern": Matern,
    "schlather-moreva": SchlatherMoreva,
}


def choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def group(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def assignments(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, float]:
    """NAME=VALUE options as a mapping."""
    try:
        return {
            name.strip(): float(value) for name, value in (text.rsplit("=", 1) for text in texts)
        }
    except ValueError:
        raise click.BadParameter("give it as NAME=VALUE, where the value is a number") from None


def parse_risk(context: Any, option: Any, text: str | None) -> Any:
    if found := re.fullmatch(r"lp?[:(=]?([\d.eE+-]+)\)?", text or "", flags=re.I):
        with contextlib.suppress(ValueError):
            return Lp(float(found[1]))
    if text and text.lower().startswith("site:"):
        return Site(text[5:])
    if text is None or text.lower() in ("sum", "mean", "max", "min"):
        return text and text.lower()
    raise click.BadParameter(
        f"{text!r} is not sum, mean, max, min, lp:P with P above 0, or site:NAME"
    )


model_options = group(
    click.option(
        "--model",
        type=choice("brown-resnick", "extremal-t"),
        default="brown-resnick",
        show_default=True,
    ),
    click.option("--variogram", type=choice(*_VARIOGRAMS), default="power", show_default=True),
    click.option("--anisotropic", is_flag=True, help="Add an angle and a ratio."),
    click.option("--nugget", is_flag=True, help="Add a nugget."),
    click.option(
        "--risk",
        callback=parse_risk,
        metavar="RISK",
        help="sum, mean, max, min, lp:P or site:NAME.",
    ),
)
run_options = group(
    click.option("--seed", type=click.IntRange(0), default=0, show_default=True),
    click.option("--backend", type=choice(*NAMES), help="By default, the first that works."),
)


def make_model(options: dict[str, Any], values: dict[str, float]) -> Process:
    """Takes the model's options out of `options`. A value for a wrapper's parameter implies it."""
    variogram: Variogram = _VARIOGRAMS[options.pop("variogram")]()
    if options.pop("anisotropic") or {"angle", "ratio"} & set(values):
        variogram = Anisotropic(variogram)
    if options.pop("nugget") or "nugget" in values:
        variogram = Nugget(variogram)
    return (ExtremalT if options.pop("model") == "extremal-t" else BrownResnick)(variogram).replace(
        **values
    )


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    taken = {Path(name).resolve() for name in inputs if name}
    for name in filter(None, outputs):
        check_writable(name)
        if Path(name).resolve() in taken and (Path(name).is_file() or not Path(name).exists()):
            raise ValueError(f"{name} would be overwritten: it is also an input, or another output")
        taken.add(Path(name).resolve())


@contextlib.contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A Dask client, or None if neither option was given."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise ValueError("give --scheduler or --workers, not both")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ValueError("--scheduler and --workers need gpu-pot's extra `dask`") from None
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            threads = {"GPU_POT_THREADS": str(max(thread_count() // workers, 1))}
            settings = {
                "dashboard_address": None,
                # Even so it would take port 8787, which is also RStudio Server's.
                "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
                "silence_logs": logging.CRITICAL,
                "memory_limit": None,
                "env": threads,
            }
            address = stack.enter_context(
                LocalCluster(n_workers=workers, threads_per_worker=1, **settings)
            )
        try:
            client = stack.enter_context(Client(address, timeout=10))
        except OSError:
            raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
        yield client

"""The command gpu-pot bench."""

import itertools
import json
import platform
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial

import click
from click.core import ParameterSource

from ..._version import __version__
from ...backends import NAMES, Backend, get_backend
from ...backends.base import BackendUnavailableError
from ...io.files import replacing
from ...report.axes import need_matplotlib
from ..doctor import check_backend
from ..options import check_outputs, choice
from .fits import KINDS, FitRow, format_fit_header, format_fit_row, measure_fits
from .probabilities import Row, format_header, format_row, make_problems, measure, plot
from .verdict import conclude

_FIT_LIMITS = 20  # a whole fit may take this many times the limit of one call


def _load_backends(names: tuple[str, ...]) -> list[Backend]:
    """Gives the backends named, or with no names every one that works."""
    backends = []
    for name in names or NAMES:
        try:
            backends.append(get_backend(name))
        except BackendUnavailableError as error:
            if names:
                raise
            click.echo(f"skipping {name}: {error}", err=True)
    return backends


def _check_all(backends: list[Backend]) -> dict[str, str]:
    """Gives "ok" for each backend whose kernels match known values, and else what went wrong."""
    outcomes = {}
    for backend in backends:
        try:
            check_backend(backend)
            outcomes[backend.name] = "ok"
        except Exception as error:
            outcomes[backend.name] = f"{type(error).__name__}: {error}"
    return outcomes


def _time_probabilities(
    backends: list[Backend], cases: Iterable[tuple[int, int]], sizes: list[int], limit: float
) -> Iterator[Row]:
    for dimension, batch in cases:
        problems = make_problems(dimension, batch)
        for backend in backends:
            for precision in ["float32", "float64"] if backend.has_single else ["float64"]:
                yield from measure(backend.name, precision, problems, sizes, limit)


def _write_files(stem: str, text: str, rows: list[Row]) -> str:
    """Writes the JSON and any plot, and says which."""
    with replacing(f"{stem}.json") as stream:
        stream.write(text.encode() + b"\n")
    try:
        need_matplotlib()
    except ValueError as error:
        return f"wrote {stem}.json, and no plot: {error}"
    if not rows:
        return f"wrote {stem}.json"
    plot(rows, f"{stem}.png")
    return f"wrote {stem}.json and {stem}.png"


@click.command()
@click.option(
    "--dimension",
    "dimensions",
    type=click.IntRange(3, 5000),
    multiple=True,
    default=(10, 100, 500),
    show_default=True,
    metavar="D",
    help="The dimension of the problems.",
)
@click.option(
    "--batch",
    "batches",
    type=click.IntRange(1, 10**6),
    multiple=True,
    default=(1, 64),
    show_default=True,
    metavar="N",
    help="The number of problems in one call.",
)
@click.option(
    "--points",
    "sizes",
    type=click.IntRange(3, 1 << 22),
    multiple=True,
    default=(127, 1021, 8191, 65521),
    show_default=True,
    metavar="N",
    help="Lattice points for each of 10 shifts.",
)
@click.option(
    "--backend",
    "names",
    type=choice(*NAMES),
    multiple=True,
    help="A backend to measure. By default, every one that works.",
)
@click.option(
    "--limit",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    show_default=True,
    metavar="SECONDS",
    help=f"Skip calls likely to take longer, and fits likely to take {_FIT_LIMITS} times as long.",
)
@click.option(
    "--fits/--no-fits",
    "with_fits",
    default=None,
    help="Check every kernel, and time whole fits too.  [default: unless a size is given]",
)
@click.option(
    "--out",
    default="gpu-pot-bench",
    show_default=True,
    metavar="STEM",
    help="Writes STEM.json and STEM.png.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the JSON in place of the table.")
def bench(
    dimensions: tuple[int, ...],
    batches: tuple[int, ...],
    sizes: tuple[int, ...],
    names: tuple[str, ...],
    limit: float,
    with_fits: bool | None,
    out: str,
    as_json: bool,
) -> int:
    """Compare the backends in accuracy and time.

    It ends with a conclusion. The JSON file holds all that a report on a GPU needs.

    Repeat --dimension, --batch, --points or --backend to give several values.
    """
    out = out.removesuffix(".json").removesuffix(".png")
    check_outputs([f"{out}.json", f"{out}.png"], [])
    backends = _load_backends(names)
    facts = {backend.name: backend.describe() for backend in backends}
    for name, description in facts.items():
        listed = ", ".join(f"{label} {fact}" for label, fact in description.items())
        click.echo(f"{name}: {listed}", err=True)

    if with_fits is None:
        sources = map(
            click.get_current_context().get_parameter_source, ("dimensions", "batches", "sizes")
        )
        with_fits = all(source is ParameterSource.DEFAULT for source in sources)
    checks = _check_all(backends) if with_fits else {}
    faults = {name: outcome for name, outcome in checks.items() if outcome != "ok"}
    backends = [backend for backend in backends if backend.name not in faults]
    measured = [backend.name for backend in backends]
    show = partial(click.echo, err=as_json)

    show(format_header())
    rows = []
    cases = itertools.product(dimensions, batches)
    for row in _time_probabilities(backends, cases, sorted(sizes), limit):
        rows.append(row)
        show(format_row(row))
    fits: list[FitRow] = []
    if with_fits:
        show(f"\n{format_fit_header()}")
        for kind in KINDS:
            for fit_row in measure_fits(kind, measured[:2], _FIT_LIMITS * limit):
                fits.append(fit_row)
                show(format_fit_row(fit_row))

    conclusion = [
        f"{name} FAILED its checks, and was not timed: {why}" for name, why in faults.items()
    ]
    conclusion += conclude(measured, rows, fits) if measured else []
    report = {
        "version": __version__,
        "machine": f"{platform.platform()}, Python {platform.python_version()}",
        "backends": facts,
        "checks": checks,
        "results": [asdict(row) for row in rows],
        "fits": [asdict(row) for row in fits],
        "conclusion": conclusion,
    }
    text = json.dumps(report, indent=1)
    written = _write_files(out, text, rows)
    show("\n".join(["", *conclusion, written]))
    if as_json:
        click.echo(text)
    return 1 if faults else 0

"""The command gpu-pot bench."""

import itertools
import json
from dataclasses import asdict

import click

from ..._version import __version__
from ...backends import NAMES, Backend, get_backend
from ...backends.base import BackendUnavailableError
from ...io.files import replacing
from ...report.axes import need_matplotlib
from ..options import check_outputs, choice
from .probabilities import format_header, format_row, make_problems, measure, plot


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
    help="Skip calls likely to take longer.",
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
    out: str,
    as_json: bool,
) -> None:
    """Compare the backends in accuracy and time.

    Repeat --dimension, --batch, --points or --backend to give several values.
    """
    out = out.removesuffix(".json").removesuffix(".png")
    check_outputs([f"{out}.json", f"{out}.png"], [])
    backends = _load_backends(names)
    facts = {backend.name: backend.describe() for backend in backends}
    for name, description in facts.items():
        listed = ", ".join(f"{label} {fact}" for label, fact in description.items())
        click.echo(f"{name}: {listed}", err=True)

    click.echo(format_header(), err=as_json)
    rows = []
    for dimension, batch in itertools.product(dimensions, batches):
        problems = make_problems(dimension, batch)
        for backend in backends:
            precisions = ["float32", "float64"] if backend.has_single else ["float64"]
            for precision in precisions:
                for row in measure(backend.name, precision, problems, sorted(sizes), limit):
                    rows.append(row)
                    click.echo(format_row(row), err=as_json)

    results = [asdict(row) for row in rows]
    text = json.dumps({"version": __version__, "backends": facts, "results": results}, indent=1)
    with replacing(f"{out}.json") as stream:
        stream.write(text.encode() + b"\n")
    if as_json:
        click.echo(text)
    try:
        need_matplotlib()
    except ValueError as error:
        click.echo(f"wrote {out}.json, and no plot: {error}", err=True)
        return
    if rows:
        plot(rows, f"{out}.png")
        click.echo(f"wrote {out}.json and {out}.png", err=True)
    else:
        click.echo(f"wrote {out}.json", err=True)

"""gpu-pot bench: every backend's error and time, against exact values."""

import itertools
import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import partial

import click
import numpy as np
from scipy import special

from .._version import __version__
from ..backends import NAMES, Backend, get_backend
from ..backends.base import BackendUnavailableError
from ..io.files import replacing
from ..probability.cdf import mvn_cdf
from ..report.axes import need_matplotlib
from .options import check_outputs, choice

_COLUMNS = (
    "{backend:<8}{precision:<10}{dimension:>10}{batch:>7}{points:>8}"
    "{seconds:>11}{error:>11}{stated_error:>14}"
)
_LEAST_ERRORS = 8  # estimates behind each error figure
_TIMINGS = 3  # calls of which the fastest is reported, if the time limit allows so many
_LINE_STYLES = {"float32": "o-", "float64": "s--"}


@dataclass(frozen=True)
class _Problems:
    """A batch of normal probabilities whose values are known."""

    upper: np.ndarray  # (batch, dimension)
    cov: np.ndarray  # (dimension, dimension)
    exact_log: np.ndarray  # (batch,)


@dataclass(frozen=True)
class _Row:
    """One line of the table. Errors are relative, and are root mean squares over the problems."""

    backend: str
    precision: str
    dimension: int
    batch: int
    points: int
    seconds: float
    error: float
    stated_error: float


def _make_problems(dimension: int, batch: int) -> _Problems:
    """Gives problems with one common factor, whose logs come by quadrature over that factor."""
    rng = np.random.default_rng(dimension)
    loadings = rng.uniform(0.3, 0.9, dimension)
    upper = rng.normal(0.6 * np.sqrt(2 * np.log(dimension)), 0.4, (batch, dimension))
    cov = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    z, step = np.linspace(-9, 9, 361, retstep=True)
    given_factor = [
        special.log_ndtr((limits - z[:, None] * loadings) / np.sqrt(1 - loadings**2)).sum(axis=1)
        for limits in upper
    ]
    log_sums = special.logsumexp(np.array(given_factor) - z * z / 2, axis=1)
    return _Problems(upper, cov, log_sums + np.log(step / np.sqrt(2 * np.pi)))


def _root_mean_square(values: list[np.ndarray]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _measure(
    name: str, precision: str, problems: _Problems, sizes: list[int], limit: float
) -> Iterator[_Row]:
    """Yields a row for each number of points, and stops before one likely to pass the time limit.

    Times are of whole calls, from host arrays to host results.
    """
    upper = problems.upper
    batch, dimension = upper.shape
    cdf = partial(mvn_cdf, cov=problems.cov, precision=precision, backend=name, tilt=False)
    seconds_per_point = 0.0  # not yet known
    for points in sizes:
        # This also compiles the kernels and builds the lattice, which are not timed.
        cdf(upper[0], points=points if seconds_per_point * points < limit else 3, shifts=2)
        if not seconds_per_point and not get_backend(name).has_single:
            # The array code can be too slow even for the first size, so time one problem first.
            start = time.perf_counter()
            cdf(upper[0], points=points, shifts=2)
            seconds_per_point = (time.perf_counter() - start) * batch / points
        if seconds_per_point * points > limit:
            return

        times: list[float] = []
        errors = []
        stated_errors = []
        while len(times) * batch < _LEAST_ERRORS or (len(times) < _TIMINGS and sum(times) < limit):
            start = time.perf_counter()
            estimate = cdf(upper, points=points, seed=len(times))
            times.append(time.perf_counter() - start)
            errors.append(np.expm1(estimate.log - problems.exact_log))
            stated_errors.append(estimate.rel_error)
        seconds_per_point = min(times) / points * max(_LEAST_ERRORS / batch / 2, 1)
        yield _Row(
            backend=name,
            precision=precision,
            dimension=dimension,
            batch=batch,
            points=points,
            seconds=min(times),
            error=_root_mean_square(errors),
            stated_error=_root_mean_square(stated_errors),
        )


def _format_header() -> str:
    return _COLUMNS.format(**{field.name: field.name.replace("_", " ") for field in fields(_Row)})


def _format_row(row: _Row) -> str:
    cells = {
        name: f"{value:.3g}" if isinstance(value, float) else value
        for name, value in asdict(row).items()
    }
    return _COLUMNS.format(**cells)


def _plot(rows: list[_Row], path: str) -> None:
    """Draws error against time, in one panel for each batch size and dimension."""
    from matplotlib.figure import Figure

    batches = sorted({row.batch for row in rows})
    dimensions = sorted({row.dimension for row in rows})
    size = max(3.4 * len(dimensions), 6), 3 * len(batches) + 0.6
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(batches), len(dimensions), squeeze=False)
    cases = itertools.product(batches, dimensions)
    lines = {}
    for ax, (batch, dimension) in zip(axes.flat, cases, strict=True):
        panel = [row for row in rows if row.batch == batch and row.dimension == dimension]
        for name, precision in itertools.product(NAMES, _LINE_STYLES):
            curve = [row for row in panel if row.backend == name and row.precision == precision]
            if curve:
                (line,) = ax.loglog(
                    [row.seconds for row in curve],
                    [row.error for row in curve],
                    _LINE_STYLES[precision],
                    color=f"C{NAMES.index(name)}",
                    markersize=4,
                )
                lines[f"{name}, {precision}"] = line
        title = f"batch of {batch}, {dimension} dimensions"
        ax.set(title=title, xlabel="seconds", ylabel="relative error")
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=120)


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

    click.echo(_format_header(), err=as_json)
    rows = []
    for dimension, batch in itertools.product(dimensions, batches):
        problems = _make_problems(dimension, batch)
        for backend in backends:
            precisions = ["float32", "float64"] if backend.has_single else ["float64"]
            for precision in precisions:
                for row in _measure(backend.name, precision, problems, sorted(sizes), limit):
                    rows.append(row)
                    click.echo(_format_row(row), err=as_json)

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
        _plot(rows, f"{out}.png")
        click.echo(f"wrote {out}.json and {out}.png", err=True)
    else:
        click.echo(f"wrote {out}.json", err=True)

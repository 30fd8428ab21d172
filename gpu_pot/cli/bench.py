"""gpu-pot bench: every backend's error and time, against exact values."""

import itertools
import json
import time
from collections.abc import Iterator
from typing import Any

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


def _problems(dimension: int, batch: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Limits, a covariance with one common factor, and the logs by quadrature over that factor."""
    rng = np.random.default_rng(dimension)
    loadings = rng.uniform(0.3, 0.9, dimension)
    upper = rng.normal(0.6 * np.sqrt(2 * np.log(dimension)), 0.4, (batch, dimension))
    z, step = np.linspace(-9, 9, 361, retstep=True)
    logs = [
        special.log_ndtr((b - z[:, None] * loadings) / np.sqrt(1 - loadings**2)).sum(axis=1)
        for b in upper
    ]
    exact = special.logsumexp(np.array(logs) - z * z / 2, axis=1) + np.log(
        step / np.sqrt(2 * np.pi)
    )
    return upper, np.outer(loadings, loadings) + np.diag(1 - loadings**2), exact


def _measure(
    name: str, precision: str, problems: tuple[np.ndarray, ...], sizes: list[int], limit: float
) -> Iterator[dict[str, Any]]:
    """Times are of whole calls, from host arrays to host results. It stops before a slow one."""
    (upper, cov, exact), rate = problems, 0.0
    settings: dict[str, Any] = {"precision": precision, "backend": name, "tilt": False}
    for points in sizes:
        # This also compiles the kernels and builds the lattice, which are not timed.
        mvn_cdf(upper[0], cov, points=points if rate * points < limit else 3, shifts=2, **settings)
        if not rate and not get_backend(name).has_single:
            start = time.perf_counter()
            mvn_cdf(upper[0], cov, points=points, shifts=2, **settings)
            rate = (time.perf_counter() - start) * len(upper) / points
        if rate * points > limit:
            return
        times: list[float] = []
        errors, stated = [], []
        while len(times) * len(upper) < _LEAST_ERRORS or (len(times) < 3 and sum(times) < limit):
            start = time.perf_counter()
            found = mvn_cdf(upper, cov, points=points, seed=len(times), **settings)
            times.append(time.perf_counter() - start)
            errors.append(np.expm1(found.log - exact))
            stated.append(found.rel_error)
        rate = min(times) / points * max(_LEAST_ERRORS / len(upper) / 2, 1)
        error, stated_error = (float(np.sqrt(np.mean(np.square(x)))) for x in (errors, stated))
        row = {
            "backend": name,
            "precision": precision,
            "dimension": upper.shape[1],
            "batch": len(upper),
            "points": points,
        }
        yield row | {"seconds": min(times), "error": error, "stated_error": stated_error}


def _plot(rows: list[dict[str, Any]], path: str) -> None:
    from matplotlib.figure import Figure

    batches, dimensions = (sorted({row[key] for row in rows}) for key in ("batch", "dimension"))
    figure = Figure(
        figsize=(max(3.4 * len(dimensions), 6), 3 * len(batches) + 0.6), layout="constrained"
    )
    axes, lines = figure.subplots(len(batches), len(dimensions), squeeze=False), {}
    for ax, case in zip(axes.flat, itertools.product(batches, dimensions), strict=True):
        for name, precision in itertools.product(NAMES, ("float32", "float64")):
            own = [
                r
                for r in rows
                if (r["batch"], r["dimension"], r["backend"], r["precision"])
                == (*case, name, precision)
            ]
            if own:
                x, y = ([r[key] for r in own] for key in ("seconds", "error"))
                style = "o-" if precision == "float32" else "s--"
                (lines[f"{name}, {precision}"],) = ax.loglog(
                    x, y, style, color=f"C{NAMES.index(name)}", markersize=4
                )
        ax.set(
            title="batch of {}, {} dimensions".format(*case),
            xlabel="seconds",
            ylabel="relative error",
        )
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=120)


def _present(names: tuple[str, ...]) -> list[Backend]:
    found = []
    for name in names or NAMES:
        try:
            found.append(get_backend(name))
        except BackendUnavailableError as error:
            if names:
                raise
            click.echo(f"skipping {name}: {error}", err=True)
    return found


@click.command()
@click.option(
    "--dimension",
    "dimensions",
    type=click.IntRange(3, 5000),
    multiple=True,
    default=(10, 100, 500),
    show_default=True,
    metavar="D",
)
@click.option(
    "--batch",
    "batches",
    type=click.IntRange(1, 10**6),
    multiple=True,
    default=(1, 64),
    show_default=True,
    metavar="N",
)
@click.option(
    "--points",
    "sizes",
    type=click.IntRange(3, 1 << 22),
    multiple=True,
    default=(127, 1021, 8191, 65521),
    show_default=True,
    metavar="N",
    help="For each of 10 shifts.",
)
@click.option(
    "--backend",
    "names",
    type=choice(*NAMES),
    multiple=True,
    help="By default, every one that works.",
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
    """Compare the backends in accuracy and time. Options may be repeated."""
    out = out.removesuffix(".json").removesuffix(".png")
    check_outputs([f"{out}.json", f"{out}.png"], [])
    backends, rows = _present(names), []
    facts = {backend.name: backend.describe() for backend in backends}
    for name, described in facts.items():
        click.echo(f"{name}: " + ", ".join(f"{k} {v}" for k, v in described.items()), err=True)
    titles = (
        "backend",
        "precision",
        "dimension",
        "batch",
        "points",
        "seconds",
        "error",
        "stated_error",
    )
    click.echo(_COLUMNS.format(**{title: title.replace("_", " ") for title in titles}), err=as_json)
    for dimension, batch in itertools.product(dimensions, batches):
        problems = _problems(dimension, batch)
        for backend in backends:
            for precision in ("float32", "float64")[not backend.has_single :]:
                for row in _measure(backend.name, precision, problems, sorted(sizes), limit):
                    rows.append(row)
                    click.echo(
                        _COLUMNS.format(
                            **{k: f"{v:.3g}" if isinstance(v, float) else v for k, v in row.items()}
                        ),
                        err=as_json,
                    )
    text = json.dumps({"version": __version__, "backends": facts, "results": rows}, indent=1)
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
    click.echo(f"wrote {out}.json" + f" and {out}.png" * bool(rows), err=True)

"""Every backend's error and time for normal probabilities, against exact values."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import partial

import numpy as np
from scipy import special

from ...backends import NAMES, get_backend
from ...io.files import replacing
from ...probability.cdf import mvn_cdf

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
class Row:
    """One line of the table. Errors are relative, and are root mean squares over the problems."""

    backend: str
    precision: str
    dimension: int
    batch: int
    points: int
    seconds: float
    error: float
    stated_error: float


def make_problems(dimension: int, batch: int) -> _Problems:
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


def measure(
    name: str, precision: str, problems: _Problems, sizes: list[int], limit: float
) -> Iterator[Row]:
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
        yield Row(
            backend=name,
            precision=precision,
            dimension=dimension,
            batch=batch,
            points=points,
            seconds=min(times),
            error=_root_mean_square(errors),
            stated_error=_root_mean_square(stated_errors),
        )


def format_header() -> str:
    """Gives the headings of the table."""
    return _COLUMNS.format(**{field.name: field.name.replace("_", " ") for field in fields(Row)})


def format_row(row: Row) -> str:
    """Gives one line of the table."""
    cells = {
        name: f"{value:.3g}" if isinstance(value, float) else value
        for name, value in asdict(row).items()
    }
    return _COLUMNS.format(**cells)


def _decades(values: list[float]) -> tuple[float, float]:
    """Gives the powers of 10 on either side of these values."""
    logs = np.log10(values)
    return 10 ** np.floor(logs.min()), 10 ** (np.floor(logs.max()) + 1)


def plot(rows: list[Row], path: str) -> None:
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
        if panel:  # whole decades, so that each axis has labels
            ax.set_xlim(_decades([row.seconds for row in panel]))
            ax.set_ylim(_decades([max(row.error, 1e-17) for row in panel]))
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=120)

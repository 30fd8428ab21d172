"""What a backend integrates: a ragged batch of normal or t probabilities.

Problem p takes the rows and columns `index[p, :size]` of one of the `matrices`. With an anchor
k, that matrix is a semivariogram G, and the covariance is G_ik + G_jk - G_ij. Its first `given`
coordinates are fixed at their `upper` values: the answer is their density, and the conditional
probability that the others lie within their limits.

In the shapes below, n is the number of problems, and width is at least the size of the largest.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..hints import Array, Namespace

# kernels/batch.cuh has the same constants, and the same fields in the same order.
REGULAR = 0  # the status of a problem whose covariance is positive definite
SINGULAR = 1  # its covariance is singular, and it was integrated all the same
FAILED = 2  # it has no result
RADIUS_KNOTS = 1025  # normal quantiles at which the t radius is tabulated
RADIUS_REACH = 6.5  # the largest of those quantiles
COLUMNS = ("matrix", "size", "given", "anchor", "points", "first_step", "stream", "radius_table")
INPUTS = ("matrices", "table", "index", "lower", "upper", "tilt", "steps", "radii", "mixing")
OUTPUTS = (
    *("order", "status", "log_density", "logs", "log_square"),
    *("d_lower", "d_upper", "d_cov", "d_directions", "standard"),
)


class Table:
    """The integers that describe each problem. They stay on the host, where work is planned.

    Each column is given as an (n,) array, or as one number for all problems.

    Parameters
    ----------
    size
        The number of coordinates, (n,).
    **columns
        Any of the other `COLUMNS`. `matrix`, `given` and `anchor` are as the module describes.
        `points` is the size of the problem's lattice, whose generating vector starts at
        `first_step` in the batch's `steps`. Problems with different `stream` values get independent
        shifts. `radius_table` is a row of the batch's `radii`. An `anchor` or a `radius_table` of
        -1 means none.
    """

    def __init__(self, size: np.ndarray, **columns: ArrayLike) -> None:
        values = {"anchor": -1, "radius_table": -1, "points": 1, "size": size, **columns}
        values.setdefault("stream", np.arange(len(size)))
        self.rows = np.zeros((len(size), len(COLUMNS)), dtype=np.int64)
        for name, value in values.items():
            self.rows[:, COLUMNS.index(name)] = value
        self.cache: dict[Hashable, Any] = {}  # lets a backend upload what it derives only once

    @classmethod
    def of_one(cls, size: int, points: int) -> "Table":
        """Gives the table of one plain problem, far sooner than the constructor would."""
        table = cls.__new__(cls)
        table.rows = np.array([[0, size, 0, -1, points, 0, 0, -1]], dtype=np.int64)
        table.cache = {}
        return table

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.rows[:, COLUMNS.index(name)]

    def replace(self, **columns: ArrayLike) -> "Table":
        """Gives a copy with new values in these columns."""
        merged = dict(zip(COLUMNS, self.rows.T, strict=True)) | columns
        size = np.asarray(merged.pop("size"))
        return Table(size, **merged)

    def take(self, which: np.ndarray | slice) -> "Table":
        """Gives a table of some of the problems, which keep their streams."""
        return Table(**dict(zip(COLUMNS, self.rows[which].T, strict=True)))


@dataclass(frozen=True)
class Batch:
    """The problems of one call. Arrays with a row for each are padded to a common width.

    Attributes
    ----------
    table
        The integers that describe each problem.
    matrices
        Symmetric covariances or semivariograms, (m, side, side).
    index
        The rows of its matrix that each problem takes, (n, width), as int32.
    upper
        The upper limits, (n, width).
    lower
        The lower limits, (n, width). None means that there are none.
    order
        The order of integration, (n, width), as int32 positions in `index`. None asks for variable
        prioritisation.
    tilt
        The mean of each free coordinate's draw, (n, width), in `order`.
    steps
        The lattices' generating vectors, end to end, as uint32 fractions of 2^32.
    radii
        The log2 quantiles of the t radius, (tables, RADIUS_KNOTS).
    mixing
        The degrees of freedom, and a factor that tilts the radius, (n, 2).
    shifts
        The number of random shifts of each lattice.
    seed
        The seed of the shifts, below 2^32.
    single
        Whether the integrand may run in float32.
    smoothing
        With k above 0, the Beta(k, k) distribution function takes the place of the tent transform.
        In a few dimensions, the error then falls as about the k-th power of the number of points.
        A gradient then needs float64.
    """

    table: Table
    matrices: Array
    index: Array
    upper: Array
    lower: Array | None = None
    order: Array | None = None
    tilt: Array | None = None
    steps: Array | None = None
    radii: Array | None = None
    mixing: Array | None = None
    shifts: int = 1
    seed: int = 0
    single: bool = False
    smoothing: int = 0


@dataclass(frozen=True)
class Request:
    """What to compute: "value", "gradient", or the "standard" form with no integration.

    A gradient in the covariance comes whole, unless `directions` (d, m, side, side) gives
    changes of the source matrices to take its products with.
    """

    kind: Literal["value", "gradient", "standard"] = "value"
    directions: Array | None = None


@dataclass(repr=False, eq=False)
class Integrals:
    """The results for a batch. The last four attributes exist only if the request asks for them.

    Gradients are those of log_density + log(mean over shifts of exp(logs)).

    Attributes
    ----------
    order
        The order of integration, (n, width), as positions in the batch's `index`.
    status
        REGULAR, SINGULAR or FAILED, (n,).
    log_density
        The log density of the given coordinates, (n,).
    logs
        The log of each shift's estimate of the probability, (n, shifts).
    log_square
        The log of the integrand's mean square over the points of every shift, (n,).
    d_lower
        The gradient in the lower limits, (n, width). It is None without a gradient or such limits.
    d_upper
        The gradient in the upper limits, (n, width).
    d_cov
        The symmetric gradient in the covariance, (n, width, width), if there are no directions.
    d_directions
        The derivative along each of the request's d directions, (n, d).
    standard
        The standard form, (n, width + 2, width): the free part of the Cholesky factor with its rows
        over their diagonal, transposed; then the lower and the upper limits on that scale.
    """

    order: Array
    status: Array
    log_density: Array
    logs: Array
    log_square: Array
    d_lower: Array | None = None
    d_upper: Array = field(init=False)
    d_cov: Array = field(init=False)
    d_directions: Array = field(init=False)
    standard: Array = field(init=False)

    @classmethod
    def allocate(cls, xp: Namespace, batch: Batch, request: Request) -> "Integrals":
        """Gives arrays of zeros for the results that are requested."""
        n, width = batch.upper.shape
        order = xp.zeros((n, width), dtype=xp.int32) if batch.order is None else batch.order
        out = cls(
            order,
            status=xp.zeros(n, dtype=xp.int32),
            log_density=xp.zeros(n),
            logs=xp.zeros((n, batch.shifts)),
            log_square=xp.zeros(n),
        )
        if request.kind == "standard":
            out.standard = xp.zeros((n, width + 2, width))
        if request.kind == "gradient":
            out.d_upper = xp.zeros((n, width))
            out.d_lower = None if batch.lower is None else xp.zeros((n, width))
            if request.directions is None:
                out.d_cov = xp.zeros((n, width, width))
            else:
                out.d_directions = xp.zeros((n, request.directions.shape[0]))
        return out


def kernel_fields(
    xp: Namespace, batch: Batch, table: Array, request: Request, out: Integrals
) -> tuple[list[Array | None], list[int]]:
    """Gives the arrays and the numbers of the kernels' Batch, with None for an absent array.

    `table` holds the rows of the batch's table, in memory that the kernels can read.
    """
    inputs = [table if name == "table" else getattr(batch, name) for name in INPUTS]
    outputs = [getattr(out, name, None) for name in OUTPUTS]
    arrays = [*inputs, request.directions, *outputs]
    numbers = [
        *batch.matrices.shape[:2],
        batch.upper.shape[1],
        batch.shifts,
        batch.seed,
        batch.order is None,
        0 if request.directions is None else request.directions.shape[0],
        batch.smoothing,
    ]
    # The kernels know nothing of strides.
    contiguous = [None if array is None else xp.ascontiguousarray(array) for array in arrays]
    return contiguous, [int(number) for number in numbers]

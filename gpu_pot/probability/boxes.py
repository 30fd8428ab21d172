"""Checks a user's limits and covariances, and flattens them to a batch on the correlation scale."""

import math
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
from array_api_compat import is_cupy_array

from ..backends.base import Backend
from ..hints import Array

MAX_DIMENSION = 1 << 15  # of a covariance
ASYMMETRY = 1e-5  # on the correlation scale: float32 rounding passes, and a mistake does not
_REMOTE = 1e12  # standard deviations from which a limit counts as infinite
_NORMAL_DF = 1e14  # from here a t is a normal to rounding
_NEGATIVE = 2.5e-10  # of the largest eigenvalue: one further below zero is not rounding
_PLACES = ("", " (coordinate {})", " (row {}, column {})")  # in a number, a vector and a matrix


def _is_on_device(values: object) -> TypeGuard[Array]:
    return is_cupy_array(values)


def as_numbers(backend: Backend, values: object, name: str) -> Array:
    """Gives a user's values as a real float64 array of the backend, with masked entries as NaN.

    `name` is the argument to blame if they are not real numbers.
    """
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.result_type(values, float)), np.nan)
        array = values if _is_on_device(values) else np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return backend.asarray(array if _is_on_device(values) else array.astype(float, copy=False))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def batch_index(flat: int, shape: tuple[int, ...]) -> str:
    """Gives the words that place a problem in a batch of this shape, or none if it is alone."""
    if not shape:
        return ""
    index = tuple(int(i) for i in np.unravel_index(flat, shape))
    return f" at batch index {index[0] if len(index) == 1 else index}"


def _refuse(backend: Backend, bad: Array, inner: int, subject: str, fault: str) -> None:
    """Raises for the first True in `bad`, whose last `inner` axes are coordinates."""
    if not bool(backend.xp.any(bad)):
        return
    first = int(np.argmax(backend.to_host(bad)))
    batch_shape = bad.shape[: bad.ndim - inner]
    inner_shape = bad.shape[bad.ndim - inner :]
    problem, within = divmod(first, math.prod(inner_shape))
    place = [int(i) for i in np.unravel_index(within, inner_shape)] if inner else []
    where = _PLACES[inner].format(*place)
    raise ValueError(f"{subject}{batch_index(problem, batch_shape)} {fault}{where}")


@dataclass
class Boxes:
    """A flat batch of n problems in d dimensions, with m covariances between them.

    Each problem's bounded coordinates come first in `index`, `lower` and `upper`. An `Array` is the
    backend's, and an `np.ndarray` stays on the host.
    """

    backend: Backend
    shape: tuple[int, ...]  # of the user's batch
    cov_shape: tuple[int, ...]  # of the user's batch of covariances
    corr: Array  # (m, d, d): one for each covariance given, however many boxes share it
    sd: Array  # (m, d): the standard deviations
    matrix: np.ndarray  # (n,): which of the covariances a problem has
    size: np.ndarray  # (n,): the number of bounded coordinates
    empty: np.ndarray  # (n,): the probability is zero
    needs_double: np.ndarray  # (n,): the problem is beyond the range of float32
    df: np.ndarray  # (n,): the degrees of freedom, infinite for a normal
    index: Array  # (n, d): each coordinate's place in the user's order
    lower: Array  # (n, d): in standard deviations from the mean
    upper: Array  # (n, d): likewise
    two_sided: bool  # some problem has a finite lower limit

    def name_matrix(self, matrix: int) -> str:
        """Gives the name of one of the covariances, for a message."""
        return "cov" + batch_index(matrix, self.cov_shape)

    def smallest_eigenvalues(self, matrices: np.ndarray) -> np.ndarray:
        """Gives the smallest eigenvalue of each of these correlation matrices.

        It refuses any that is not positive semi-definite.
        """
        backend = self.backend
        d = self.corr.shape[-1]

        def extremes(part: slice) -> Array:
            chosen = self.corr[backend.asarray(matrices[part], np.int64)]
            if d > 32 and len(chosen):  # CuPy's batched routine is for small matrices
                values = backend.xp.stack([backend.xp.linalg.eigvalsh(one) for one in chosen])
            else:
                values = backend.xp.linalg.eigvalsh(chosen)
            return backend.xp.stack([values[:, 0], values[:, -1]], axis=1)

        # cuSOLVER takes 8 KB for each matrix however small, and counts the total in 32 bits.
        bytes_each = 24 * d * d + (1 << 14)
        least, most = backend.to_host(backend.in_pieces(len(matrices), bytes_each, extremes)).T
        indefinite = np.flatnonzero(least < -_NEGATIVE * most)
        if len(indefinite):
            at = indefinite[0]
            raise ValueError(
                f"{self.name_matrix(matrices[at])} is not positive semi-definite: its "
                f"correlation matrix has an eigenvalue of {least[at]:.3g}"
            )
        return least


def trace_of_noise(least_eigenvalue: np.ndarray, dimension: int) -> np.ndarray:
    """Gives a variance that lets a singular correlation matrix be factorised, despite rounding."""
    return 2 * np.maximum(-least_eigenvalue, 0) + 1e-11 * math.sqrt(dimension)


def _correlations(backend: Backend, cov: Array) -> tuple[Array, Array]:
    """Checks covariances (..., d, d), and gives their correlations and standard deviations.

    A coordinate with no variance becomes an independent one, and keeps an sd of 0.
    """
    xp = backend.xp
    d = cov.shape[-1]
    diagonal = xp.arange(d)
    variance = cov[..., diagonal, diagonal]
    all_vary = bool(xp.all((variance > 0) & (variance < math.inf)))
    if not all_vary:
        _refuse(backend, ~xp.isfinite(cov), 2, "cov", "has a NaN or infinite entry")
        _refuse(backend, variance < 0, 1, "cov", "has a negative variance")
        fault = "is not positive semi-definite: a covariance goes with a variance of zero"
        _refuse(backend, (variance == 0)[..., None] & (cov != 0), 2, "cov", fault)
    sd = xp.sqrt(variance)
    scale = 1 / (sd if all_vary else xp.where(sd > 0, sd, 1.0))
    half = cov * (0.5 * scale[..., None])
    half *= scale[..., None, :]
    corr = half + xp.matrix_transpose(half)
    # In place, to save memory, `half` becomes half of the difference from the transpose.
    half *= 2
    half -= corr
    # The difference is antisymmetric, so its largest entry bounds its smallest. NaN fails too.
    if math.prod(corr.shape) and not float(xp.max(half)) <= ASYMMETRY / 2:
        _refuse(backend, ~xp.isfinite(cov), 2, "cov", "has a NaN or infinite entry")
        _refuse(backend, ~xp.isfinite(corr), 2, "cov", "is not positive semi-definite")
        _refuse(backend, xp.abs(half) > ASYMMETRY / 2, 2, "cov", "is not symmetric")
    corr[..., diagonal, diagonal] = 1.0
    return corr, sd


def broadcast_shape(
    cov: tuple[int, ...], vectors: dict[str, Array], df: np.ndarray
) -> tuple[int, ...]:
    """Gives the batch's shape from the covariance's, and refuses shapes that do not agree."""
    if len(cov) < 2 or cov[-1] != cov[-2] or cov[-1] == 0:
        raise ValueError(f"cov must have shape (..., d, d) with d at least 1, not {cov}")
    d = cov[-1]
    shapes = {"cov": cov[:-2], "df": df.shape}
    for name, vector in vectors.items():
        if vector.ndim and vector.shape[-1] not in (1, d):
            raise ValueError(
                f"{name} has {vector.shape[-1]} coordinates (shape {vector.shape}), but cov has {d}"
            )
        shapes[name] = vector.shape[:-1]
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def as_vectors(backend: Backend, upper: object, lower: object, mean: object) -> dict[str, Array]:
    """Gives these three arguments by name, as arrays and with their defaults."""
    given = {
        "upper": upper,
        "lower": -math.inf if lower is None else lower,
        "mean": 0.0 if mean is None else mean,
    }
    return {name: as_numbers(backend, value, name) for name, value in given.items()}


def checked_limits(
    backend: Backend, vectors: dict[str, Array], shape: tuple[int, ...]
) -> list[Array]:
    """Gives the upper limits, the lower ones and the means in this shape, or refuses them."""
    xp = backend.xp
    upper, lower, mean = (xp.broadcast_to(vector, shape) for vector in vectors.values())
    if not bool(xp.all((lower <= upper) & xp.isfinite(mean))):
        _refuse(backend, xp.isnan(upper), 1, "upper", "is NaN")
        _refuse(backend, xp.isnan(lower), 1, "lower", "is NaN")
        _refuse(backend, ~xp.isfinite(mean), 1, "mean", "is NaN or infinite")
        _refuse(backend, lower > upper, 1, "lower", "is above upper")
    return [upper, lower, mean]


def checked_df(backend: Backend, df: object) -> np.ndarray:
    """Gives the degrees of freedom on the host, where infinity stands for a normal."""
    degrees = as_numbers(backend, df, "df")
    _refuse(backend, ~(degrees > 0), 0, "df", "must be above 0")
    degrees = backend.to_host(degrees)
    return np.where(degrees > _NORMAL_DF, math.inf, degrees)


def make_boxes(
    backend: Backend, upper: object, cov: object, lower: object, mean: object, df: object
) -> Boxes:
    """Checks the arguments of `mvt_cdf`, and gives them as a flat batch on the standard scale."""
    vectors = as_vectors(backend, upper, lower, mean)
    matrices = as_numbers(backend, cov, "cov")
    return _standardise(backend, vectors, matrices, checked_df(backend, df))


def _standardise(backend: Backend, vectors: dict[str, Array], cov: Array, df: np.ndarray) -> Boxes:
    """Broadcasts and checks the arguments. `vectors` is as `as_vectors` gives it."""
    xp = backend.xp
    shape = broadcast_shape(cov.shape, vectors, df)
    d = cov.shape[-1]
    if d > MAX_DIMENSION:
        raise ValueError(
            f"cov has {d} dimensions, and the most is {MAX_DIMENSION}: give neighbors=30"
        )
    upper, lower, mean = checked_limits(backend, vectors, (*shape, d))

    with backend.quiet():
        corr, sd = _correlations(backend, cov)
        constant = sd == 0
        empty = xp.where(constant, (lower > mean) | (upper < mean), lower == upper)
        lower = xp.reshape(xp.where(constant, -math.inf, (lower - mean) / sd), (-1, d))
        upper = xp.reshape(xp.where(constant, math.inf, (upper - mean) / sd), (-1, d))
        if not np.any(np.isfinite(df)):  # a normal's log there has no digits left to be right
            lower, upper = (xp.where(xp.abs(x) > _REMOTE, x * math.inf, x) for x in (lower, upper))
        empty = xp.any(xp.reshape(empty, (-1, d)) | (lower == upper), axis=1)
        narrow = xp.any(upper - lower < 1e-20, axis=1)

    unbounded = (lower == -math.inf) & (upper == math.inf)
    size = d - backend.to_host(xp.sum(xp.astype(unbounded, xp.int64), axis=1))
    index = xp.broadcast_to(xp.arange(d), lower.shape)
    if np.any(size < d):
        index = xp.argsort(xp.astype(unbounded, xp.int8), axis=1, stable=True)
        lower, upper = (xp.take_along_axis(x, index, axis=1) for x in (lower, upper))
    matrix = np.arange(math.prod(cov.shape[:-2])).reshape(cov.shape[:-2])
    df = np.broadcast_to(df, shape).ravel()
    return Boxes(
        backend=backend,
        shape=shape,
        cov_shape=cov.shape[:-2],
        corr=xp.reshape(corr, (-1, d, d)),
        sd=xp.reshape(sd, (-1, d)),
        matrix=np.broadcast_to(matrix, shape).ravel(),
        size=size,
        empty=backend.to_host(empty),
        needs_double=backend.to_host(narrow) | (df < 0.5),
        df=df,
        index=xp.astype(index, xp.int32),
        lower=lower,
        upper=upper,
        two_sided=bool(xp.any(lower > -math.inf)),
    )

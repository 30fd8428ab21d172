"""Multivariate normal and t probabilities of boxes, over batches."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Backend, NotPositiveDefiniteError, deliver, get_backend
from ..doubts import warn
from ..hints import Array, Seed
from ..memory import refusing_without_memory
from .boxes import Boxes, batch_index, make_boxes
from .complement.near_one import is_near_one, solve_near_one
from .effort import Effort
from .estimates import Estimates
from .exact import solve_exactly
from .sampling import Sampler


@dataclass(frozen=True)
class Probability:
    """The probabilities of a batch of boxes, with their errors.

    Each array has the shape of the batch, and a single problem gives NumPy scalars. If any input
    was a CuPy array, these are CuPy arrays.

    Attributes
    ----------
    value : float or ndarray
        The probability.
    log : float or ndarray
        Its natural log, which stays finite where `value` underflows.
    rel_error : float or ndarray
        One standard error over `value`, which is also the standard error of `log`.
    converged : bool or ndarray
        False where `rtol` was not met, or `rel_error` cannot be trusted. A warning says which.
    backend : str
        The backend that ran: "cuda", "native" or "numpy".
    """

    # Whether these are numbers or arrays depends on the inputs' shapes, which no type can express.
    value: Any
    log: Any
    rel_error: Any
    converged: Any
    backend: str


@dataclass(frozen=True)
class LogGradient(Probability):
    """A `Probability` with the derivatives of its `log`, for each problem of the batch.

    Attributes
    ----------
    d_upper : ndarray
        The derivatives in the upper limits, of shape `(..., d)`.
    d_lower : ndarray
        The derivatives in the lower limits, of shape `(..., d)`.
    d_cov : ndarray
        The derivatives in the covariance, of shape `(..., d, d)`. It is symmetric: a symmetric
        change `dC` of the covariance changes `log` by `sum(d_cov * dC)`.
    """

    d_upper: Array
    d_lower: Array
    d_cov: Array


def _check_unfactorised(boxes: Boxes, sampled: np.ndarray, gradient: bool) -> None:
    """Checks the covariances that the kernels will not factorise in full, and so not vouch for."""
    backend = boxes.backend
    count, d, _ = boxes.corr.shape
    seen = np.zeros(count, dtype=bool)
    seen[boxes.matrix[sampled & (boxes.size == d)]] = True
    rest = np.flatnonzero(~seen)
    if d == 1 or not len(rest):
        return
    try:
        backend.cholesky(boxes.corr[backend.asarray(rest, np.int64)])
    except NotPositiveDefiniteError:
        least = boxes.smallest_eigenvalues(rest)
        if gradient:
            name = boxes.name_matrix(rest[np.argmin(least)])
            raise ValueError(
                f"{name} is singular, and a gradient needs it positive definite"
            ) from None


def _solve(boxes: Boxes, effort: Effort, gradient: bool) -> Estimates:
    """Solves each problem exactly, by sampling, or by way of its complement, as suits it."""
    out = Estimates(boxes, gradient)
    live = ~boxes.empty
    sampled = live & (boxes.size > 2)
    _check_unfactorised(boxes, sampled, gradient)
    log = np.full(len(live), -math.inf)  # first estimates, to tell which are near 1
    exact = np.flatnonzero(live & ~sampled & (boxes.size > 0))
    if len(exact):
        solve_exactly(boxes, exact, out)
        log[exact] = boxes.backend.to_host(out.log)[exact]
    if sampled.any():
        sampler = Sampler(boxes, effort, out)
        sampler.start(np.flatnonzero(sampled))
        log[sampled] = sampler.log[sampled]

    near_one = is_near_one(boxes, effort, log)
    ordinary = np.flatnonzero(sampled & ~near_one)
    if len(ordinary):
        sampler.finish(ordinary)
        sampler.judge(ordinary)
    if effort.complement:
        out.take_complement(np.flatnonzero(~near_one))
    if near_one.any():
        solve_near_one(boxes, np.flatnonzero(near_one), effort, out)
    return out


def _converged(boxes: Boxes, effort: Effort, out: Estimates) -> Array:
    """Says which answers can be trusted, and meet any tolerance."""
    converged = out.rel_error <= (effort.rtol or math.inf)
    for ids in out.doubts.values():
        converged[boxes.backend.asarray(ids, np.int64)] = False
    return converged


def _warnings(boxes: Boxes, effort: Effort, out: Estimates) -> list[str]:
    """Says in words why some answers did not converge."""
    messages = []
    if effort.rtol is not None and not effort.atol:
        errors = boxes.backend.to_host(out.rel_error)
        unmet = np.sum(errors > effort.rtol)
        if unmet:
            messages.append(
                f"rtol={effort.rtol:g} was not met by {unmet} of {len(errors)} problems with at "
                f"most {effort.max_points} points a shift. The worst has {errors.max():.2g}"
                f"{batch_index(int(errors.argmax()), boxes.shape)}. Raise max_points or rtol."
            )
    for reason, ids in out.doubts.items():
        subject = "The probability"
        if boxes.shape:
            first = batch_index(int(ids[0]), boxes.shape)
            subject = f"{len(ids)} of {len(boxes.size)} probabilities, the first{first},"
        messages.append(f"{subject} did not converge: {reason}.")
    return messages


def _gradients(boxes: Boxes, out: Estimates) -> dict[str, Array]:
    """Gives the gradients by name, back in the user's order and on the user's scale."""
    backend = boxes.backend
    xp = backend.xp
    sd = boxes.sd[backend.asarray(boxes.matrix, np.int64)]
    scale = 1 / xp.where(sd > 0, sd, 1.0)
    d_upper, d_lower, d_cov = out.d_upper, out.d_lower, out.d_cov
    if np.any(boxes.size < sd.shape[1]):
        place = xp.argsort(boxes.index, axis=1)
        row = xp.arange(sd.shape[0])[:, None]
        d_upper = d_upper[row, place]
        d_lower = d_lower[row, place]
        d_cov = d_cov[row[:, None], place[:, :, None], place[:, None, :]]
    with backend.quiet():
        d_cov = d_cov * scale[:, None, :] * scale[:, :, None]
        return {"d_upper": d_upper * scale, "d_lower": d_lower * scale, "d_cov": d_cov}


def answer(
    inputs: tuple[object, ...],
    effort: Effort,
    choice: str | Backend | None,
    gradient: bool,
    warns: bool = True,
) -> dict[str, Any]:
    """Gives the fields of a result. `inputs` are upper, cov, lower, mean and df.

    `choice` is the backend. A caller who turns `warns` off must read `converged`, and warn in its
    own terms.
    """
    backend = get_backend(choice, *inputs)
    xp = backend.xp
    boxes = make_boxes(backend, *inputs)
    out = _solve(boxes, effort, gradient)
    converged = _converged(boxes, effort, out)
    if warns:
        warn(*_warnings(boxes, effort, out))
    with backend.quiet():
        value = xp.exp(out.log)
    arrays = {"value": value, "log": out.log, "rel_error": out.rel_error, "converged": converged}
    if gradient:
        arrays |= _gradients(boxes, out)
    fields: dict[str, Array | str] = {"backend": backend.name}
    for name, array in arrays.items():
        shaped = xp.reshape(array, (*boxes.shape, *array.shape[1:]))
        fields[name] = deliver(backend, shaped, *inputs)
    return fields


@refusing_without_memory("split the batch")
def mvn_cdf(
    upper: ArrayLike,
    cov: ArrayLike,
    lower: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    rtol: float | None = None,
    points: int | None = None,
    shifts: int | None = None,
    precision: str = "auto",
    seed: Seed = 0,
    backend: str | None = None,
    *,
    max_points: int | None = None,
    tilt: bool | None = None,
    complement: bool = False,
) -> Probability:
    """Gives the probability that a multivariate normal vector lies in a box.

        P = P(lower <= X <= upper),  X ~ N(mean, cov)

    Leading dimensions broadcast as a batch. One or two bounded coordinates need no sampling. More
    are integrated by Genz's method on randomly shifted lattices, with minimax tilting in far tails.
    A probability near 1 is found from its complement.

    Parameters
    ----------
    upper : array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : array_like
        The covariance, of shape `(..., d, d)`, positive semi-definite.
    lower : array_like, optional
        The lower limits, shaped like `upper`. By default there are none.
    mean : array_like, optional
        The mean, shaped like `upper`. The default is 0.
    rtol : float, optional
        Adds points to each problem until its `rel_error` is below this. By default none are added.
    points : int, optional
        Lattice points for each shift, moved to a near prime. The default is 509.
    shifts : int, optional
        Independent shifts of the lattice, which give the error. The default is 10.
    precision : str
        The precision of the integrand: "float32", "float64", or "auto" for float32 where its
        rounding is under a tenth of the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works.
    max_points : int, optional
        Where `rtol` stops adding points, with a warning. The default is 262,144.
    tilt : bool, optional
        Forces minimax tilting on or off. By default it is used where it helps.
    complement : bool
        Gives 1 - P, the chance of leaving the box, to relative accuracy however small it is.
        `log`, `rel_error` and `rtol` then refer to that.

    Returns
    -------
    Probability
        The value, its log and its relative error, each with the shape of the batch.

    Raises
    ------
    ValueError
        If an argument is not valid. The message names it, and its place in the batch.

    Warns
    -----
    AccuracyWarning
        If an answer did not converge.

    References
    ----------
    Genz, A. (1992). Numerical computation of multivariate normal probabilities. *Journal of
    Computational and Graphical Statistics*, 1, 141-149.

    Genz, A. and Bretz, F. (2009). *Computation of Multivariate Normal and t Probabilities*.
    Springer.

    Nuyens, D. and Cools, R. (2006). Fast algorithms for component-by-component construction of
    rank-1 lattice rules in shift-invariant reproducing kernel Hilbert spaces. *Mathematics of
    Computation*, 75, 903-920.

    Botev, Z. I. (2017). The normal law under linear restrictions: simulation and estimation via
    minimax tilting. *Journal of the Royal Statistical Society, Series B*, 79, 125-148.

    Owen, A. B., Maximov, Y. and Chertkov, M. (2019). Importance sampling the union of rare events
    with an application to power systems analysis. *Electronic Journal of Statistics*, 13, 231-254.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> cov = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> p = gp.mvn_cdf([0, 0, 0], cov)
    >>> print(f"{p.value:.3f}")
    0.250
    >>> gp.mvn_cdf([[0, 0, 0], [1, 1, 1]], cov).value.round(2)  # two boxes
    array([0.25, 0.68])
    >>> print(f"{gp.mvn_cdf(7, cov, complement=True).value:.1e}")
    3.8e-12
    """
    effort = Effort.checked(rtol, points, max_points, shifts, precision, tilt, seed, complement)
    inputs = upper, cov, lower, mean, math.inf
    return Probability(**answer(inputs, effort, backend, gradient=False))


@refusing_without_memory("split the batch")
def mvt_cdf(
    upper: ArrayLike,
    cov: ArrayLike,
    df: ArrayLike,
    lower: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    rtol: float | None = None,
    points: int | None = None,
    shifts: int | None = None,
    precision: str = "auto",
    seed: Seed = 0,
    backend: str | None = None,
    *,
    max_points: int | None = None,
    tilt: bool | None = None,
    complement: bool = False,
) -> Probability:
    """Gives the probability that a multivariate t vector lies in a box.

        P = P(lower <= X <= upper),  X = mean + Z / sqrt(W / df)

    Here Z ~ N(0, cov), and W is an independent chi-square variable with `df` degrees of freedom.
    Leading dimensions broadcast as a batch. The method is that of `mvn_cdf`, with one more
    dimension of integration for W.

    Parameters
    ----------
    upper : array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : array_like
        The scale matrix, of shape `(..., d, d)`, positive semi-definite. It is the covariance of Z,
        not that of X.
    df : array_like
        The degrees of freedom: any number above 0, infinity included. It broadcasts with the batch.
    lower : array_like, optional
        The lower limits, shaped like `upper`. By default there are none.
    mean : array_like, optional
        The centre of the distribution, shaped like `upper`. The default is 0.
    rtol : float, optional
        Adds points to each problem until its `rel_error` is below this. By default none are added.
    points : int, optional
        Lattice points for each shift, moved to a near prime. The default is 509.
    shifts : int, optional
        Independent shifts of the lattice, which give the error. The default is 10.
    precision : str
        The precision of the integrand: "float32", "float64", or "auto" for float32 where its
        rounding is under a tenth of the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works.
    max_points : int, optional
        Where `rtol` stops adding points, with a warning. The default is 262,144.
    tilt : bool, optional
        Forces minimax tilting on or off. By default it is used where it helps.
    complement : bool
        Gives 1 - P, the chance of leaving the box, to relative accuracy however small it is.
        `log`, `rel_error` and `rtol` then refer to that.

    Returns
    -------
    Probability
        The value, its log and its relative error, each with the shape of the batch.

    Raises
    ------
    ValueError
        If an argument is not valid. The message names it, and its place in the batch.

    Warns
    -----
    AccuracyWarning
        If an answer did not converge.

    References
    ----------
    Genz, A. and Bretz, F. (2009). *Computation of Multivariate Normal and t Probabilities*.
    Springer.

    Nuyens, D. and Cools, R. (2006). Fast algorithms for component-by-component construction of
    rank-1 lattice rules in shift-invariant reproducing kernel Hilbert spaces. *Mathematics of
    Computation*, 75, 903-920.

    Botev, Z. I. (2017). The normal law under linear restrictions: simulation and estimation via
    minimax tilting. *Journal of the Royal Statistical Society, Series B*, 79, 125-148.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> cov = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> gp.mvt_cdf([1, 1, 1], cov, df=[3, 30]).value.round(2)
    array([0.63, 0.67])
    """
    effort = Effort.checked(rtol, points, max_points, shifts, precision, tilt, seed, complement)
    inputs = upper, cov, lower, mean, df
    return Probability(**answer(inputs, effort, backend, gradient=False))


@refusing_without_memory("split the batch")
def mvn_logcdf_grad(
    upper: ArrayLike,
    cov: ArrayLike,
    lower: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    rtol: float | None = None,
    points: int | None = None,
    shifts: int | None = None,
    precision: str = "auto",
    seed: Seed = 0,
    backend: str | None = None,
    *,
    max_points: int | None = None,
    tilt: bool | None = None,
    complement: bool = False,
) -> LogGradient:
    """Gives the normal probability of a box, with the gradient of its log.

    The gradient is exactly that of the `log` returned, for about three times the work of `mvn_cdf`.
    The gradient in the mean is `-(d_upper + d_lower)`. A box of probability zero has a gradient of
    zero. Leading dimensions broadcast as a batch.

    Parameters
    ----------
    upper : array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : array_like
        The covariance, of shape `(..., d, d)`. It must be positive definite.
    lower : array_like, optional
        The lower limits, shaped like `upper`. By default there are none.
    mean : array_like, optional
        The mean, shaped like `upper`. The default is 0.
    rtol : float, optional
        Adds points to each problem until its `rel_error` is below this. By default none are added.
    points : int, optional
        Lattice points for each shift, moved to a near prime. The default is 509.
    shifts : int, optional
        Independent shifts of the lattice, which give the error. The default is 10.
    precision : str
        The precision of the integrand: "float32", "float64", or "auto" for float32 where its
        rounding is under a tenth of the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works.
    max_points : int, optional
        Where `rtol` stops adding points, with a warning. The default is 262,144.
    tilt : bool, optional
        Forces minimax tilting on or off. By default it is used where it helps.
    complement : bool
        Gives 1 - P, the chance of leaving the box, to relative accuracy however small it is.
        `log`, `rel_error`, `rtol` and the gradient then refer to that.

    Returns
    -------
    LogGradient
        What `mvn_cdf` gives, and the derivatives of `log` in the limits and the covariance.

    Raises
    ------
    ValueError
        If an argument is not valid. The message names it, and its place in the batch.

    Warns
    -----
    AccuracyWarning
        If an answer did not converge.

    References
    ----------
    Genz, A. (1992). Numerical computation of multivariate normal probabilities. *Journal of
    Computational and Graphical Statistics*, 1, 141-149.

    Genz, A. and Bretz, F. (2009). *Computation of Multivariate Normal and t Probabilities*.
    Springer.

    Botev, Z. I. (2017). The normal law under linear restrictions: simulation and estimation via
    minimax tilting. *Journal of the Royal Statistical Society, Series B*, 79, 125-148.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> cov = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> result = gp.mvn_logcdf_grad([0, 0, 0], cov)
    >>> result.d_upper.round(1)
    array([0.5, 0.5, 0.5])
    >>> result.d_cov.shape
    (3, 3)
    """
    effort = Effort.checked(rtol, points, max_points, shifts, precision, tilt, seed, complement)
    inputs = upper, cov, lower, mean, math.inf
    return LogGradient(**answer(inputs, effort, backend, gradient=True))

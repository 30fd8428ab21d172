"""Multivariate normal and t probabilities of boxes, over batches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import on_host
from ..hints import Array, Seed
from ..memory import refusing_without_memory
from .effort import Effort
from .solving import answer, answer_at_any_size


@dataclass(frozen=True, repr=False)
class Probability:
    """The probabilities of a batch of boxes, with their errors.

    Each array has the shape of the batch, and a single problem gives NumPy scalars. If any input
    was a CuPy array, these are CuPy arrays. `float()` gives the value of a single one.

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
    bias : float or ndarray
        With `neighbors`, the likely size of the approximation's error in `log`, which `rel_error`
        leaves out. It is twice the change in `log` when they are doubled. Otherwise it is 0.
    """

    # Whether these are numbers or arrays depends on the inputs' shapes, which no type can express.
    value: Any
    log: Any
    rel_error: Any
    converged: Any
    backend: str
    bias: Any = field(default=0.0, kw_only=True)

    def __float__(self) -> float:
        if math.prod(np.shape(self.value)) != 1:
            raise TypeError("a batch of probabilities is not one number: use its `value`")
        return float(np.asarray(on_host(self.value)).item())

    def __repr__(self) -> str:
        value, log, error, converged, bias = (
            np.asarray(on_host(each))
            for each in (self.value, self.log, self.rel_error, self.converged, self.bias)
        )
        if value.ndim:
            shown = np.array2string(value, precision=4, threshold=6, edgeitems=2, separator=", ")
            facts = [" ".join(shown.split()), f"rel_error up to {error.max(initial=0):.2g}"]
        else:
            facts = [f"{value:.6g}", f"log={log:.6g}", f"rel_error={error:.2g}"]
        if bias.any():
            facts.append(f"bias{' up to ' if value.ndim else '='}{bias.max():.2g}")
        if not converged.all():
            facts.append(f"{np.sum(~converged)} not converged" if value.ndim else "not converged")
        return f"{type(self).__name__}({', '.join(facts)}, backend={self.backend!r})"


@dataclass(frozen=True, repr=False)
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


@refusing_without_memory("split the batch")
def mvn_cdf(
    upper: ArrayLike,
    cov: ArrayLike | Callable[..., np.ndarray],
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
    resample: bool | None = None,
    neighbors: int | None = None,
    sites: ArrayLike | None = None,
) -> Probability:
    """Gives the probability that a multivariate normal vector lies in a box.

        P = P(lower <= X <= upper),  X ~ N(mean, cov)

    Leading dimensions broadcast as a batch. Up to three bounded coordinates need no sampling. More
    are integrated by Genz's method on randomly shifted lattices, with minimax tilting in far tails.
    A probability near 1 is found from its complement, and that of a long box by resampling.

    Parameters
    ----------
    upper : array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : array_like or callable
        The covariance, of shape `(..., d, d)`, positive semi-definite. It may also be a function of
        `sites`.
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
        rounding is small beside the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works, or for small work the CPU.
    max_points : int, optional
        Where `rtol` stops adding points, with a warning. The default is 262,144.
    tilt : bool, optional
        Forces minimax tilting on or off. By default it is used where it helps.
    complement : bool
        Gives 1 - P, the chance of leaving the box, to relative accuracy however small it is.
        `log`, `rel_error` and `rtol` then refer to that.
    resample : bool, optional
        Forces resampling on or off. By default it takes over where a few lattice points would hold
        all the weight, as in a long box. Its answer is not smooth in the arguments.
    neighbors : int, optional
        Uses Vecchia's approximation, in which each coordinate depends on this many others. The work
        then grows only in proportion to d, and the result has a `bias`.
    sites : array_like, optional
        The coordinates `(d, k)`, where `cov` is a function. That gives the covariance at each of an
        array of distances, 0 included, or else between the rows of two arrays of sites. With
        `neighbors`, no d x d array is formed.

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
    effort = Effort.checked(
        rtol, points, max_points, shifts, precision, tilt, seed, complement, resample
    )
    inputs = upper, cov, lower, mean, math.inf
    return Probability(**answer_at_any_size(inputs, effort, backend, neighbors, sites))


@refusing_without_memory("split the batch")
def mvt_cdf(
    upper: ArrayLike,
    cov: ArrayLike | Callable[..., np.ndarray],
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
    resample: bool | None = None,
    neighbors: int | None = None,
    sites: ArrayLike | None = None,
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
    cov : array_like or callable
        The scale matrix, of shape `(..., d, d)`, positive semi-definite. It is the covariance of Z,
        not that of X. It may also be a function of `sites`.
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
        rounding is small beside the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works, or for small work the CPU.
    max_points : int, optional
        Where `rtol` stops adding points, with a warning. The default is 262,144.
    tilt : bool, optional
        Forces minimax tilting on or off. By default it is used where it helps.
    complement : bool
        Gives 1 - P, the chance of leaving the box, to relative accuracy however small it is.
        `log`, `rel_error` and `rtol` then refer to that.
    resample : bool, optional
        Forces resampling on or off. By default it takes over where a few lattice points would hold
        all the weight, as in a long box. Its answer is not smooth in the arguments.
    neighbors : int, optional
        Uses Vecchia's approximation, in which each coordinate depends on this many others. The work
        then grows only in proportion to d, and the result has a `bias`.
    sites : array_like, optional
        The coordinates `(d, k)`, where `cov` is a function. That gives the covariance at each of an
        array of distances, 0 included, or else between the rows of two arrays of sites. With
        `neighbors`, no d x d array is formed.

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
    effort = Effort.checked(
        rtol, points, max_points, shifts, precision, tilt, seed, complement, resample
    )
    inputs = upper, cov, lower, mean, df
    return Probability(**answer_at_any_size(inputs, effort, backend, neighbors, sites))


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
        rounding is small beside the sampling error.
    seed : int, numpy.random.Generator or None
        The seed of the shifts. A whole number repeats a result, and None draws fresh shifts.
    backend : str, optional
        "cuda", "native" or "numpy". The default is "cuda" for CuPy inputs, else the one that
        `GPU_POT_BACKEND` names, else the first that works, or for small work the CPU.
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

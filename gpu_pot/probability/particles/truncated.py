"""Draws of normal and t vectors within boxes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ... import work
from ...backends import Backend, NotPositiveDefiniteError, deliver, get_backend
from ...doubts import warn
from ...hints import Array, Seed
from ...memory import check_memory, refusing_without_memory
from ..boxes import Boxes, as_vectors, batch_index, make_boxes
from ..effort import kernel_seed, whole_number
from .exact_draws import VALUES_AT_ONCE, ExactSampler
from .long_boxes import DRAWS_FROM_A_RUN, resampled_draws

_MOST_DRAWS = 1 << 40
_BYTES_PER_VALUE = 40  # over all the arrays that hold the draws


def _standard_draws(boxes: Boxes, n: int, seed: int, approximate: bool) -> Array:
    """Gives the draws (boxes, n, d) on the standard scale, in the order of the boxes' `index`."""
    box_count, size = boxes.upper.shape
    draws = boxes.backend.xp.zeros((box_count, n, size))
    step = max(VALUES_AT_ONCE // (size * max(size, 64)), 1)
    resampled = []
    for first in range(0, box_count, step):
        ids = np.arange(first, min(first + step, box_count))
        draws[first : first + step], shares = ExactSampler(boxes, ids).draw(
            n, kernel_seed(seed, first)
        )
        for problem in ids[~np.isnan(shares)].tolist():
            where = batch_index(problem, boxes.shape)
            if not approximate:
                share = max(shares[problem - first], 1e-300)
                raise ValueError(
                    f"exact draws{where} would take too long, since only about {share:.0e} of the "
                    "proposals are accepted. Give approximate=True, for draws by resampling"
                )
            try:
                draws[problem] = resampled_draws(boxes, problem, n, kernel_seed(seed, problem, 1))
            except NotPositiveDefiniteError:
                raise ValueError(f"cov{where} is nearly singular: add a small nugget") from None
            resampled.append(where)
    if resampled:
        others = f" and {len(resampled) - 1} more" * (len(resampled) > 1)
        warn(
            f"the draws{resampled[0]}{others} are approximate, since exact ones would take too "
            f"long. They come from resampling, in dependent groups of up to {DRAWS_FROM_A_RUN}"
        )
    return draws


def draw_truncated(
    backend: Backend, n: int, inputs: tuple[object, ...], seed: int, approximate: bool
) -> Array:
    """Gives draws (..., n, d) on the backend. `inputs` are upper, cov, lower, mean and df."""
    xp = backend.xp
    boxes = make_boxes(backend, *inputs)
    if boxes.empty.any():
        where = batch_index(int(boxes.empty.argmax()), boxes.shape)
        raise ValueError(f"the box{where} has a probability of 0, so there is nothing to draw")
    size = boxes.upper.shape[1]
    needed = _BYTES_PER_VALUE * len(boxes.size) * n * size
    check_memory(backend, needed, f"{n:,} draws", "ask for fewer at a time")
    with backend.quiet():
        draws = _standard_draws(boxes, n, seed, approximate)
    if np.any(boxes.size < size):
        draws = xp.take_along_axis(draws, xp.argsort(boxes.index, axis=1)[:, None], axis=2)
    draws *= boxes.sd[backend.asarray(boxes.matrix, np.int64)][:, None]
    vectors = as_vectors(backend, inputs[0], inputs[2], inputs[3]).values()
    upper, lower, mean = (xp.broadcast_to(x, (*boxes.shape, size))[..., None, :] for x in vectors)
    draws = xp.reshape(draws, (*boxes.shape, n, size))
    draws += mean
    # Rounding must not take a draw past its limit.
    xp.maximum(draws, lower, out=draws)
    return xp.minimum(draws, upper, out=draws)


def _for_user(
    n: int, inputs: tuple[object, ...], seed: Seed, approximate: bool, choice: str | None
) -> np.ndarray:
    n = whole_number(n, "n", 0, _MOST_DRAWS)
    if not isinstance(approximate, bool | np.bool_):
        raise ValueError(f"approximate must be True or False, not {approximate!r}")
    upper, *others = inputs
    cov, lower, mean, _ = others
    backend = get_backend(choice, *inputs, work=work.of_boxes(cov, (upper, lower, mean), n))
    inputs = (math.inf if upper is None else upper, *others)
    return deliver(
        backend, draw_truncated(backend, n, inputs, kernel_seed(seed), approximate), *inputs
    )


@refusing_without_memory("ask for fewer draws at a time")
def truncated_mvn(
    n: int,
    cov: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    seed: Seed = 0,
    *,
    approximate: bool = False,
    backend: str | None = None,
) -> np.ndarray:
    """Draws a multivariate normal vector, given that it lies in a box.

    The draws are exact and independent, also in far tails: they come by rejection from Botev's
    minimax tilt. Leading dimensions broadcast as a batch.

    Parameters
    ----------
    n : int
        The number of draws from each box.
    cov : array_like
        The covariance before truncation, of shape `(..., d, d)`, positive definite.
    lower, upper : array_like, optional
        The limits, of shape `(..., d)`, or one number for every coordinate. They may be infinite.
        By default there are none.
    mean : array_like, optional
        The mean before truncation, shaped like the limits. The default is 0.
    seed : int, numpy.random.Generator or None
        A whole number repeats the draws. None gives fresh ones.
    approximate : bool
        Allows draws by resampling, with a warning, where exact ones would take too long.
    backend : str, optional
        "cuda", "native" or "numpy". The default is as for `mvn_cdf`.

    Returns
    -------
    ndarray
        The draws, of shape `(..., n, d)`. It is a CuPy array if any input was one.

    Raises
    ------
    ValueError
        If an argument is not valid, or too few proposals are accepted for exact draws.

    References
    ----------
    Botev, Z. I. (2017). The normal law under linear restrictions: simulation and estimation via
    minimax tilting. *Journal of the Royal Statistical Society, Series B*, 79, 125-148.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> x = gp.truncated_mvn(10_000, [[1, 0.5], [0.5, 1]], lower=[8, 8])
    >>> x.shape, x.mean(axis=0).round(1)
    ((10000, 2), array([8.2, 8.2]))
    """
    return _for_user(n, (upper, cov, lower, mean, math.inf), seed, approximate, backend)


@refusing_without_memory("ask for fewer draws at a time")
def truncated_mvt(
    n: int,
    cov: ArrayLike,
    df: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    seed: Seed = 0,
    *,
    approximate: bool = False,
    backend: str | None = None,
) -> np.ndarray:
    """Draws a multivariate t vector, given that it lies in a box.

    The vector is that of `mvt_cdf`, and the method is that of `truncated_mvn`.

    Parameters
    ----------
    n : int
        The number of draws from each box.
    cov : array_like
        The scale matrix, of shape `(..., d, d)`, positive definite.
    df : array_like
        The degrees of freedom: any number above 0, infinity included. It broadcasts with the batch.
    lower, upper : array_like, optional
        The limits, of shape `(..., d)`, or one number for every coordinate. They may be infinite.
        By default there are none.
    mean : array_like, optional
        The centre before truncation, shaped like the limits. The default is 0.
    seed : int, numpy.random.Generator or None
        A whole number repeats the draws. None gives fresh ones.
    approximate : bool
        Allows draws by resampling, with a warning, where exact ones would take too long.
    backend : str, optional
        "cuda", "native" or "numpy". The default is as for `mvn_cdf`.

    Returns
    -------
    ndarray
        The draws, of shape `(..., n, d)`. It is a CuPy array if any input was one.

    Raises
    ------
    ValueError
        If an argument is not valid, or too few proposals are accepted for exact draws.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> x = gp.truncated_mvt(1000, [[1, 0.5], [0.5, 1]], df=3, lower=0, upper=[1, 2])
    >>> x.shape, bool(x.min() > 0)
    ((1000, 2), True)
    """
    return _for_user(n, (upper, cov, lower, mean, df), seed, approximate, backend)

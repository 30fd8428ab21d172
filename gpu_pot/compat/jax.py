"""A batched normal log-CDF for JAX, which works under `jit`, `vmap` and `grad`."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError("this front needs JAX: install gpu-pot's extra `jax`") from error

from ..probability.boxes import broadcast_shape
from ..probability.cdf import mvn_cdf, mvn_logcdf_grad

__all__ = ["mvn_logcdf"]

_Options = tuple[tuple[str, Any], ...]
_WITH_NO_GRADIENT = ("resample", "neighbors")


def _on_host(options: _Options, gradient: bool, *arrays: jax.Array) -> tuple[np.ndarray, ...]:
    """Gives the log, and then any derivatives in the upper limits, the covariance and the lower."""
    upper, cov, lower = map(np.asarray, arrays)
    # As in JAX's own functions, a NaN goes in and comes out, and spoils no other problem.
    is_nan = np.isnan(upper).any(axis=-1) | np.isnan(lower).any(axis=-1)
    is_cov_nan = np.isnan(cov).any(axis=(-2, -1))
    if is_nan.any() or is_cov_nan.any():
        upper = np.where(is_nan[..., None], np.inf, upper)
        lower = np.where(is_nan[..., None], -np.inf, lower)
        cov = np.where(is_cov_nan[..., None, None], np.eye(cov.shape[-1]), cov)
    # As in JAX's Cholesky factorisation, the matrix stands for its symmetric part.
    cov = (cov + np.swapaxes(cov, -1, -2)) / 2

    settings = dict(options)
    if not gradient:
        results = [mvn_cdf(upper, cov, lower, **settings).log]
    else:
        for name in _WITH_NO_GRADIENT:
            settings.pop(name, None)
        result = mvn_logcdf_grad(upper, cov, lower, **settings)
        results = [result.log, result.d_upper, result.d_cov, result.d_lower]
    spoilt = np.where(is_nan | is_cov_nan, np.nan, 0)
    return tuple((np.transpose(each) + spoilt.T).T.astype(upper.dtype) for each in results)


def _call(options: _Options, gradient: bool, *arrays: jax.Array) -> tuple[jax.Array, ...]:
    """Calls the engine once for a whole batch, even under `vmap`."""
    upper, cov, _ = arrays
    shapes = [upper.shape[:-1], upper.shape, (*upper.shape, cov.shape[-1]), upper.shape]
    results = tuple(
        jax.ShapeDtypeStruct(shape, upper.dtype) for shape in shapes[: 4 if gradient else 1]
    )
    callback = functools.partial(_on_host, options, gradient)
    return jax.pure_callback(callback, results, *arrays, vmap_method="expand_dims")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_cdf(options: _Options, upper: jax.Array, cov: jax.Array, lower: jax.Array) -> jax.Array:
    return _call(options, False, upper, cov, lower)[0]


@_log_cdf.defjvp
def _with_slope(
    options: _Options, arrays: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    for name, value in options:
        if name in _WITH_NO_GRADIENT and value:
            raise ValueError(f"there is no gradient with {name}")
    log, d_upper, d_cov, d_lower = _call(options, True, *arrays)
    upper, cov, lower = changes
    return log, jnp.sum(d_upper * upper + d_lower * lower + jnp.sum(d_cov * cov, axis=-1), axis=-1)


def mvn_logcdf(
    upper: jax.Array | ArrayLike,
    cov: jax.Array | ArrayLike,
    lower: jax.Array | ArrayLike | None = None,
    mean: jax.Array | ArrayLike | None = None,
    **options: Any,
) -> jax.Array:
    """Gives the log probability that a normal vector lies in a box, as a JAX array.

        log P(lower <= X <= upper),  X ~ N(mean, cov)

    It is differentiable once in all four arguments, in forward and in reverse mode. With a fixed
    seed, the gradient is that of the very value returned. Leading dimensions broadcast as a batch,
    and `vmap` makes one batch too. The arrays pass through the host.

    Parameters
    ----------
    upper : array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : array_like
        The covariance, of shape `(..., d, d)`, of which the symmetric part is used. A gradient
        needs it positive definite.
    lower : array_like, optional
        The lower limits, shaped like `upper`. By default there are none.
    mean : array_like, optional
        The mean, shaped like `upper`. The default is 0.
    **options
        Other arguments of `gpu_pot.mvn_cdf`, such as `points` and `seed`. They must not be traced.
        Float64 arrays get a float64 integrand, unless `precision` says otherwise.

    Returns
    -------
    jax.Array
        The log probabilities, with the shape of the batch. A problem with a NaN gives NaN.

    Raises
    ------
    ValueError
        If the shapes or the options are not valid. A fault in the values, such as a matrix that is
        not positive semi-definite, comes as JAX's own error, with our message at its end.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from gpu_pot.compat.jax import mvn_logcdf
    >>> cov = 0.5 + 0.5 * jnp.eye(3)
    >>> log, slope = jax.jit(jax.value_and_grad(mvn_logcdf))(jnp.zeros(3), cov)
    >>> print(f"{jnp.exp(log):.3f} {slope[0]:.2f}")
    0.250 0.49
    """
    given = {
        "upper": upper,
        "lower": -np.inf if lower is None else lower,
        "mean": 0 if mean is None else mean,
    }
    vectors = {name: jnp.asarray(value) for name, value in given.items()}
    matrix = jnp.asarray(cov)
    dtype = jnp.promote_types(jnp.result_type(matrix, *vectors.values(), float), jnp.float32)
    shape = (*broadcast_shape(matrix.shape, vectors, np.array(0)), matrix.shape[-1])
    high, low, centre = (jnp.broadcast_to(each.astype(dtype), shape) for each in vectors.values())
    # `vmap` adds axes in front, so the matrix needs as many as the batch has.
    matrix = matrix.astype(dtype).reshape((1,) * (len(shape) + 1 - matrix.ndim) + matrix.shape)

    options.setdefault("precision", "float64" if dtype == np.float64 else "auto")
    if any(isinstance(value, jax.Array) for value in options.values()):
        raise ValueError("options such as seed must be plain Python values, not JAX arrays")
    mvn_cdf(np.zeros((0, 1)), [[1]], **options)  # so that a bad option is refused while tracing
    return _log_cdf(tuple(options.items()), high - centre, matrix, low - centre)

"""A batched normal log-CDF that PyTorch's autograd differentiates."""

import contextlib
import functools
from types import SimpleNamespace
from typing import Any

from numpy.typing import ArrayLike

try:
    import torch
except ImportError as error:
    raise ImportError("this front needs PyTorch: install gpu-pot's extra `torch`") from error

from ..backends import get_backend
from ..hints import Array
from ..probability.cdf import mvn_cdf, mvn_logcdf_grad

__all__ = ["mvn_logcdf"]


def _as_array(tensor: torch.Tensor) -> Array:
    """Gives a view of a tensor's memory, as a NumPy or a CuPy array."""
    tensor = tensor.detach()
    if tensor.is_cuda:
        return get_backend("cuda").xp.from_dlpack(tensor)
    return tensor.cpu().numpy()


def _as_tensor(array: Array, like: torch.Tensor) -> torch.Tensor:
    """Gives a NumPy or a CuPy array as a tensor with the type and the device of `like`."""
    tensor = torch.from_dlpack(array) if like.is_cuda else torch.as_tensor(array)
    return tensor.to(like.dtype).to(like.device)


def _on_device_of(tensor: torch.Tensor) -> contextlib.ExitStack:
    """Puts CuPy on PyTorch's device and stream, so that neither has to wait for the other."""
    stack = contextlib.ExitStack()
    if tensor.is_cuda:
        get_backend("cuda")  # says what to install
        import cupy

        stack.enter_context(cupy.cuda.Device(tensor.device.index))
        handle = torch.cuda.current_stream(tensor.device).cuda_stream
        stream = SimpleNamespace(__cuda_stream__=lambda: (0, handle))
        stack.enter_context(cupy.cuda.Stream.from_external(stream))
    return stack


class _LogCdf(torch.autograd.Function):
    """The log-CDF as a node of autograd's graph. The gradient is found with the value."""

    @staticmethod
    def forward(
        ctx: torch.autograd.function.FunctionCtx,
        options: dict[str, Any],
        gradient: bool,
        upper: torch.Tensor,
        cov: torch.Tensor,
        lower: torch.Tensor | None,
        mean: torch.Tensor | None,
    ) -> torch.Tensor:
        with _on_device_of(cov):
            arrays = (
                _as_array(upper),
                _as_array(cov),
                None if lower is None else _as_array(lower),
                None if mean is None else _as_array(mean),
            )
            if not gradient:
                return _as_tensor(mvn_cdf(*arrays, **options).log, cov)
            smooth = {name: value for name, value in options.items() if name != "resample" or value}
            result = mvn_logcdf_grad(*arrays, **smooth)
            slopes = result.d_upper, result.d_cov, result.d_lower
            ctx.save_for_backward(*(_as_tensor(slope, cov) for slope in slopes))
            ctx.shapes = [None if x is None else x.shape for x in (upper, cov, lower, mean)]
            return _as_tensor(result.log, cov)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(
        ctx: torch.autograd.function.FunctionCtx, weight: torch.Tensor
    ) -> tuple[torch.Tensor | None, ...]:
        d_upper, d_cov, d_lower = ctx.saved_tensors
        row = weight[..., None]
        slopes = (
            row * d_upper,
            row[..., None] * d_cov,
            row * d_lower,
            -row * (d_upper + d_lower),  # in the mean
        )
        # An input that was broadcast gets the sum over its copies.
        gradients = [
            slope.sum_to_size(shape) if needed else None
            for slope, shape, needed in zip(
                slopes, ctx.shapes, ctx.needs_input_grad[2:], strict=True
            )
        ]
        return None, None, *gradients  # the first two arguments are not tensors


def mvn_logcdf(
    upper: torch.Tensor | ArrayLike,
    cov: torch.Tensor | ArrayLike,
    lower: torch.Tensor | ArrayLike | None = None,
    mean: torch.Tensor | ArrayLike | None = None,
    **options: Any,
) -> torch.Tensor:
    """Gives the log probability that a normal vector lies in a box, as a differentiable tensor.

        log P(lower <= X <= upper),  X ~ N(mean, cov)

    It is differentiable once in all four arguments. With a fixed seed, the gradient is that of the
    very value returned. Leading dimensions broadcast as a batch. CUDA tensors stay on their device,
    and are not copied.

    Parameters
    ----------
    upper : Tensor or array_like
        The upper limits, of shape `(..., d)`, or one number for every coordinate. Limits may be
        infinite.
    cov : Tensor or array_like
        The covariance, of shape `(..., d, d)`. A gradient needs it positive definite.
    lower : Tensor or array_like, optional
        The lower limits, shaped like `upper`. By default there are none.
    mean : Tensor or array_like, optional
        The mean, shaped like `upper`. The default is 0.
    **options
        Other arguments of `gpu_pot.mvn_cdf`, such as `points` and `seed`. Float64 tensors get a
        float64 integrand, unless `precision` says otherwise.

    Returns
    -------
    Tensor
        The log probabilities, with the shape of the batch, on the device of the inputs. Their type
        is the widest of the input tensors' floating types, and at least float32.

    Raises
    ------
    ValueError
        If an argument is not valid, or the tensors are on different devices.

    References
    ----------
    Genz, A. (1992). Numerical computation of multivariate normal probabilities. *Journal of
    Computational and Graphical Statistics*, 1, 141-149.

    Examples
    --------
    >>> import torch
    >>> from gpu_pot.compat.torch import mvn_logcdf
    >>> cov = torch.tensor([[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]])
    >>> upper = torch.zeros(3, requires_grad=True)
    >>> log = mvn_logcdf(upper, cov)
    >>> print(f"{log.exp().item():.3f}")
    0.250
    >>> log.backward()
    >>> upper.grad.round(decimals=1).tolist()
    [0.5, 0.5, 0.5]
    """
    given: list[torch.Tensor] = [x for x in (upper, cov, lower, mean) if torch.is_tensor(x)]
    devices = {x.device for x in given if x.ndim}
    if len(devices) > 1:
        names = ", ".join(sorted(map(str, devices)))
        raise ValueError(f"the tensors are on different devices: {names}")
    device = next(iter(devices), None)
    floating = [x.dtype for x in given if x.is_floating_point()] or [torch.get_default_dtype()]
    dtype = functools.reduce(torch.promote_types, floating, torch.float32)
    inputs = [
        None if x is None else torch.as_tensor(x, dtype=dtype, device=device)
        for x in (upper, cov, lower, mean)
    ]
    options.setdefault("precision", "float64" if dtype == torch.float64 else "auto")
    gradient = torch.is_grad_enabled() and any(x.requires_grad for x in given)
    return _LogCdf.apply(options, gradient, *inputs)

"""A batched normal log-CDF that PyTorch's autograd differentiates."""

import contextlib
import functools
from types import SimpleNamespace
from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError("this front needs PyTorch: install gpu-pot's extra `torch`") from error

from ..backends import get_backend
from ..probability.cdf import mvn_cdf, mvn_logcdf_grad

__all__ = ["mvn_logcdf"]


def _as_array(tensor: Any) -> Any:
    """A view of a tensor's memory, as a NumPy or a CuPy array."""
    if tensor is None:
        return None
    tensor = tensor.detach()
    if tensor.is_cuda:
        return get_backend("cuda").xp.from_dlpack(tensor)
    return tensor.cpu().numpy()


def _on_device_of(tensor: Any) -> contextlib.ExitStack:
    """CuPy on PyTorch's device and stream, so that neither has to wait for the other."""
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
    @staticmethod
    def forward(ctx: Any, options: dict[str, Any], wanted: bool, *inputs: Any) -> Any:
        like = inputs[1]

        def as_tensor(array: Any) -> Any:
            return (
                (torch.from_dlpack(array) if like.is_cuda else torch.as_tensor(array))
                .to(like.dtype)
                .to(like.device)
            )

        with _on_device_of(like):
            found: Any = (mvn_logcdf_grad if wanted else mvn_cdf)(
                *map(_as_array, inputs), **options
            )
            if wanted:
                ctx.save_for_backward(*map(as_tensor, (found.d_upper, found.d_cov, found.d_lower)))
                ctx.shapes = [None if x is None else x.shape for x in inputs]
            return as_tensor(found.log)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weight: Any) -> tuple[Any, ...]:
        d_upper, d_cov, d_lower = ctx.saved_tensors
        row = weight[..., None]
        slopes = row * d_upper, row[..., None] * d_cov, row * d_lower, -row * (d_upper + d_lower)
        both = zip(slopes, ctx.shapes, ctx.needs_input_grad[2:], strict=True)
        return None, None, *(s.sum_to_size(shape) if needed else None for s, shape, needed in both)


def mvn_logcdf(upper: Any, cov: Any, lower: Any = None, mean: Any = None, **options: Any) -> Any:
    """log P(lower <= X <= upper) for a normal X, differentiable once in all four arguments.

    Leading dimensions broadcast. CUDA tensors stay on their device, and are not copied. `options`
    are those of `gpu_pot.mvn_cdf`. With a fixed seed, the gradient is that of the very value
    returned. Float64 tensors get a float64 integrand, unless `precision` says otherwise.
    """
    given = [x for x in (upper, cov, lower, mean) if torch.is_tensor(x)]
    devices = {x.device for x in given if x.ndim}
    if len(devices) > 1:
        raise ValueError(
            f"the tensors are on different devices: {', '.join(sorted(map(str, devices)))}"
        )
    device = next(iter(devices), None)
    floating = [x.dtype for x in given if x.is_floating_point()] or [torch.get_default_dtype()]
    dtype = functools.reduce(torch.promote_types, floating, torch.float32)
    inputs = [
        None if x is None else torch.as_tensor(x, dtype=dtype, device=device)
        for x in (upper, cov, lower, mean)
    ]
    options.setdefault("precision", "float64" if dtype == torch.float64 else "auto")
    wanted = torch.is_grad_enabled() and any(x.requires_grad for x in given)
    return _LogCdf.apply(options, wanted, *inputs)

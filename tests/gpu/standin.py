"""A strict stand-in for CuPy, which launches emulated kernels. It is for tests alone.

Every name and keyword is checked against the installed CuPy, which imports with no driver.
"""

import ast
import contextlib
import functools
import importlib
import inspect
import math
import sys
import types
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.special

from gpu_pot import backends

from . import emulator
from .device_array import Device, Holder, count_unless_view, from_device, ndarray, to_device

_SEQUENCE_FIRST = {"concatenate", "stack", "zeros", "ones", "empty", "full"}
_WAITING = {"nonzero", "flatnonzero", "argwhere", "unique", "bincount", "eigvalsh", "eigh"}
_BATCHED_SOLVE = 256  # the largest system that cupy.linalg.solve does not loop over


def _operations(name, args):
    """The kernels and library calls that one call of CuPy's queues, from reading its source."""
    if name in ("stack", "concatenate"):
        return len(args[0])  # a copy for each, where they are few
    if name == "solve":
        *batch, size, _ = args[0].shape
        is_looped = size > _BATCHED_SOLVE or not batch
        return 1 + 5 * math.prod(batch) if is_looped else 6  # copies, getrf and getrs
    return {"cholesky": 4, "solve_triangular": 5, "eye": 2, "argsort": 3, "sort": 3}.get(name, 1)


def _accepts(real):
    """A function that raises if CuPy's would not take these arguments."""
    if type(real).__name__ == "ufunc":

        def check(*args, out=None, dtype=None, casting=None):
            if len(args) not in (real.nin, real.nin + 1):
                raise TypeError(f"wrong number of arguments for {real.name}")

        return check
    try:
        return inspect.signature(real).bind
    except ValueError:
        return lambda *args, **kwargs: None


def _strict(name, real, work):
    accepts = _accepts(real)

    def call(*args, **kwargs):
        accepts(*args, **kwargs)
        if args and name not in _SEQUENCE_FIRST and isinstance(args[0], list | tuple):
            raise TypeError(f"cupy.{name} takes arrays, not sequences")
        if name == "where" and not isinstance(args[0], ndarray):
            raise TypeError("cupy.where needs its condition on the device")
        with np.errstate(all="ignore"):
            result = work(*from_device(args), **{k: from_device(v) for k, v in kwargs.items()})
        is_view_call = args and name != "add.at" and "out" not in kwargs
        source = from_device(args[0]) if is_view_call else None
        count_unless_view(
            np.ones(1) if name == "add.at" else result, source, _operations(name, args)
        )
        checks_info = name == "cholesky" and Holder.device.raise_linalg
        Holder.device.synchronisations += name in _WAITING or checks_info
        return to_device(result)

    call.__name__ = name
    return call


def _mirror(real, host, **own):
    """A module with those names of `real` that `host` can carry out."""
    module = types.ModuleType(real.__name__)
    for name in set(dir(real)) & set(dir(host)) - set(own):
        found = None if name.startswith("_") else getattr(real, name)
        if isinstance(found, type | float):
            setattr(module, name, found)
        elif callable(found):
            setattr(module, name, _strict(name, found, getattr(host, name)))
    for name, value in own.items():
        assert hasattr(real, name), f"{real.__name__} has no {name}"
        setattr(module, name, value)
    return module


def _like(real, **members):
    for name in members:
        assert hasattr(real, name), f"{real} has no {name}"
    return types.SimpleNamespace(**members)


def _asarray(a, dtype=None):
    if isinstance(a, ndarray):
        return a if dtype is None or a.dtype == dtype else a.astype(dtype)
    values = np.array(a, dtype=dtype)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    Holder.device.uploads.append(values.nbytes)
    return ndarray(values)


def _empty(shape, dtype=None):
    """Full of NaN or -1, so that a read before a write shows."""
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 0xFF
    return ndarray(values)


def _cholesky(a):
    try:
        return np.linalg.cholesky(a)
    except np.linalg.LinAlgError:
        if Holder.device.raise_linalg:
            raise
        return np.ones_like(a)  # CuPy hands back rubbish


@contextlib.contextmanager
def _errstate(*, linalg):
    Holder.device.raise_linalg = linalg == "raise"
    try:
        yield
    finally:
        Holder.device.raise_linalg = False


def _solve(a, b):
    if a.shape[:-2] != b.shape[:-2]:
        raise ValueError("CuPy's solves do not broadcast")
    return np.linalg.solve(a, b)


def _triangular(cupyx):
    """cupyx.scipy.linalg does not import without cuBLAS, so its signature comes from its source."""
    source = Path(cupyx.__file__).with_name("scipy") / "linalg" / "_solve_triangular.py"
    tree = ast.parse(source.read_text())
    (found,) = (n for n in tree.body if getattr(n, "name", "") == "solve_triangular")
    real = eval(f"lambda {ast.unparse(found.args)}: None")

    def work(a, b, **options):
        if a.shape[:-2] != b.shape[:-2]:
            raise ValueError("incompatible batch count")
        return scipy.linalg.solve_triangular(a, b.astype(a.dtype), **options)

    module = types.ModuleType("cupyx.scipy.linalg")
    module.solve_triangular = _strict("solve_triangular", real, work)
    return module


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert type(options) is tuple
        self.code, self.options = code, options

    def get_function(self, name):
        program = emulator.load(self.code, self.options, Holder.device.flags)
        return functools.partial(_launch, program, name, program.signatures[name])


def _argument(name, position, code, value):
    """CuPy checks none of this: it would pass the bytes on, and the kernel would misread them."""
    where = f"argument {position} of {name}"
    if code[0] != "v" and value is None:
        return None
    kind = np.generic if code[0] == "v" else ndarray
    if not isinstance(value, kind) or value.dtype != np.dtype(code[1:]):
        raise TypeError(f"{where} must be {kind.__name__} of {code[1:]}, not {value!r}")
    if kind is ndarray and not value.values.flags.c_contiguous:
        raise TypeError(f"{where} is not contiguous")
    return from_device(value)


def _launch(program, name, codes, grid, block, args):
    (blocks,), (threads,) = grid, block
    if not 0 < blocks < 2**31:
        raise ValueError(f"a grid of {blocks} blocks")
    if len(args) != len(codes):
        raise TypeError(f"{name} takes {len(codes)} arguments, not {len(args)}")
    values = [_argument(name, i, *pair) for i, pair in enumerate(zip(codes, args, strict=True))]
    Holder.device.launches.append((name, blocks))
    Holder.device.warps.append(blocks * threads // 32)
    program.launch(name, blocks, threads, values, Holder.device.backwards)


class _Device(contextlib.nullcontext):
    def __init__(self, device=None):
        super().__init__()
        assert device is None, "the backend must stay on the current device"
        self.id = Holder.device.current
        self.attributes = {"MultiProcessorCount": Holder.device.multiprocessors}


def _synchronize():
    Holder.device.synchronisations += 1


def _cuda(real):
    facts = {"name": b"stand-in", "major": 8, "minor": 6, "totalGlobalMem": 1 << 30}
    runtime = _like(
        real.runtime,
        getDeviceCount=lambda: 2,
        memGetInfo=lambda: (Holder.device.reported_free, 1 << 30),
        getDeviceProperties=lambda device: facts,
        driverGetVersion=lambda: 12090,
    )
    stream = _like(real.Stream, synchronize=_synchronize)
    stream.ptr = real.Stream.null.ptr
    return _like(real, runtime=runtime, Device=_Device, get_current_stream=lambda: stream)


@functools.cache
def _modules():
    real, real_x = importlib.import_module("cupy"), importlib.import_module("cupyx")
    linalg = _mirror(
        real.linalg,
        np.linalg,
        cholesky=_strict("cholesky", real.linalg.cholesky, _cholesky),
        solve=_strict("solve", real.linalg.solve, _solve),
    )
    pool = _like(
        real.cuda.MemoryPool, free_bytes=int, get_limit=int, used_bytes=int, free_all_blocks=int
    )
    cupy = _mirror(
        real,
        np,
        ndarray=ndarray,
        asarray=_asarray,
        asnumpy=lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a),
        empty=_empty,
        linalg=linalg,
        fft=_mirror(real.fft, np.fft),
        cuda=_cuda(real.cuda),
        RawModule=RawModule,
        get_default_memory_pool=lambda: pool,
        __version__=real.__version__,
    )
    cupy.add.at = _strict("add.at", real.add.at, np.add.at)
    special = _mirror(importlib.import_module("cupyx.scipy.special"), scipy.special)
    return {
        "cupy": cupy,
        "cupy.linalg": linalg,
        "cupy.fft": cupy.fft,
        "cupy.cuda.device": types.SimpleNamespace(Device=_Device),
        "cupyx": _like(real_x, errstate=_errstate, __spec__=None),
        "cupyx.scipy.special": special,
        "cupyx.scipy.linalg": _triangular(real_x),
    }


def _is_cupy(name):
    return name.startswith("array_api_compat.cupy") or name.split(".")[0] in ("cupy", "cupyx")


@contextlib.contextmanager
def installed(flags=emulator.FAST):
    """While this lasts, `import cupy` finds the stand-in. Yields the device's state."""
    modules = _modules()
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if _is_cupy(name)}
    sys.modules.update(modules)
    Holder.device = Device(flags=flags)
    backends.forget()
    try:
        yield Holder.device
    finally:
        for name in [name for name in sys.modules if _is_cupy(name)]:
            modules[name] = sys.modules.pop(name)  # keeps the wrapper that was imported over it
        sys.modules.update(hidden)
        backends.forget()

"""The `cuda` backend: kernels/ through cupy.RawModule, on CuPy's current device and stream."""

import importlib
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from types import ModuleType

import numpy as np
from numpy.lib import NumpyVersion

from ...hints import Array
from ..base import Backend, BackendUnavailableError, NotPositiveDefiniteError
from ..batch import Batch, Integrals, Request
from ..checks import check_kernels, check_linear_algebra, check_walks
from ..elimination import Conditionals
from ..jobs import Job
from ..native import NativeBackend
from ..numpy import NumpyBackend
from ..walk import Particles, Walk, is_single
from . import job_launcher, walker
from .card import Card, CompiledKernels
from .first_use import compiling
from .launcher import Launcher
from .source import Variant, kernel_source

_INSTALL = "install gpu-pot with the extra that suits the driver: cuda12 or cuda13"
# CuPy 13 has no batched triangular solve, and 14.0 sorts wrongly when memory runs out.
_LEAST_CUPY = "14.1.0"
_NO_DEVICE = (35, 100)  # CUDA's codes for no usable driver, and for no device


class DeviceFaultError(BackendUnavailableError):
    """There is a GPU, but it cannot be used or gives wrong answers."""


def _first_line(error: Exception) -> str:
    """Gives an error's type and the first line of its message."""
    lines = str(error).strip().splitlines() or [""]
    return f"{type(error).__name__}: {lines[0]}"


def _failed_check(kernels: str, error: Exception) -> DeviceFaultError:
    return DeviceFaultError(
        f"the cuda backend failed its check of the {kernels} kernels ({_first_line(error)}). Run "
        "`gpu-pot doctor`; backend='native' avoids the GPU"
    )


def _find_cupy() -> ModuleType:
    """Imports CuPy, and checks that it is recent enough and has a GPU to run on."""
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        if absent:
            raise BackendUnavailableError(f"the cuda backend needs CuPy: {_INSTALL}") from error
        raise DeviceFaultError(
            f"CuPy fails to import ({_first_line(error)}): {_INSTALL}"
        ) from error
    try:
        cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        ordinary = getattr(error, "status", None) in _NO_DEVICE
        error_type = BackendUnavailableError if ordinary else DeviceFaultError
        raise error_type(
            f"the cuda backend found no usable NVIDIA GPU ({_first_line(error)}): it needs a "
            "card, and a driver at least as new as CuPy's CUDA version"
        ) from error
    if NumpyVersion(cupy.__version__) < _LEAST_CUPY:
        raise DeviceFaultError(
            f"the cuda backend needs CuPy {_LEAST_CUPY} or later, not {cupy.__version__}: "
            f"{_INSTALL}"
        )
    return cupy


class CudaBackend(Backend):
    """Computes on an NVIDIA GPU, whose answers it checks before first use."""

    name = "cuda"

    def __init__(self) -> None:
        self.cupy = _find_cupy()
        self.modules: dict[Variant, CompiledKernels] = {}
        self.walk_modules: dict[bool, CompiledKernels] = {}  # by whether they are in float32
        self.job_module: CompiledKernels | None = None
        self.cards: dict[int, Card] = {}
        # Users' functions that Numba did not compile, and that run on the host.
        self.interpreted: set[Callable[..., float]] = set()
        try:
            self.xp = importlib.import_module("array_api_compat.cupy")
            self.special = importlib.import_module("cupyx.scipy.special")
            self.linalg = importlib.import_module("cupyx.scipy.linalg")
            self.errstate = importlib.import_module("cupyx").errstate
            with compiling("CuPy's own kernels, which may take half a minute in all,"):
                check_linear_algebra(self)
        except Exception as error:
            raise DeviceFaultError(
                f"CuPy's linear algebra fails on this GPU ({_first_line(error)}): {_INSTALL}"
            ) from error
        facts = self.cupy.cuda.runtime.getDeviceProperties(self.cupy.cuda.Device().id)
        self.has_jobs = facts["major"] >= 6  # older cards have no atomic addition in float64
        self._module(Variant(single=True, boxed=False, gradient=False))

    def _card(self) -> Card:
        """Describes CuPy's current device."""
        device = self.cupy.cuda.Device()
        if device.id not in self.cards:
            facts = device.attributes
            slowdown = facts.get("SingleToDoublePrecisionPerfRatio", 64)
            # Float64 code that waits on its few units runs far nearer their peak than a tenth.
            double_cost = max(slowdown / 4, 2)
            self.cards[device.id] = Card(device.id, facts["MultiProcessorCount"], double_cost)
        return self.cards[device.id]

    def _module(self, variant: Variant) -> CompiledKernels:
        """Compiles a variant on its first use, and checks it before trusting it."""
        if variant not in self.modules:
            try:
                module = self.cupy.RawModule(code=kernel_source(), options=variant.options)

                def run(batch: Batch, request: Request) -> Integrals:
                    return Launcher(self, self._card(), module, variant, batch, request).run()

                with compiling(f"the {variant} kernels"):
                    check_kernels(self, run, variant.single, variant.boxed, variant.gradient)
            except Exception as error:
                raise _failed_check(str(variant), error) from error
            self.modules[variant] = module
        return self.modules[variant]

    def integrate(self, batch: Batch, request: Request) -> Integrals:
        if not len(batch.table):  # CuPy would turn an empty grid into one block
            return Integrals.allocate(self.xp, batch, request)
        variant = Variant(batch.single, batch.lower is not None, request.kind == "gradient")
        return Launcher(self, self._card(), self._module(variant), variant, batch, request).run()

    def advance(self, walk: Walk, particles: Particles, steps: range) -> Array:
        single = is_single(walk)
        if single not in self.walk_modules:
            try:
                code = kernel_source(walker.SOURCE)
                module = self.cupy.RawModule(code=code, options=walker.walk_options(single))
                with compiling("the particles' kernels"):
                    check_walks(self, partial(walker.launch_steps, self.xp, module), single)
            except Exception as error:
                raise _failed_check("particles'", error) from error
            self.walk_modules[single] = module
        return walker.launch_steps(self.xp, self.walk_modules[single], walk, particles, steps)

    def run_job(self, job: Job) -> None:
        if self.job_module is None:
            code = kernel_source(job_launcher.SOURCE)
            module = self.cupy.RawModule(code=code, options=job_launcher.OPTIONS)
            try:
                with compiling("the kernels of fits, tilts and max-stable fields"):
                    module.get_function(job.name)
            except Exception as error:
                raise _failed_check("jobs'", error) from error
            self.job_module = module
        job_launcher.launch_job(self, self._card(), self.job_module, job)

    def eliminate(
        self, prior: Conditionals, added: np.ndarray, right: np.ndarray, is_safe: bool
    ) -> tuple[Conditionals, np.ndarray]:
        try:
            return NativeBackend().eliminate(prior, added, right, is_safe)
        except BackendUnavailableError:
            return super().eliminate(prior, added, right, is_safe)

    def to_host(self, array: Array) -> np.ndarray:
        return self.cupy.asnumpy(array)

    def cholesky(self, matrices: Array) -> Array:
        xp = self.xp
        # The batched routine is slow on one large matrix.
        alone = matrices.ndim == 3 and matrices.shape[0] == 1
        try:
            with self.errstate(linalg="raise"):
                factors = xp.linalg.cholesky(matrices[0] if alone else matrices)
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError("a matrix is not positive definite") from None
        if not bool(xp.all(xp.isfinite(factors))):
            raise NotPositiveDefiniteError("a matrix is not positive definite")
        return factors[None] if alone else factors

    def cholesky_solve(self, factors: Array, values: Array) -> Array:
        half = self.linalg.solve_triangular(factors, values, lower=True)
        return self.linalg.solve_triangular(factors, half, trans="T", lower=True)

    def invert(self, matrices: Array) -> tuple[Array, Array]:
        xp = self.xp
        factors = self.cholesky(matrices)
        eye = xp.broadcast_to(xp.eye(factors.shape[-1]), factors.shape)
        inverse = self.linalg.solve_triangular(factors, eye, lower=True)
        log_determinant = 2 * xp.sum(xp.log(xp.linalg.diagonal(factors)), axis=-1)
        return xp.matrix_transpose(inverse) @ inverse, log_determinant

    def tabulate(self, function: Callable[..., float], lags: Array, values: list[float]) -> Array:
        if lags.size and function not in self.interpreted:
            out = self.xp.full(lags.shape, np.nan)  # a kernel that raises just writes nothing
            try:
                from . import jit

                device = self.cupy.cuda.Device().id
                stream = self.cupy.cuda.get_current_stream().ptr
                jit.launch(function, lags, values, out, device, stream)
                return out
            except Exception as error:
                self.interpreted.add(function)
                warnings.warn(
                    "evaluating the variogram on the CPU, since numba-cuda (extra jit12 or jit13) "
                    f"did not compile it: {_first_line(error)}",
                    stacklevel=2,
                )
        return self.asarray(NumpyBackend().tabulate(function, self.to_host(lags), values))

    def scatter_sum(self, positions: Array, values: Array, length: int) -> Array:
        out = self.xp.zeros((length, *values.shape[1:]))
        self.cupy.add.at(out, positions, values)
        return out

    def spread(self, columns: Array, weights: Array, values: Array, length: int) -> Array:
        out = self.xp.zeros((length, values.shape[1]))
        for j in range(columns.shape[1]):
            self.cupy.add.at(out, columns[:, j], weights[:, j, None] * values)
        return out

    def free_memory(self) -> int:
        pool = self.cupy.get_default_memory_pool()
        free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return min(free, limit - pool.used_bytes()) if limit else free

    def working_memory(self) -> int:
        return max(min(self.free_memory() // 4, 1 << 32), 1)

    def release_memory(self) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()

    def quiet(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")  # for the host's share of the work

    def linear_algebra(self, work: float) -> AbstractContextManager[object]:
        return nullcontext()

    def describe(self) -> dict[str, str]:
        runtime = self.cupy.cuda.runtime
        card = self._card()
        facts = runtime.getDeviceProperties(card.id)
        driver = runtime.driverGetVersion()
        total = facts["totalGlobalMem"] / 1e9
        return {
            "device": f"{card.id}: {facts['name'].decode()}",
            "multiprocessors": str(card.multiprocessors),
            "compute capability": f"{facts['major']}.{facts['minor']}",
            "memory": f"{self.free_memory() / 1e9:.1f} GB free of {total:.1f}",
            "driver": f"CUDA {driver // 1000}.{driver % 1000 // 10}",
            "CuPy": self.cupy.__version__,
        }

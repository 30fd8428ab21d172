"""The `native` backend: kernels/ compiled for the CPU, with SIMD and threads."""

import importlib
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .base import BackendUnavailableError
from .batch import Batch, Integrals, Request, kernel_fields
from .elimination import Conditionals
from .host import HostBackend, thread_count
from .jobs import Job
from .max_stable import NEAR_SITES, FieldLaw, FieldRequest
from .walk import Particles, Walk, is_single, walk_fields

_STEPS_FOR_A_THREAD = 20_000  # of single particles, under which another does not pay
_WORK_FOR_A_THREAD = 1e6  # multiply-adds of a job, likewise
_VALUES_IN_A_PIECE = 1 << 16  # of max-stable fields, so that the threads end together


class NativeBackend(HostBackend):
    """Integrates with the compiled extension, on the best instruction set that it has."""

    name = "native"
    has_jobs = True
    has_max_stable_kernel = True

    def __init__(self) -> None:
        try:
            self.module = importlib.import_module("gpu_pot.backends._native")
        except ImportError as error:
            raise BackendUnavailableError(
                "the native backend was not built: install a C++17 compiler (GCC or Clang) and "
                "Python's headers, then reinstall gpu-pot with pip's --no-cache-dir"
            ) from error
        self.instruction_sets: tuple[str, ...] = self.module.instruction_sets()

    def instruction_set(self) -> str:
        """Gives GPU_POT_ISA, else the best instruction set that the processor has."""
        name = os.environ.get("GPU_POT_ISA") or self.instruction_sets[0]
        if name not in self.instruction_sets:
            choices = ", ".join(self.instruction_sets)
            raise ValueError(f"GPU_POT_ISA is {name!r}, but this processor runs: {choices}")
        return name

    def integrate(self, batch: Batch, request: Request) -> Integrals:
        out = Integrals.allocate(np, batch, request)
        arrays, numbers = kernel_fields(np, batch, batch.table.rows, request, out)
        fields = (*arrays, *numbers)
        count = len(batch.table)
        self.module.run(fields, count, batch.single, thread_count(), self.instruction_set())
        return out

    def advance(self, walk: Walk, particles: Particles, steps: range) -> np.ndarray:
        arrays, numbers, gains = walk_fields(np, walk, particles, steps)
        runs, _, count = particles.values.shape
        threads = min(thread_count(), runs, 1 + runs * count * len(steps) // _STEPS_FOR_A_THREAD)
        self.module.advance((*arrays, *numbers), is_single(walk), threads, self.instruction_set())
        return gains

    def run_job(self, job: Job) -> None:
        repaid = 1 + int(job.items * job.work_each / _WORK_FOR_A_THREAD)
        threads = max(min(thread_count(), job.items, repaid), 1)
        sizes = (job.items, job.scratch_each, threads)
        self.module.run_job(job.name, job.fields, *sizes, self.instruction_set())

    def eliminate(
        self, prior: Conditionals, added: np.ndarray, right: np.ndarray, is_safe: bool
    ) -> tuple[Conditionals, np.ndarray]:
        weights = np.empty(prior.weights.shape)
        precision = added.copy()
        solution = right.copy()
        self.module.eliminate(*prior, weights, precision, solution, *weights.shape, is_safe)
        return Conditionals(prior.neighbours, weights, 1 / precision), solution

    def draw_max_stable(self, law: FieldLaw, request: FieldRequest) -> np.ndarray:
        size, stride = law.factor.shape
        logs = np.empty((len(request.leads), size))
        piece_size = max(_VALUES_IN_A_PIECE // size, 1)
        instruction_set = self.instruction_set()

        def draw(first: int) -> None:
            rows = slice(first, first + piece_size)
            scratch = np.empty((size + 2, stride + NEAR_SITES))
            arrays = (request.leads[rows], request.at_leads[rows], logs[rows], scratch)
            numbers = (len(logs[rows]), size, stride, request.first_key + first, request.floor)
            self.module.draw_fields(*law, *arrays, *numbers, instruction_set)

        with ThreadPoolExecutor(thread_count()) as threads:
            list(threads.map(draw, range(0, len(logs), piece_size)))
        return logs

    def describe(self) -> dict[str, str]:
        return {"instruction set": self.instruction_set(), "threads": str(thread_count())}

"""Launches a job. CuPy checks no argument, so each is held to the kernel's own list of fields."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from ...hints import Array
from ..base import Backend
from ..jobs import Job
from .card import Card, CompiledKernels, Queue
from .source import kernel_source

SOURCE = "launch_jobs.cu"
OPTIONS = ("--std=c++17",)
_THREADS_IN_FLIGHT = 1024  # on a multiprocessor: blocks beyond those would only need more scratch
_TYPES = {
    "double": np.float64,
    "long long": np.int64,
    "int": np.int32,
    "unsigned short": np.uint16,
    "unsigned char": np.uint8,
}


class _Field(NamedTuple):
    name: str
    number: type
    is_array: bool


@cache
def _signature(name: str) -> tuple[list[_Field], int]:
    """Reads a job's fields, and the threads of its blocks, from the source."""
    source = kernel_source(SOURCE).replace("\\\n", "")
    ((macro, threads),) = re.findall(rf"X\({name}, \w+, (\w+), (\d+)\)", source)
    (listed,) = re.findall(rf"#define {macro}\(X\)(.*)", source)
    declared = re.findall(r"X\((?:const )?([a-z ]+)(\*?), (\w+)\)", listed)
    return [_Field(own, _TYPES[kind], bool(star)) for kind, star, own in declared], int(threads)


def _argument(field: _Field, value: Array) -> object:
    if not field.is_array:
        return field.number(value)
    if value is not None and (value.dtype != field.number or not value.flags.c_contiguous):
        raise TypeError(f"{field.name} must be a contiguous array of {field.number.__name__}")
    return value


def launch_job(backend: Backend, card: Card, module: CompiledKernels, job: Job) -> None:
    """Does the work of `Backend.run_job`, in as few launches as the watchdog allows."""
    fields, threads = _signature(job.name)
    arguments = [_argument(field, job.fields[field.name]) for field in fields]
    work_each = job.work_each * card.double_cost
    at_once = card.blocks(work_each)
    blocks = min(job.items, at_once)
    scratch = None
    if job.scratch_each:
        room = max(backend.working_memory() // (8 * job.scratch_each), 1)
        blocks = min(blocks, room, card.multiprocessors * _THREADS_IN_FLIGHT // threads)
        # With fewer blocks than multiprocessors, each of them has more to do.
        at_once = min(at_once, max(blocks, 1) * card.steps(work_each))
        scratch = backend.xp.empty(blocks * job.scratch_each)

    queue = Queue(backend.xp)
    for start in range(0, job.items, at_once):
        stop = min(start + at_once, job.items)
        queue.make_room(card.work(stop - start, work_each))
        numbers = map(np.int64, (job.scratch_each, start, stop))
        grid = (min(blocks, stop - start),)
        module.get_function(job.name)(grid, (threads,), (*arguments, scratch, *numbers))

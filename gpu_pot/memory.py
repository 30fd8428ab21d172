"""How much memory the process may still use, and what to say when it runs out."""

import functools
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SURELY_FREE = 1 << 25  # bytes that are not worth asking the system about


class OutOfMemoryError(ValueError, MemoryError):
    """Work did not fit. It is both a refusal of ours and the error that NumPy would have raised."""


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _bytes_in(text: str, name: str) -> int | None:
    """Gives an entry of a Linux table such as /proc/meminfo."""
    line = re.search(rf"^{name}:\s*(\d+) kB", text, flags=re.M)
    return int(line[1]) * 1024 if line else None


def _under_ulimits() -> list[int]:
    """Gives what is left under `ulimit -v` and `ulimit -d`, where those are set."""
    if sys.platform == "win32":
        return []
    import resource

    left = []
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            left.append(max(limit - (_bytes_in(_read("/proc/self/status"), used) or 0), 0))
    return left


def host_memory() -> int:
    """Gives the bytes that the process could still use, as far as the system tells."""
    limits = _under_ulimits()
    if (available := _bytes_in(_read("/proc/meminfo"), "MemAvailable")) is not None:
        limits.append(available)
    elif hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if (text := _read(path).strip()).isdecimal():
            limits.append(int(text))
    return min(limits, default=1 << 62)


class _Device(Protocol):
    def free_memory(self) -> int: ...


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.0f} MB"


def check_memory(backend: _Device, needed: float, what: str, remedy: str) -> None:
    """Refuses work that needs more bytes than the backend has free, before it starts."""
    if needed <= _SURELY_FREE:
        return
    free = backend.free_memory()
    if needed > free:
        raise ValueError(
            f"{what} needs about {_in_words(needed)} of memory, and {_in_words(free)} is "
            f"free: {remedy}"
        )


def refusing_without_memory(
    remedy: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a function name the way round, if memory runs out where no check foresaw it."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            try:
                return function(*arguments, **options)
            except OutOfMemoryError:
                raise
            except MemoryError as error:
                detail = f" ({error})" if str(error) else ""
            # Outside the handler, so that the traceback lets go of the arrays.
            raise OutOfMemoryError(
                f"{function.__name__} needs more memory than is free{detail}: {remedy}"
            )

        return guarded

    return decorate

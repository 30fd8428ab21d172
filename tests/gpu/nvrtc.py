"""Compiles the kernels as CuPy would, with no driver. Run it to print their resources."""

import functools
import re
import sys

from gpu_pot.backends.cuda.source import VARIANTS, kernel_source

ARCHITECTURES = (75, 80, 86, 89, 90, 120)


def resources(variant, architecture):
    return compiled("launch.cu", variant.options, architecture)


@functools.cache
def build(entry, own_options, architecture):
    """The machine code, and the compiler's log."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda.compiler import _NVRTCProgram
    from cupy_backends.cuda.libs import nvrtc

    options = (
        *assemble_cupy_compiler_options(own_options),
        "-ftz=true",
        "--device-as-default-execution-space",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
    )
    program = _NVRTCProgram(kernel_source(entry), entry, method="cubin")
    cubin, _ = program.compile(options)
    log = nvrtc.getProgramLog(program.ptr)
    assert "warning" not in log, log
    return cubin, log


def compiled(entry, own_options, architecture):
    """For each kernel: its registers, and its bytes of shared memory, stack and spills."""
    log = build(entry, own_options, architecture)[1]
    patterns = {
        "registers": r"Used (\d+) registers",
        "shared": r"(\d+) bytes smem",
        "stack": r"(\d+) bytes stack frame",
        "spills": r"(\d+) bytes spill stores",
    }
    return {
        part.split("'")[0]: {k: int((re.findall(p, part) or [0])[0]) for k, p in patterns.items()}
        for part in log.split("Compiling entry function '")[1:]
    }


if __name__ == "__main__":
    for each in VARIANTS:
        for name, used in resources(each, int(sys.argv[1])).items():
            print(each, name, used)

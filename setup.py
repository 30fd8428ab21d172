"""Builds the optional CPU extension. Everything else is in pyproject.toml."""

import os
import platform
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]
INSTRUCTION_SETS: dict[str, list[str]] = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]

# Microsoft's compiler lacks the vector types that the kernels are written in, so Windows needs
# MinGW. That does not align its stack for wide registers, and users do not have its libraries.
USES_MINGW = os.name == "nt" and shutil.which("g++") is not None
LINK_FLAGS = ["-pthread"]
if USES_MINGW:
    FLAGS.append("-Wa,-muse-unaligned-vector-move")
    LINK_FLAGS.append("-static")

# A wheel without the extension would run slowly wherever it went, so its build must fail instead.
IS_REQUIRED = bool(os.environ.get("GPU_POT_REQUIRE_NATIVE"))


class BuildKernels(build_ext):
    """Compiles the engine once for each instruction set, and carries on without a compiler."""

    def initialize_options(self) -> None:
        super().initialize_options()
        if USES_MINGW:
            self.compiler = "mingw32"

    def build_extension(self, ext: Extension) -> None:
        def build(name: str) -> str:
            return self.compiler.compile(
                ["kernels/cpu/engine.cpp"],
                output_dir=str(Path(self.build_temp, name)),
                macros=[("GP_NAMESPACE", name)],
                extra_postargs=FLAGS + INSTRUCTION_SETS[name],
            )[0]

        with ThreadPoolExecutor(len(INSTRUCTION_SETS)) as pool:
            ext.extra_objects = list(pool.map(build, INSTRUCTION_SETS))
        super().build_extension(ext)

    def run(self) -> None:
        super().run()
        if not Path(self.get_ext_fullpath(self.extensions[0].name)).exists():
            print(
                "gpu-pot: the native backend was not built, for want of a working C++17 compiler "
                "(GCC or Clang). The numpy backend gives the same results, many times more slowly.",
                file=sys.stderr,
            )


setup(
    ext_modules=[
        Extension(
            "gpu_pot.backends._native",
            ["kernels/cpu/module.cpp"],
            depends=sorted(str(path) for path in Path("kernels").rglob("*.*")),
            define_macros=[("GP_WITH_AVX", None)] if "avx2" in INSTRUCTION_SETS else [],
            extra_compile_args=[*FLAGS, "-pthread"],
            extra_link_args=LINK_FLAGS,
            py_limited_api=True,
            optional=not IS_REQUIRED,
        )
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

"""Builds the optional CPU extension. Everything else is in pyproject.toml."""

import platform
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


class BuildKernels(build_ext):
    """Compiles the engine once for each instruction set, and carries on without a compiler."""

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
            extra_link_args=["-pthread"],
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

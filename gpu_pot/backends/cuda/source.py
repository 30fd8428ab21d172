"""The text and the options that NVRTC compiles."""

import itertools
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Variant:
    single: bool
    boxed: bool
    gradient: bool

    @property
    def options(self) -> tuple[str, ...]:
        return (
            "--std=c++17",
            f"-DGP_REAL={'float' if self.single else 'double'}",
            f"-DGP_BOXED={int(self.boxed)}",
            f"-DGP_GRADIENT={int(self.gradient)}",
        )

    def __str__(self) -> str:
        precision, sides = "float32" if self.single else "float64", 1 + self.boxed
        return f"{precision} {sides}-sided {'gradient' if self.gradient else 'value'}"


VARIANTS = tuple(itertools.starmap(Variant, itertools.product((True, False), *[(False, True)] * 2)))


def kernel_folder() -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@cache
def kernel_source() -> str:
    """launch.cu with its headers pasted in, because CuPy's cache misses edits to headers."""
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (kernel_folder() / name).read_text(encoding="ascii").replace("#pragma once", "")
        return re.sub(r'^#include "(.+)"$', lambda found: paste(found[1]), text, flags=re.M)

    return paste("launch.cu")

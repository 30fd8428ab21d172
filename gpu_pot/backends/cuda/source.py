"""The text and the options that NVRTC compiles."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Variant:
    """One of the eight ways in which the kernels are compiled."""

    single: bool  # the integrand runs in float32
    boxed: bool  # there are lower limits too
    gradient: bool

    @property
    def options(self) -> tuple[str, ...]:
        """The compiler's options that select this variant."""
        return (
            "--std=c++17",
            f"-DGP_REAL={'float' if self.single else 'double'}",
            f"-DGP_BOXED={int(self.boxed)}",
            f"-DGP_GRADIENT={int(self.gradient)}",
        )

    def __str__(self) -> str:
        precision = "float32" if self.single else "float64"
        sides = 2 if self.boxed else 1
        result = "gradient" if self.gradient else "value"
        return f"{precision} {sides}-sided {result}"


VARIANTS = tuple(
    Variant(single, boxed, gradient)
    for single in (True, False)
    for boxed in (False, True)
    for gradient in (False, True)
)


def kernel_folder() -> Path:
    """Gives the folder of the sources: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@cache
def kernel_source(entry: str = "launch.cu") -> str:
    """Gives a file with its headers pasted in, because CuPy's cache misses edits to headers."""
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (kernel_folder() / name).read_text(encoding="ascii").replace("#pragma once", "")
        return re.sub(r'^#include "(.+)"$', lambda match: paste(match[1]), text, flags=re.M)

    return paste(entry)

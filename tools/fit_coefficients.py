"""Write kernels/coefficients.cuh: python tools/fit_coefficients.py (needs mpmath).

Each polynomial interpolates its function at Chebyshev nodes, in 50-digit arithmetic.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpmath as mp

mp.mp.dps = 50
Function = Callable[[Any], Any]

HEADER = """\
// Polynomial coefficients, written by tools/fit_coefficients.py.
#pragma once
#include "lanes.cuh"

namespace GP_NAMESPACE {
"""


def mills(x: Any) -> Any:
    a = 3 * (1 + x) / (1 - x)
    return mp.ncdf(-a) * mp.exp(a * a / 2) * (a + 3)


def quantile_gap(x: Any) -> Any:
    bits = 1 / (x + mp.mpf(9) / 16) ** 2
    guess = mp.sqrt(2 * mp.log(2) * bits)
    return guess - mp.findroot(lambda y: mp.log(mp.ncdf(-y), 2) + bits, guess)


def log2_ratio(x: Any) -> Any:
    return mp.log(1 + x, 2) / x


def polynomial(function: Function, interval: list[Any], degree: int) -> str:
    coefficients, error = mp.chebyfit(function, interval, degree + 1, error=True)
    numbers = [repr(float(c)) for c in reversed(coefficients)]
    rows = [", ".join(numbers[i : i + 3]) for i in range(0, len(numbers), 3)]
    body = ",\n        ".join(rows)
    return f"    return polynomial(x,  // absolute error {float(error):.1e}\n        {body});\n"


def routine(name: str, what: str, function: Function, interval: list[Any], *degrees: int) -> str:
    bodies = [polynomial(function, interval, degree) for degree in degrees]
    if len(bodies) == 2:
        bodies = ["  if constexpr (V::single)\n", bodies[0], "  else\n", bodies[1]]
    return f"\n// {what}\ntemplate <class V> GP_INLINE V {name}(V x) {{\n{''.join(bodies)}}}\n"


def main() -> None:
    root = mp.sqrt(2)
    routines = [
        routine("exp2_fit", "2^x for |x| <= 1/2.", lambda x: 2**x, [-0.5, 0.5], 5, 11),
        routine(
            "log2_fit",
            "log2(1 + x) / x for 1 + x between sqrt(1/2) and sqrt(2).",
            log2_ratio,
            [1 / root - 1, root - 1],
            8,
            20,
        ),
        routine(
            "mills_fit",
            "(a + 3) Phi(-a) exp(a^2 / 2) for a >= 0, at x = (a - 3) / (a + 3).",
            mills,
            [-1, 1 - mp.mpf(10) ** -12],
            9,
            23,
        ),
        routine(
            "quantile_fit",
            "sqrt(-2 log p) + quantile(p) for p = 2^-b, 1 <= b <= 64, at x = b^(-1/2) - 9/16.",
            quantile_gap,
            [-mp.mpf(7) / 16, mp.mpf(7) / 16],
            13,
        ),
    ]
    target = Path(__file__).parents[1] / "kernels" / "coefficients.cuh"
    target.write_text(HEADER + "".join(routines) + "\n}  // namespace GP_NAMESPACE\n")


if __name__ == "__main__":
    main()

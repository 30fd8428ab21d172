"""Short checks of a backend against known values. Each raises ArithmeticError on a wrong answer."""

import math
from collections.abc import Callable

import numpy as np

from .base import Backend
from .batch import OUTPUTS, Batch, Integrals, Request, Table
from .numpy import NumpyBackend

_SIZES = np.array([3, 37])  # the larger spans several panels and two Cholesky blocks
_POINTS = 251  # of the orthants' lattice
_TIMES = 30  # at which the Brownian motion is observed


def _expect(what: str, computed: np.ndarray, expected: np.ndarray, tolerance: float) -> None:
    error = float(np.max(np.abs(computed - expected) / (1 + np.abs(expected))))
    if not error <= tolerance:
        raise ArithmeticError(f"{what} is off by {error:.2g}")


def _orthants(backend: Backend, single: bool, boxed: bool) -> Batch:
    """Gives orthants with correlation 1/2, which in d dimensions have probability 1 / (d + 1)."""
    d = int(_SIZES.max())
    steps = np.array([pow(37, j, _POINTS) * 2**32 // _POINTS for j in range(d)])
    zeros = np.zeros((len(_SIZES), d))
    upper = 7 if boxed else 0  # with two sides, the box from 0 to 7 stands for the orthant
    return Batch(
        Table(_SIZES, points=_POINTS),
        backend.asarray((np.eye(d)[None] + 1) / 2),
        backend.asarray(zeros + np.arange(d), np.int32),
        upper=backend.asarray(zeros + upper),
        lower=backend.asarray(zeros) if boxed else None,
        steps=backend.asarray(steps, np.uint32),
        shifts=2,
        single=single,
    )


def check_kernels(
    backend: Backend,
    run: Callable[[Batch, Request], Integrals],
    single: bool,
    boxed: bool,
    gradient: bool,
) -> None:
    """Checks `run`: to sampling error against a closed form, and to rounding against NumPy."""
    request = Request("gradient" if gradient else "value")
    computed = run(_orthants(backend, single, boxed), request)
    exact = -np.log1p(_SIZES)[:, None]
    _expect("the probability of an orthant", backend.to_host(computed.logs), exact, 0.05)

    reference = NumpyBackend()
    expected = reference.integrate(_orthants(reference, single, boxed), request)
    tolerance = 1e-4 if single else 1e-9
    for name in OUTPUTS:
        values = getattr(expected, name, None)
        if values is not None:
            _expect(name, backend.to_host(getattr(computed, name)), values, tolerance)


def check_linear_algebra(backend: Backend) -> None:
    """Checks the inversion of one matrix, and of a stack.

    Brownian motion's covariance has a tridiagonal inverse, and a determinant of 1.
    """
    time = np.arange(1.0, _TIMES + 1)
    brownian = np.minimum.outer(time, time)
    precision = 2 * np.eye(_TIMES) - np.eye(_TIMES, k=1) - np.eye(_TIMES, k=-1)
    precision[-1, -1] = 1
    exact_log_determinant = np.array(_TIMES * math.log(2))
    for cov in (brownian, brownian[None].repeat(2, 0)):
        inverse, log_determinant = backend.invert(backend.asarray(2 * cov))
        _expect("an inverse", backend.to_host(inverse), precision / 2, 1e-10)
        _expect("a determinant", backend.to_host(log_determinant), exact_log_determinant, 1e-10)

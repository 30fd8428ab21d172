"""Short checks of a backend against known values. Each raises ArithmeticError on a wrong answer."""

import math
from collections.abc import Callable

import numpy as np

from .base import Backend
from .batch import Batch, Integrals, Request, Table
from .numpy import NumpyBackend

_SIZES = np.array([3, 37])  # the larger spans several panels and two Cholesky blocks


def _expect(what: str, found: np.ndarray, right: np.ndarray, tolerance: float) -> None:
    error = float(np.max(np.abs(found - right) / (1 + np.abs(right))))
    if not error <= tolerance:
        raise ArithmeticError(f"{what} is off by {error:.2g}")


def _orthants(backend: Backend, single: bool, boxed: bool) -> Batch:
    """With correlation 1/2, an orthant in d dimensions has probability 1 / (d + 1)."""
    d, count = int(_SIZES.max()), len(_SIZES)
    steps = np.array([pow(37, j, 251) * 2**32 // 251 for j in range(d)])
    zeros = np.zeros((count, d))
    return Batch(
        Table(_SIZES, points=251),
        backend.asarray((np.eye(d)[None] + 1) / 2),
        backend.asarray(zeros + np.arange(d), np.int32),
        upper=backend.asarray(zeros + 7 * boxed),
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
    """To sampling error against a closed form, and to rounding against the array code."""
    request, reference = Request("gradient" if gradient else "value"), NumpyBackend()
    found = run(_orthants(backend, single, boxed), request)
    exact = -np.log1p(_SIZES)[:, None]
    _expect("the probability of an orthant", backend.to_host(found.logs), exact, 0.05)
    right = reference.integrate(_orthants(reference, single, boxed), request)
    for name, values in vars(right).items():
        if values is not None:
            _expect(name, backend.to_host(getattr(found, name)), values, 1e-4 if single else 1e-9)


def check_linear_algebra(backend: Backend) -> None:
    """Brownian motion's covariance has a tridiagonal inverse, and a determinant of 1."""
    time = np.arange(1.0, 31)
    exact = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    exact[-1, -1] = 1
    for cov in (np.minimum.outer(time, time), np.minimum.outer(time, time)[None].repeat(2, 0)):
        inverse, log_determinant = backend.invert(backend.asarray(2 * cov))
        _expect("an inverse", backend.to_host(inverse), exact / 2, 1e-10)
        _expect(
            "a determinant", backend.to_host(log_determinant), np.array(30 * math.log(2)), 1e-10
        )

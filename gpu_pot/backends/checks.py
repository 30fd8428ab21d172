"""Short checks of a backend against known values. Each raises ArithmeticError on a wrong answer."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..hints import Array
from .base import Backend
from .batch import OUTPUTS, Batch, Integrals, Request, Table
from .numpy import NumpyBackend
from .truncated import FAR
from .walk import PARTICLE_UNIT, Particles, Terms, Walk

# On a GPU, the largest spans three panels and is shared among blocks. The small batch has neither.
_BATCHES = (np.array([3, 67]), np.array([5]))
_POINTS = 251  # of the orthants' lattice
_WALK_SIZE = 9
_TIMES = 30  # at which the Brownian motion is observed


def expect(what: str, computed: np.ndarray, expected: np.ndarray, tolerance: float) -> None:
    """Raises if an error, absolute or else relative, is beyond the tolerance."""
    error = float(np.max(np.abs(computed - expected) / (1 + np.abs(expected))))
    if not error <= tolerance:
        raise ArithmeticError(f"{what} is off by {error:.2g}")


def _orthants(backend: Backend, sizes: np.ndarray, single: bool, boxed: bool) -> Batch:
    """Gives orthants with correlation 1/2, which in d dimensions have probability 1 / (d + 1)."""
    d = int(sizes.max())
    steps = np.array([pow(37, j, _POINTS) * 2**32 // _POINTS for j in range(d)])
    zeros = np.zeros((len(sizes), d))
    upper = 7 if boxed else 0  # with two sides, the box from 0 to 7 stands for the orthant
    return Batch(
        Table(sizes, points=_POINTS),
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
    reference = NumpyBackend()
    tolerance = 1e-4 if single else 1e-9
    for sizes in _BATCHES:
        computed = run(_orthants(backend, sizes, single, boxed), request)
        exact = -np.log1p(sizes)[:, None]
        expect("the probability of an orthant", backend.to_host(computed.logs), exact, 0.05)
        expected = reference.integrate(_orthants(reference, sizes, single, boxed), request)
        for name in OUTPUTS:
            values = getattr(expected, name, None)
            if values is not None:
                expect(name, backend.to_host(getattr(computed, name)), values, tolerance)


def _some_walks(backend: Backend, real: type) -> Iterator[tuple[Walk, Particles]]:
    """Yields a dense walk and a sparse one through two boxes, with every kind of limit."""
    generator = np.random.default_rng(0)
    shape = (2, _WALK_SIZE)
    lower = np.resize([-1, -FAR, 0.5, -FAR], shape)
    upper = np.resize([1, 0.3, FAR, FAR], shape)
    mean, centre, linear, quadratic, prior_centre = generator.normal(0, 0.2, (5, *shape))
    sd, prior_sd = generator.uniform(0.5, 1, (2, *shape))
    width = np.minimum(upper - lower, FAR)
    terms = Terms(lower, upper, width, mean, centre, sd, linear, quadratic, prior_centre, prior_sd)
    weights, prior_weights = np.tril(generator.normal(0, 0.2, (2, *shape, _WALK_SIZE)), -1)
    neighbours = np.tril(np.resize(np.arange(_WALK_SIZE), weights.shape), -1)
    dense = Walk(backend.asarray(np.stack(terms, axis=2), real), backend.asarray(weights, real))
    sparse = replace(
        dense,
        neighbours=backend.asarray(neighbours, np.int32),
        prior_weights=backend.asarray(prior_weights, real),
    )
    stretch = backend.asarray(generator.uniform(-0.5, 0.5, (4, 2 * PARTICLE_UNIT)), real)
    for walk, own_stretch in ((dense, None), (sparse, stretch)):
        values = backend.xp.zeros((4, _WALK_SIZE, 2 * PARTICLE_UNIT), dtype=real)
        yield walk, Particles(values, backend.asarray([1, 2, 3, 2**32 - 1], np.uint32), own_stretch)


def check_walks(
    backend: Backend, advance: Callable[[Walk, Particles, range], Array], single: bool
) -> None:
    """Checks `advance` against NumPy, to rounding."""
    reference = NumpyBackend()
    computed = _some_walks(backend, np.float32 if single else np.float64)
    tolerance = 1e-3 if single else 1e-9
    for own, right in zip(computed, _some_walks(reference, np.float64), strict=True):
        for steps in (range(6), range(6, _WALK_SIZE)):
            gains = backend.to_host(advance(*own, steps))
            expect("a particle's weight", gains, reference.advance(*right, steps), tolerance)
        expect("a particle", backend.to_host(own[1].values), right[1].values, tolerance)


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
        expect("an inverse", backend.to_host(inverse), precision / 2, 1e-10)
        expect("a determinant", backend.to_host(log_determinant), exact_log_determinant, 1e-10)

"""A ragged batch with everything in it that the kernels take, for comparing backends."""

import numpy as np

from gpu_pot.backends import get_backend
from gpu_pot.backends.batch import Batch, Request, Table
from gpu_pot.probability.lattice import lattice_steps
from gpu_pot.probability.radius import radius_tables

# Sizes on both sides of the panels, the Cholesky block and a GPU block; one problem is all given.
SIZES, GIVEN = [1, 2, 5, 13, 17, 33, 7, 3, 131], [0, 1, 0, 3, 0, 16, 7, 0, 2]
POINTS = [61, 3, 127, 131, 251, 61, 61, 1021, 61]


def solve(name, kind, boxed, single, sizes=SIZES, given=GIVEN, points=POINTS, shifts=2):
    backend, rng, n, width = get_backend(name), np.random.default_rng(0), len(sizes), max(sizes) + 2
    sites = rng.uniform(0, 100, (width + 1, 2))
    distance = np.linalg.norm(sites[:, None] - sites, axis=2)
    matrices, odd = np.stack([distance / 30, np.exp(-distance / 30)]), np.arange(n) % 2
    steps, first = lattice_steps(np.array(points), width)
    df = np.where(np.arange(n) % 3 == 2, 3.5, np.inf)
    radii, tables = radius_tables(df)
    upper = rng.normal(1.5, 1, (n, width))
    lower = np.where(
        rng.random((n, width)) < 0.5, -np.inf, upper - rng.uniform(0.001, 6, (n, width))
    )
    columns = {"matrix": odd, "anchor": np.where(odd, -1, width), "first_step": first}
    upload = backend.asarray
    batch = Batch(
        Table(np.array(sizes), given=given, points=points, radius_table=tables, **columns),
        upload(matrices),
        upload([rng.permutation(width) for _ in sizes], np.int32),
        upload(upper),
        upload(lower) if boxed else None,
        tilt=upload(rng.normal(0, 0.1, (n, width))),
        steps=upload(steps, np.uint32),
        radii=upload(radii),
        mixing=upload([[3.5, 0.9]] * n),
        shifts=shifts,
        seed=5,
        single=single,
    )
    directions = upload([np.sqrt(matrices), matrices**2])
    done = backend.integrate(
        batch, Request("gradient", directions) if kind == "directions" else Request(kind)
    )
    return {k: backend.to_host(v) for k, v in vars(done).items() if v is not None}


def assert_agrees_with_numpy(name, kind, boxed, single, **shape):
    computed, right = (solve(each, kind, boxed, single, **shape) for each in (name, "numpy"))
    assert computed.keys() == right.keys()
    for key, values in right.items():
        size = np.abs(values[np.isfinite(values)]).max(initial=1)
        np.testing.assert_allclose(
            computed[key], values, 0, size * (1e-5 if single else 1e-11), err_msg=key
        )

"""Right answers from outside the package: reference files, closed forms and quadrature."""

import functools
import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import special

HERE = Path(__file__).parent
DATA = Path(os.environ.get("GPU_POT_DATA", HERE.parents[1] / "shared" / "data"))


def reference(name):
    return json.loads((HERE / "reference" / f"{name}.json").read_text())


def real_data(name):
    """The folder of a real data set. These are not part of the project, so tests may skip."""
    if not (DATA / name).is_dir():
        pytest.skip(f"no {name} under GPU_POT_DATA")
    return DATA / name


def equicorrelated(d, rho):
    return rho + (1 - rho) * np.eye(d)


def one_factor_cov(loadings):
    cov = np.outer(loadings, loadings)
    np.fill_diagonal(cov, 1)
    return cov


def one_factor_log(upper, loadings, lower=-np.inf):
    """The log probability of a box when X_i = a_i Z + sqrt(1 - a_i^2) E_i, by quadrature over Z."""
    z, step = np.linspace(-40, 40, 8001, retstep=True)
    sd = np.sqrt(1 - np.square(loadings))
    low, high = ((np.asarray(x) - np.outer(z, loadings)) / sd for x in (lower, upper))
    with np.errstate(all="ignore"):
        flip = low + high > 0
        low, high = np.where(flip, -high, low), np.where(flip, -low, high)
        top = special.log_ndtr(high)
        mass = top + np.log(-np.expm1(special.log_ndtr(low) - top))
    return special.logsumexp(mass.sum(axis=1) - z * z / 2) + np.log(step / np.sqrt(2 * np.pi))


@functools.cache
def one_factor_t_log(upper, loadings, df, lower=-np.inf):
    """The same for a t vector, by a second quadrature over its log radius."""
    x, step = np.linspace(-12 - 12 / df, 3.5, 300, retstep=True)
    a = df / 2
    density = np.log(2) + a * np.log(a) - special.gammaln(a) + df * x - a * np.exp(2 * x)
    logs = [
        one_factor_log(np.multiply(upper, r), loadings, np.multiply(lower, r)) for r in np.exp(x)
    ]
    return special.logsumexp(density + logs) + np.log(step)


def grid(nx, ny=None, side=100.0):
    axes = np.linspace(0, side, nx), np.linspace(0, side, ny or nx)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def chain(d, rho):
    """The correlations of a first-order autoregression."""
    return rho ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


def matern_field(distance):
    """The covariance of a smooth field on the unit square, with a nugget."""
    return (1 + distance / 0.1) * np.exp(-distance / 0.1) + 0.03 * (distance == 0)

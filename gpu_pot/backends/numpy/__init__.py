"""The `numpy` backend: the kernels' algorithm as blocked float64 array code.

It is the fallback, and the readable reference. Problems of unequal size are padded with
independent coordinates that have no limits.
"""

import numpy as np

from ..batch import FAILED, Batch, Integrals, Request
from ..host import HostBackend
from ..walk import Particles, Walk
from .adjoint import write_gradients
from .cholesky import factorise, standard_form
from .integrand import integrate
from .particles import advance


class NumpyBackend(HostBackend):
    """Integrates with NumPy alone, taking together the problems that share a lattice."""

    name = "numpy"
    has_single = False

    def integrate(self, batch: Batch, request: Request) -> Integrals:
        out = Integrals.allocate(self.xp, batch, request)
        points = batch.table["points"]
        size = batch.table["size"]
        for count in np.unique(points):
            group = np.flatnonzero(points == count)
            # Neighbours in size waste the least on padding.
            group = group[np.argsort(size[group], kind="stable")]
            width = max(int(size[group].max()), 1)
            bytes_each = 8 * width * (4 * width + min(count * batch.shifts, 4096))
            step = max(1, self.working_memory() // (4 * bytes_each))
            for start in range(0, len(group), step):
                with np.errstate(all="ignore"):
                    _solve(batch, request, group[start : start + step], out)
        return out

    def advance(self, walk: Walk, particles: Particles, steps: range) -> np.ndarray:
        with np.errstate(all="ignore"):
            return advance(walk, particles, steps)

    def describe(self) -> dict[str, str]:
        return {"NumPy": np.__version__}


def _solve(batch: Batch, request: Request, ids: np.ndarray, out: Integrals) -> None:
    """Writes the results of these problems, which have one number of points, into `out`."""
    gradient = request.kind == "gradient"
    factor = factorise(batch, ids, merge=batch.lower is not None and not gradient)
    width = factor.order.shape[1]
    if batch.order is None:
        out.order[ids] = np.arange(out.order.shape[1])
        out.order[ids, :width] = factor.order[:, : out.order.shape[1]]
    out.status[ids] = factor.status
    out.log_density[ids] = np.where(factor.status == FAILED, 0, factor.log_density)
    form = standard_form(factor)
    if request.kind == "standard":
        free = form.upper.shape[1]
        used = np.arange(free) < form.size[:, None]
        out.standard[ids, :free, :free] = (form.rows + np.eye(free)).mT * used[:, None, :]
        out.standard[ids, -2, :free] = np.where(used, form.lower, 0)
        out.standard[ids, -1, :free] = np.where(used, form.upper, 0)
        return
    logs, log_square, slopes = integrate(batch, ids, form, gradient)
    out.logs[ids] = logs
    out.log_square[ids] = log_square
    if slopes is not None:
        write_gradients(batch, request, ids, factor, slopes, out)

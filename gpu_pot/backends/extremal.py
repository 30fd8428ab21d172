"""Hands the law of max-stable fields to kernels/extremal_functions.cuh."""

import numpy as np

from ..hints import Array
from .base import Backend
from .jobs import ROW_UNIT, Job, round_up
from .max_stable import FieldLaw, ResidualForm

_NORMAL_WORK = 100  # multiply-adds, for one normal number


class ExtremalKernel:
    """Completes fields in one launch, with no wait for the host.

    Every row over the I sites is padded. `factor` is the transposed Cholesky factor, cut into
    strips of columns, and `kriging` is (I, near sites, I). `radii` is a table of the t radius, or
    None. The rest is as in `FieldLaw` and `ResidualForm`. About so many `functions` are drawn in
    full for one field.
    """

    def __init__(
        self,
        backend: Backend,
        law: FieldLaw,
        form: ResidualForm,
        radii: np.ndarray | None,
        functions: float,
    ) -> None:
        size = len(law.semivariogram)
        stride = round_up(size, ROW_UNIT)

        def padded(array: np.ndarray) -> np.ndarray:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, stride - size)])

        transposed = padded(padded(law.factor[:, :size]).T)
        arrays = {
            "factor": transposed.reshape(stride, -1, ROW_UNIT).swapaxes(0, 1),
            "centre": padded(form.centre),
            "slope": padded(form.slope),
            "near": law.near.astype(np.int32),
            "near_factor": law.near_factor,
            "kriging": padded(law.kriging.swapaxes(1, 2)),
            "radii": radii,
        }
        self._backend = backend
        self._fields = {"scale": form.scale, "power": form.power, "size": size} | {
            name: array if array is None else backend.asarray(array.copy(order="C"), array.dtype)
            for name, array in arrays.items()
        }
        self._scratch = 2 * (stride + ROW_UNIT)
        self._work = functions * size * (size / 2 + 2 * _NORMAL_WORK)

    def complete(self, logs: Array, ceiling: Array, floor: Array | None, first_key: int) -> None:
        """Raises the log fields (n, I) in place. The ceiling has their shape, or is one row."""
        xp = self._backend.xp
        fields = self._fields | {
            "logs": logs,
            "ceiling": xp.ascontiguousarray(ceiling),
            "ceiling_step": logs.shape[1] * (ceiling.ndim - 1),
            "floor": None if floor is None else xp.ascontiguousarray(floor),
            "first_key": int(np.uint64(first_key).view(np.int64)),
        }
        self._backend.run_job(Job("complete_fields", fields, len(logs), self._work, self._scratch))

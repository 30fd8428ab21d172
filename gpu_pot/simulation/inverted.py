"""Exact time steps of the inverted Brown-Resnick process, whose log values are y = 1 / Z."""

import math

import numpy as np

from ..backends import Backend
from ..backends.hashing import Draws
from ..backends.max_stable import MOST_SITES, FieldRequest
from ..hints import Array
from ..processes.inverted import InvertedBrownResnick
from .fields import exact_field
from .hitting import HittingScenarios
from .max_stable import Completer, ExtremalFunctions, law_for_kernel
from .sampler import Sampler
from .steps import StepSampler

_TYPICAL_FUNCTIONS = 20  # that are drawn in full for one field
_KERNEL_GAIN = 10  # in speed, over the same draws by arrays


class ExactInverted(StepSampler):
    """Given values fix the highest functions at their sites, and all the rest stay below those."""

    def __init__(self, model: InvertedBrownResnick, backend: Backend, sites: np.ndarray) -> None:
        self._field = exact_field(backend, model.max_stable, sites)
        self._completer = Completer(self._field)
        self._scenarios: dict[bytes, HittingScenarios] = {}
        self.backend = backend
        self.size = self._field.size
        self.work = _TYPICAL_FUNCTIONS * self._field.work

    def log_fields(
        self,
        draws: Draws,
        count: int,
        sites: np.ndarray,
        logs: np.ndarray,
        added: list[ExtremalFunctions] | None = None,
    ) -> Array:
        """Draws log Z, given the log Pareto values of any sites. `added` collects its functions."""
        xp = self.backend.xp
        log_z = xp.full((count, self.size), -math.inf)
        ceiling = np.full(self.size, math.inf)
        if len(sites):
            ceiling[sites] = -np.log(logs)
            key = ceiling.tobytes()
            if key not in self._scenarios:
                self._scenarios = {key: HittingScenarios(self._field, sites, ceiling[sites])}
            for functions in self._scenarios[key].draw(draws, count):
                log_z[functions.rows] = xp.maximum(log_z[functions.rows], functions.logs)
                if added is not None:
                    added.append(functions)
        self._completer.complete(draws, log_z, ceiling, added)
        return log_z

    def steps(self, draws: Draws, count: int) -> Array:
        return self.steps_given(draws, count, np.zeros(0, dtype=int), np.zeros(0))

    def steps_given(self, draws: Draws, count: int, sites: np.ndarray, logs: np.ndarray) -> Array:
        return self.backend.xp.exp(-self.log_fields(draws, count, sites, logs))

    def _log_fields_through(self, draws: Draws, k: Array, logs: Array, floor: float) -> Array:
        """Draws log Z. A field that is under the floor before its site k starts with infinity."""
        xp = self.backend.xp
        at_k = -xp.log(logs)[:, None]
        residual, to_k = self._field.draw_residuals(draws, k)
        log_z = at_k + residual - to_k
        sites = xp.arange(self.size)
        ceiling = xp.where(sites == k[:, None], at_k, math.inf)
        floors = xp.where(sites < k[:, None], floor, -math.inf)
        self._completer.complete(draws, log_z, ceiling, floor=floors)
        return log_z

    def steps_through(self, draws: Draws, k: Array, logs: Array) -> Array:
        return self.backend.xp.exp(-self._log_fields_through(draws, k, logs, -math.inf))

    def _first_to_pass(
        self, draws: Draws, k: Array, logs: Array, log_level: float
    ) -> tuple[Array, Array]:
        # Most proposals fail at one of the first sites, and need not be drawn to the end.
        log_z = self._log_fields_through(draws, k, logs, -math.log(log_level))
        kept = log_z[:, 0] < math.inf
        return kept, self.backend.xp.exp(-log_z[kept])

    def fastest(self) -> Sampler:
        if self.backend.has_max_stable_kernel and self.size <= MOST_SITES:
            return _Compiled(self)
        return self


class _Compiled(ExactInverted):
    """The same steps from the backend's own kernel."""

    def __init__(self, sampler: ExactInverted) -> None:
        vars(self).update(vars(sampler))
        self._law = law_for_kernel(self._field)
        self.work = sampler.work / _KERNEL_GAIN

    def _draw(self, draws: Draws, leads: Array, at_leads: Array, floor: float) -> Array:
        request = FieldRequest(leads.astype(np.int64), at_leads, floor, draws.keys(len(leads)))
        return self.backend.draw_max_stable(self._law, request)

    def steps(self, draws: Draws, count: int) -> Array:
        return np.exp(-self._draw(draws, np.full(count, -1), np.zeros(count), -math.inf))

    def _log_fields_through(self, draws: Draws, k: Array, logs: Array, floor: float) -> Array:
        return self._draw(draws, k, -np.log(logs), floor)

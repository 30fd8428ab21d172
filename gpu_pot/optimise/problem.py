"""What a worker is given for any part of a fit, and what it gives back."""

import hashlib
import json
import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from .. import work
from ..backends import Backend, get_backend
from ..data.events import Events
from ..estimators.choice import Selection
from ..estimators.estimator import Estimator
from ..processes.process import Process
from .optimiser import Optimiser
from .transform import ParameterTransform

LEAST_EVENTS = 5

# A square matrix over the `names` of an estimate, as JSON holds it.
Matrix: TypeAlias = list[list[float]]


@dataclass(frozen=True)
class Estimate:
    """The end of one search. Checkpoints and saved fits hold these fields, under these names."""

    params: dict[str, float]
    names: list[str]  # of the parameters that were free, and did not end on a bound
    at_bound: list[str]
    total: float  # the objective
    covariance: Matrix  # the sandwich, with the margins taken as known
    inverse_hessian: Matrix
    mc_covariance: Matrix | None  # None with no Monte Carlo error
    points: float | None  # the mean number for an integral, if any were sampled
    seed: int
    settled: bool  # whether a Newton step from here is negligible
    definite: bool  # whether the objective curves up in every direction
    backend: str
    degenerate: int = 0  # the number of integrals whose estimates cannot be trusted

    def standard_errors(self, covariance: Matrix | None) -> dict[str, float]:
        """Gives the roots of a covariance's diagonal by name, or NaN where they mean nothing."""
        if covariance is None or not self.definite:
            return dict.fromkeys(self.names, math.nan)
        return {name: math.sqrt(covariance[i][i]) for i, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class FitProblem:
    """The events of a fit, the model to fit to them, and the means of doing so."""

    events: Events
    blocks: np.ndarray  # the block of time of each row of the data
    estimator: Estimator
    model: Process  # with its starting values
    free: tuple[str, ...]  # the parameters to estimate
    optimiser: Optimiser
    backend: str | None  # None leaves each worker to find its own

    @classmethod
    def of(
        cls,
        selection: Selection,
        model: Process,
        free: tuple[str, ...],
        optimiser: Optimiser,
        backend: str | None,
    ) -> Self:
        """Poses the problem of these events, or refuses them if they are too few."""
        events = selection.events
        problem = cls(
            events, selection.blocks, selection.estimator, model, free, optimiser, backend
        )
        problem._check_enough_data()
        return problem

    def engine(self) -> Backend:
        """Gives the backend that this process should use for it."""
        y = self.events.y
        has_closed_form = y.shape[1] == 2 and (self.model.fades or self.model.log_gaussian)
        each = work.of_objective(y, self.estimator.censors and not has_closed_form)
        return get_backend(self.backend, work=work.EVALUATIONS * each)

    @property
    def blocks_with_events(self) -> np.ndarray:
        """The blocks of time that hold an extreme row, in order."""
        return np.unique(self.blocks[self.events.extreme_rows])

    @property
    def block_count(self) -> int:
        """The number of blocks of time that hold an extreme row."""
        return len(self.blocks_with_events)

    def _check_enough_data(self) -> None:
        """Refuses too few events, blocks or sites to estimate the free parameters."""
        event_count = self.events.extreme_row_count
        least_blocks = len(self.free) + 2
        least_events = max(LEAST_EVENTS, least_blocks)
        if event_count < least_events:
            raise ValueError(
                f"there are too few events: {event_count}, and a fit needs {least_events}. Lower "
                "the threshold"
            )
        if self.block_count < least_blocks:
            raise ValueError(
                f"the events fall in only {self.block_count} blocks of time: shorten them"
            )
        site_count = len(self.events.sites)
        of_variogram = set(self.free) & set(self.model.variogram.parameters)
        if len(of_variogram) > math.comb(site_count, 2):
            raise ValueError(
                f"{site_count} sites cannot identify {len(of_variogram)} variogram parameters: "
                "fix some"
            )

    def around(self, estimate: Estimate) -> tuple[Process, ParameterTransform]:
        """Gives the model at an estimate, and the transform of the parameters that it left free."""
        model = self.model.replace(**estimate.params)
        return model, ParameterTransform(model, estimate.names, self.events.sites)

    def fingerprint(self, run: list[object]) -> str:
        """Gives a digest of the inputs and of the `run`'s other settings, for a checkpoint.

        A user's functions are known by what they give. Stored checkpoints rely on its exact form.
        """
        events = self.events
        estimator = self.estimator
        parameters = self.model.parameters
        typical = self.model.replace(**{name: parameters[name].typical for name in self.free})
        if typical.variogram.stationary:
            sample = typical.variogram(events.sites[1:9] - events.sites[0])
        else:
            sample = typical.variogram.between(events.sites[1:9], events.sites[0])

        digest = hashlib.sha256()
        if events.coverage is not None:
            digest.update(events.coverage.observed.tobytes() + events.coverage.pattern.tobytes())
        for array in (
            *(events.sites, events.groups, events.row, events.log_threshold, events.y),
            *(events.log_risk, self.blocks[events.row], sample, *estimator.event_weights(events)),
        ):
            # They are rounded, so that another machine can resume.
            digest.update(np.nan_to_num(array, nan=-1e30).astype(np.float32).tobytes())
        options = estimator.options
        settings: list[object] = [estimator.name, options.neighbors, options.likelihood]
        settings += [type(self.model).__name__, typical.params, self.free, options.points, *run]
        if estimator.own_options:
            settings.append(estimator.own_options)
        digest.update(json.dumps(settings, default=repr).encode())
        return digest.hexdigest()

"""The spectral likelihood: minus the sum of the log intensity over the events.

Where the risk is a weighted sum, the normaliser is free of the parameters. So an event's loss is

    (z' T z + log det S + (I - 1) log(2 pi)) / 2 + y_k + sum of y_i

References
----------
Engelke, S., Malinowski, A., Kabluchko, Z. and Schlather, M. (2015). Estimation of Huesler-Reiss
distributions and Brown-Resnick processes. Journal of the Royal Statistical Society, Series B 77,
239-265.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..hints import Array
from ..processes.process import Process
from ..processes.risk import Risk
from .objective import Evaluation, Objective
from .precisions.compiled import CompiledVecchia, is_compiled
from .precisions.dense import DenseObjective, LowRank, Piece
from .precisions.gaps import Precision
from .precisions.sparse_factor import FactorRows
from .precisions.vecchia import VecchiaObjective
from .sensitivity import MarginSensitivity, Sensitivities
from .uncensored import UncensoredEstimator


@dataclass(frozen=True)
class Spectral(UncensoredEstimator):
    """The spectral likelihood, of events whose sum is large."""

    needs_threshold: ClassVar = False

    def check(self, model: Process, risk: Risk) -> None:
        if not risk.linear:
            other = "censored method" if risk.any_site else "score"
            raise ValueError(
                f"the spectral method takes a sum as its risk, not the {risk}: use the {other}"
            )
        super().check(model, risk)

    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> Objective:
        if self.neighbors is None:
            return DenseSpectral(backend, events, model)
        if is_compiled(backend, self.neighbors):
            return CompiledSpectral(backend, events, model, self.neighbors)
        return VecchiaSpectral(backend, events, model, self.neighbors)

    def __str__(self) -> str:
        return self._with_approximation("spectral likelihood")


def spectral_constants(y: np.ndarray) -> np.ndarray:
    """Gives the part of each loss that is free of the parameters, with the highest site as k."""
    other_sites = np.count_nonzero(~np.isnan(y), axis=1) - 1
    return other_sites * math.log(2 * math.pi) / 2 + np.nanmax(y, axis=1) + np.nansum(y, axis=1)


def _sensitivities(events: Events, losses: np.ndarray, d_values: np.ndarray) -> Sensitivities:
    # Rows that cross the threshold are like the events moved down to it, and there are as many for
    # each unit of the log risk.
    on_threshold = events.y - events.log_risk[:, None]
    shares = events.risk.shares(events.y - events.log_threshold)
    through_values = MarginSensitivity(events.groups, events.y, d_values)
    through_selection = MarginSensitivity(events.groups, on_threshold, losses[:, None] * shares)
    return Sensitivities(losses, [through_values, through_selection])


class DenseSpectral(DenseObjective):
    """The exact spectral likelihood."""

    def __init__(self, backend: Backend, events: Events, model: Process) -> None:
        constant = spectral_constants(events.y)
        super().__init__(backend, events, model, constant=constant, weight=events.weight)

    def _losses(self, piece: Piece, gradient: bool) -> tuple[Array, LowRank]:
        xp = self.backend.xp
        precision = piece.precision
        weight = piece.columns["weight"]
        t_z = precision.times(piece.z)
        deviance = xp.sum(t_z * piece.z, axis=2) + precision.log_determinant[:, None]
        losses = weight * (deviance / 2 + piece.columns["constant"])
        if not gradient:
            return losses, []
        factors = [(t_z * weight[:, :, None], t_z / 2 + piece.is_k)]
        if precision.has_gaps:  # they change the determinant
            half_count = xp.sum(weight, axis=1) / 2
            factors.append(
                (precision.missing_rows, precision.regression * half_count[:, None, None])
            )
        return losses, factors

    def _shared_gradient(self, precision: Precision) -> Array:
        precision.full *= -float(self.events.weight.sum()) / 2
        return precision.full

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        def losses_and_derivatives(piece: Piece) -> list[Array]:
            return [self._losses(piece, False)[0], piece.precision.times(piece.z)]

        return _sensitivities(self.events, *self._for_each_event(model, losses_and_derivatives))


class VecchiaSpectral(VecchiaObjective):
    """The spectral likelihood, as a product of each site's normal density given its neighbours."""

    def __init__(self, backend: Backend, events: Events, model: Process, neighbors: int) -> None:
        super().__init__(backend, events, model, neighbors)
        self._constant = backend.asarray(self._y_at_k + np.nansum(events.y, axis=1))
        self._weight = backend.asarray(events.weight)

    def _losses(self, factor: list[FactorRows], gradient: bool) -> tuple[Array, list[Array]]:
        xp = self.backend.xp
        losses = self._constant
        gradients = []
        for rows in factor:
            scaled_error = rows.error * rows.precision
            deviance = rows.error * scaled_error + xp.log(2 * math.pi * rows.variance) * rows.used
            losses = losses + rows.sum_by_event(deviance, len(self.events)) / 2
            if gradient:
                weight = rows.by_row(self._weight)
                d_error = scaled_error * weight
                d_weights = rows.d_weights(self._y, d_error)
                d_variance = xp.sum((rows.precision - scaled_error**2) * weight, axis=1) / 2
                gradients.append(rows.chain_rule(d_weights, d_error, d_variance))
        return losses * self._weight, gradients

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        to_host = self.backend.to_host
        with self.backend.quiet():
            factor = self._factor(model)
            losses = self._losses(factor, False)[0]
            t_z = self._back_project(factor, [rows.error for rows in factor])
        return _sensitivities(self.events, to_host(losses), to_host(t_z).T)


class CompiledSpectral(CompiledVecchia):
    """The same as `VecchiaSpectral`, in one pass over the rows."""

    def __init__(self, backend: Backend, events: Events, model: Process, neighbors: int) -> None:
        super().__init__(backend, events, model, neighbors)
        constant = self._y_at_k + np.nansum(events.y, axis=1)
        self._constant = backend.asarray(constant * events.weight)
        self._fields["event_numbers"] = self._by_event(events.weight)

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        fields = self._start(model, names)
        self._run("spectral_rows", fields)
        return self._evaluation(fields, self._constant)

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        fields = self._start(model)
        self._run("spectral_rows", fields)
        losses = self.backend.to_host(self._evaluation(fields, self._constant).losses)
        return _sensitivities(self.events, losses, self._unbundled(self._project(fields)))

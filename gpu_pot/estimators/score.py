"""The gradient score, which needs no normaliser and so takes any risk with a derivative.

With g = -T z - 1 - e_k the gradient of the log intensity in y, and with weights w, v = w / x and
d = dw / dx, an event's loss is

    sum over i of   2 v_i d_i g_i + v_i^2 (g_i^2 / 2 - g_i - T_ii)

References
----------
de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
Biometrika 105, 575-592.

Hyvarinen, A. (2007). Some extensions of score matching. Computational Statistics and Data Analysis
51, 2499-2512.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..data.standardising import Standardised
from ..hints import Array, Namespace
from ..processes.process import Process
from ..processes.risk import Risk
from .estimator import Weights
from .objective import Evaluation, Objective
from .precisions.compiled import CompiledVecchia, is_compiled
from .precisions.dense import DenseObjective, LowRank, Piece
from .precisions.gaps import Precision, rows_times
from .precisions.sparse_factor import FactorRows
from .precisions.vecchia import VecchiaObjective
from .score_weights import ScoreWeights, check_weights, score_weights
from .sensitivity import MarginSensitivity, Sensitivities
from .uncensored import TIED_SHARE, UncensoredEstimator


@dataclass(frozen=True)
class Score(UncensoredEstimator):
    """The gradient score."""

    weights: Weights = "w1"

    stated_as_mean: ClassVar = True

    def __post_init__(self) -> None:
        check_weights(self.weights)

    def check(self, model: Process, risk: Risk) -> None:
        if risk.any_site:
            raise ValueError(
                "the score method cannot take the max risk, which is not differentiable: use "
                "Lp(20) in its place, or the censored method"
            )
        super().check(model, risk)

    def objection_to_values(self, values: Standardised) -> str | None:
        share = values.n_tied.sum() / values.observed.sum()
        if share <= TIED_SHARE:
            return None
        return f"{share:.0%} of the values are ties, which bias the score"

    def event_weights(self, events: Events) -> ScoreWeights:
        return score_weights(events, self.weights)

    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> Objective:
        weights = self.event_weights(events)
        if self.neighbors is None:
            return DenseScore(backend, events, model, weights)
        if is_compiled(backend, self.neighbors):
            return CompiledScore(backend, events, model, self.neighbors, weights)
        return VecchiaScore(backend, events, model, self.neighbors, weights)

    def __str__(self) -> str:
        weights = self.weights if isinstance(self.weights, str) else "custom weights"
        return self._with_approximation(f"gradient score ({weights})")


def _score(xp: Namespace, weights: ScoreWeights, g: Array, diagonal: Array, axis: int) -> Array:
    """Gives each event's loss. `diagonal` is that of T, and `axis` runs over the sites."""
    return xp.sum(weights.cross * g + weights.square * (g * g / 2 - g - diagonal), axis=axis)


def _d_t_z(weights: ScoreWeights, g: Array) -> Array:
    """Gives the derivative of the losses in T z, which is minus that in g."""
    return weights.square * (1 - g) - weights.cross


def _d_stretch(weights: ScoreWeights, g: Array) -> Array:
    """Gives the derivative of the losses in the slope e' of an error in the margins.

    The weights at the wrong values are valid ones too, so they are held. Only their derivatives
    are then wrong, by the factor 1 + e'.
    """
    return (2 * weights.square - weights.cross) * g


def _sensitivities(
    events: Events, losses: np.ndarray, d_values: np.ndarray, d_stretch: np.ndarray
) -> Sensitivities:
    through_values = MarginSensitivity(events.groups, events.y, d_values)
    through_slopes = MarginSensitivity(events.groups, events.y, d_stretch, to_slope=True)
    return Sensitivities(losses, [through_values, through_slopes])


class DenseScore(DenseObjective):
    """The exact gradient score."""

    def __init__(
        self, backend: Backend, events: Events, model: Process, weights: ScoreWeights
    ) -> None:
        super().__init__(backend, events, model, square=weights.square, cross=weights.cross)
        self._summed_squares = backend.asarray(weights.square.sum(axis=0))

    def _losses(self, piece: Piece, gradient: bool) -> tuple[Array, LowRank]:
        xp = self.backend.xp
        precision = piece.precision
        weights = ScoreWeights(**piece.columns)
        shifted_t_z = precision.times(piece.z) + piece.is_k
        g = -1 - shifted_t_z
        losses = _score(xp, weights, g, precision.diagonal[:, None], axis=2)
        if not gradient:
            return losses, []
        factors = [(precision.times(_d_t_z(weights, g)), shifted_t_z)]
        if precision.has_gaps:  # they change the diagonal of T
            weighted = precision.regression * xp.sum(weights.square, axis=1, keepdims=True)
            among_missing = weighted @ xp.matrix_transpose(precision.regression)
            change = 2 * rows_times(xp, weighted, precision.full)
            factors.append(
                (precision.missing_rows, change - among_missing @ precision.missing_rows)
            )
        return losses, factors

    def _shared_gradient(self, precision: Precision) -> Array:
        # This is -T diag(sum of v^2) T, from the term in the diagonal of T.
        product = precision.weighted_square(self._summed_squares)
        product *= -1
        return product

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        def losses_and_derivatives(piece: Piece) -> list[Array]:
            precision = piece.precision
            weights = ScoreWeights(**piece.columns)
            g = -1 - (precision.times(piece.z) + piece.is_k)
            losses = _score(self.backend.xp, weights, g, precision.diagonal[:, None], axis=2)
            return [losses, precision.times(_d_t_z(weights, g)), _d_stretch(weights, g)]

        return _sensitivities(self.events, *self._for_each_event(model, losses_and_derivatives))


class VecchiaScore(VecchiaObjective):
    """The gradient score of the approximate intensity."""

    def __init__(
        self,
        backend: Backend,
        events: Events,
        model: Process,
        neighbors: int,
        weights: ScoreWeights,
    ) -> None:
        super().__init__(backend, events, model, neighbors)
        self._weights = ScoreWeights(*map(self._transposed, weights))
        each_event = np.arange(len(events))
        self._at_k = (backend.asarray(self._k, np.int64), backend.asarray(each_event, np.int64))

    def _g_and_losses(self, factor: list[FactorRows]) -> tuple[Array, Array]:
        xp = self.backend.xp
        g = -1 - self._back_project(factor, [rows.error for rows in factor])
        g[self._at_k] -= 1
        diagonal = xp.zeros(self._y.shape)
        for rows in factor:
            rows.add_transposed(diagonal, rows.precision, power=2)
        return g, _score(xp, self._weights, g, diagonal, axis=0)

    def _gradient(self, rows: FactorRows, d_t_z: Array) -> Array:
        """Gives one block's part of the gradient in the parameters."""
        xp = self.backend.xp
        scaled_error = rows.error * rows.precision
        d_error = rows.times(d_t_z) * rows.precision
        square = self._weights.square
        if rows.precision.shape != rows.error.shape:
            # Every event has the same precision, so the sum over the events can come first.
            square = xp.sum(square, axis=1, keepdims=True)
        on_diagonal = rows.d_weights(square, rows.precision) * rows.weights
        d_weights = rows.d_weights(d_t_z, scaled_error) + rows.d_weights(self._y, d_error)
        d_weights = d_weights - 2 * on_diagonal
        d_variance = xp.sum(on_diagonal * rows.weights, axis=1) / rows.variance[:, 0]
        d_variance = d_variance - xp.sum(d_error * scaled_error, axis=1)
        return rows.chain_rule(d_weights, d_error, d_variance)

    def _losses(self, factor: list[FactorRows], gradient: bool) -> tuple[Array, list[Array]]:
        g, losses = self._g_and_losses(factor)
        if not gradient:
            return losses, []
        d_t_z = _d_t_z(self._weights, g)
        return losses, [self._gradient(rows, d_t_z) for rows in factor]

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        to_host = self.backend.to_host
        with self.backend.quiet():
            factor = self._factor(model)
            g, losses = self._g_and_losses(factor)
            d_t_z = _d_t_z(self._weights, g)
            d_values = self._back_project(factor, [rows.times(d_t_z) for rows in factor])
            d_stretch = _d_stretch(self._weights, g)
        return _sensitivities(
            self.events, to_host(losses), to_host(d_values).T, to_host(d_stretch).T
        )


class CompiledScore(CompiledVecchia):
    """The same as `VecchiaScore`, in two passes over the rows and one over the sites."""

    def __init__(
        self,
        backend: Backend,
        events: Events,
        model: Process,
        neighbors: int,
        weights: ScoreWeights,
    ) -> None:
        super().__init__(backend, events, model, neighbors)
        self._fields["event_numbers"] = self._by_event(self._number[self._k])
        self._fields["cross"] = self._bundled(weights.cross)
        if np.all(weights.square == weights.square[:, :1]):  # as for w1, where there are no gaps
            self._fields |= {"square": self._by_event(weights.square[:, 0]), "square_sites": 1}
        else:
            self._fields["square"] = self._bundled(weights.square)

    def evaluate(self, model: Process, names: Sequence[str] = ()) -> Evaluation:
        fields = self._start(model, names)
        fields["product"] = self._project(fields)
        self._run("score_sites", fields, over_sites=True)
        if names:
            self._run("score_gradient", fields)
        return self._evaluation(fields)

    def margin_sensitivities(self, model: Process) -> Sensitivities:
        fields = self._start(model)
        fields["product"] = product = self._project(fields)
        g = -1 - self._unbundled(product)
        g[np.arange(len(g)), self._k] -= 1
        self._run("score_sites", fields, over_sites=True)
        losses = self.backend.to_host(self._evaluation(fields).losses)

        # The product has become the derivative of the losses in T z.
        d_values = self._project(fields | {"y": product, "offset_share": 0.0, "square": None})
        square = self.backend.xp.reshape(fields["square"], (len(product), -1, product.shape[2]))
        weights = ScoreWeights(
            self._unbundled(self.backend.xp.broadcast_to(square, product.shape)),
            self._unbundled(fields["cross"]),
        )
        return _sensitivities(
            self.events, losses, self._unbundled(d_values), _d_stretch(weights, g)
        )

"""The two regressions behind margins with covariates: the threshold's, and the tail's.

Both take the sites as independent, which leaves their estimates consistent. Their errors come from
the scores of whole parts of the record, and so allow for dependence in space and in time.

References
----------
Northrop, P. J. and Jonathan, P. (2011). Threshold modelling of spatially dependent non-stationary
extremes with application to hurricane-induced wave heights. Environmetrics 22, 799-809.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..store import Store
from . import gpd
from .influence import steadied
from .model import add_by_part, as_deviations
from .terms.design import Design

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_SETTLED = 1e-6  # the squared length of a last step, in standard errors
# The check loss is rounded over these shares of a typical excess, in turn.
_BANDWIDTHS = (0.5, 0.05)
_DENSITY_BANDWIDTH = 0.15  # likewise, for the density at the threshold that its errors need


class _Point(NamedTuple):
    """A loss at some coefficients, with each row's share in its gradient."""

    loss: float
    gradients: np.ndarray  # (T, p)
    information: np.ndarray


class Fitted(NamedTuple):
    """The coefficients of a regression, and the parts' shares (K, p) in their errors."""

    coefficients: np.ndarray
    deviations: np.ndarray
    converged: bool


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solves normal equations, whose columns may be on very different scales."""
    size = np.sqrt(np.diag(matrix))
    try:
        with np.errstate(all="raise", under="ignore"):
            return np.linalg.solve(matrix / np.outer(size, size), (right / size).T).T / size
    except (np.linalg.LinAlgError, FloatingPointError):
        raise ValueError(
            "a term of the margins' formulas has no values near or above the threshold: use fewer "
            "terms, or a lower quantile"
        ) from None


def _newton(
    at: Callable[[np.ndarray], _Point | None], start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Minimises a loss by Newton's steps, which are halved until they go down."""
    coefficients = start
    here = at(start)
    assert here is not None
    for _ in range(_MOST_STEPS):
        gradient = here.gradients.sum(axis=0)
        step = -_solve(here.information, gradient)
        if -step @ gradient < _SETTLED:
            return coefficients, True
        for _ in range(_MOST_HALVINGS):
            there = at(coefficients + step)
            if there is not None and there.loss < here.loss:
                break
            step /= 2
        else:
            break
        coefficients = coefficients + step
        here = there
    return coefficients, False


def _deviations(gradients: np.ndarray, information: np.ndarray, parts: np.ndarray) -> np.ndarray:
    totals = np.zeros((parts.max() + 1, gradients.shape[1]))
    add_by_part(totals, parts, gradients)
    return as_deviations(-_solve(information, totals))


def _least_squares(design: Design, by_site: np.ndarray) -> np.ndarray:
    """Gives the coefficients that come nearest to one number for each site, at all times."""
    step_sums = design.by_step.sum(axis=0)[design.step_column]
    step_products = (design.by_step.T @ design.by_step)[np.ix_(*[design.step_column] * 2)]
    products = (design.by_site.T @ design.by_site) * step_products
    return _solve(products, (by_site @ design.by_site) * step_sums)


def _check_loss(
    values: Store, design: Design, quantile: float, width: float, coefficients: np.ndarray
) -> _Point:
    """Gives the loss of quantile regression in units of `width`, over which its kink is rounded."""
    loss = 0.0
    gradients = np.empty((values.shape[0], len(coefficients)))
    information = np.zeros((len(coefficients),) * 2)
    for first, block in values.rows():
        rows = slice(first, first + len(block))
        here = design.take_rows(rows)
        is_observed = ~np.isnan(block)
        residual = np.where(is_observed, block - here.predict(coefficients), 0) / width
        above = special.expit(residual) * is_observed
        loss += np.sum(np.logaddexp(0, residual) - (1 - quantile) * residual, where=is_observed)
        gradients[rows] = here.sums_by_row((1 - quantile) * is_observed - above) / width
        information += here.cross(above * (1 - above), here) / width**2
    return _Point(loss, gradients, information)


def fit_threshold(
    values: Store,
    design: Design,
    quantile: float,
    own_thresholds: np.ndarray,
    typical_excess: float,
    parts: np.ndarray,
) -> Fitted:
    """Fits the threshold by quantile regression, starting from the sites' own quantiles."""
    coefficients = _least_squares(design, own_thresholds)
    for share in _BANDWIDTHS:

        def at(coefficients: np.ndarray, width: float = share * typical_excess) -> _Point:
            return _check_loss(values, design, quantile, width, coefficients)

        coefficients, converged = _newton(at, coefficients)
    wide = _check_loss(values, design, quantile, _DENSITY_BANDWIDTH * typical_excess, coefficients)
    gradients = at(coefficients).gradients * _BANDWIDTHS[-1] / _DENSITY_BANDWIDTH
    return Fitted(coefficients, _deviations(gradients, wide.information, parts), converged)


class Excesses(NamedTuple):
    """The amounts by which values pass their thresholds, in the order of their rows and sites."""

    row: np.ndarray
    site: np.ndarray
    amount: np.ndarray
    data_shape: tuple[int, int]

    def spread_out(self, numbers: np.ndarray) -> sparse.csr_array:
        """Gives a matrix (T, I) that has a number for each excess."""
        starts = np.searchsorted(self.row, np.arange(self.data_shape[0] + 1))
        return sparse.csr_array((numbers, self.site, starts), shape=self.data_shape)


class TailLikelihood:
    """The generalised Pareto likelihood. The log scale's coefficients precede the shape's."""

    def __init__(self, excesses: Excesses, of_log_scale: Design, of_shape: Design) -> None:
        self._excesses = excesses
        self._of_log_scale = of_log_scale
        self._of_shape = of_shape

    def parameters(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gives each excess's log scale and shape, and its log level beyond the threshold's."""
        row, site, amount, _ = self._excesses
        for_scale, for_shape = np.split(coefficients, [len(self._of_log_scale.names)])
        log_scale = self._of_log_scale.predict_at(for_scale, row, site)
        shape = self._of_shape.predict_at(for_shape, row, site)
        with np.errstate(over="ignore"):
            return log_scale, shape, gpd.log_level_of(amount * np.exp(-log_scale), shape)

    def at(self, coefficients: np.ndarray) -> _Point | None:
        """Gives the negative log-likelihood, or None where it does not exist."""
        log_scale, shape, beyond = self.parameters(coefficients)
        loss = float(np.sum(log_scale + (1 + shape) * beyond))
        lowest, highest = gpd.SHAPES
        if not math.isfinite(loss) or shape.min() < lowest or shape.max() > highest:
            return None
        spread_out = self._excesses.spread_out
        first = self._of_log_scale
        second = self._of_shape
        of_scale, of_shape = gpd.scores(beyond, shape)
        scores = [first.sums_by_row(spread_out(of_scale)), second.sums_by_row(spread_out(of_shape))]

        regular = gpd.regular(shape)
        scale_weight = 1 / (1 + 2 * regular)
        mixed_weight = scale_weight / (1 + regular)
        mixed = first.cross(spread_out(mixed_weight), second)
        information = [
            [first.cross(spread_out(scale_weight), first), mixed],
            [mixed.T, second.cross(spread_out(2 * mixed_weight), second)],
        ]
        return _Point(loss, -np.hstack(scores), np.block(information))

    def fit(self, parts: np.ndarray, least_inflation: float) -> Fitted:
        """Maximises it by Fisher's scoring, starting from exponential tails.

        Dependence is taken to inflate the variances of the mean scale and shape at least this much.
        """
        log_mean = np.full(self._excesses.data_shape[1], math.log(self._excesses.amount.mean()))
        for_shape = np.zeros(len(self._of_shape.names))
        start = np.r_[_least_squares(self._of_log_scale, log_mean), for_shape]
        coefficients, converged = _newton(self.at, start)
        end = self.at(coefficients)
        assert end is not None
        deviations = _deviations(end.gradients, end.information, parts)
        return Fitted(
            coefficients, self._steadied(coefficients, deviations, least_inflation), converged
        )

    def _steadied(
        self, coefficients: np.ndarray, deviations: np.ndarray, least: float
    ) -> np.ndarray:
        """Mends the errors of the mean log scale and the mean shape, as for one site's tail.

        Dependence inflates the shape's variance at least as much as the scale's, which is steadier.
        """
        row, _, _, (_, site_count) = self._excesses
        designs = (self._of_log_scale, self._of_shape)
        at_excesses = self._excesses.spread_out(np.full(len(row), 1 / len(row)))
        split = np.split(deviations, [len(self._of_log_scale.names)], axis=1)
        log_scale, shape = (
            shares @ design.sums_by_row(at_excesses).sum(axis=0)
            for shares, design in zip(split, designs, strict=True)
        )
        regular = gpd.regular(self.parameters(coefficients)[1].mean())
        given_shape = log_scale + shape / (1 + regular)
        independent = np.array([1 + 2 * regular, (1 + regular) ** 2]) / len(row)
        inflation = max(given_shape @ given_shape / independent[0], least, 1)
        given_shape, new_shape = steadied(given_shape, shape, tuple(inflation * independent))

        changes = (given_shape - new_shape / (1 + regular) - log_scale, new_shape - shape)
        return deviations + np.hstack(
            [
                np.outer(change, _least_squares(design, np.ones(site_count)))
                for change, design in zip(changes, designs, strict=True)
            ]
        )

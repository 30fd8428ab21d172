"""The covariance of a fit's estimates: the sandwich or the jackknife, with the margins' errors."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.margins.model import as_deviations
from ..data.standardising import Standardised
from ..data.store import Store
from ..optimise.problem import Estimate, FitProblem, Matrix
from ..optimise.tasks import Runner
from ..options import FitOptions
from .jackknife import jackknife_covariance, jackknife_deviations, part_of_rows
from .margin_errors import RowInfluence, row_influence

_COUNTED_SITES = 50
_COUNTED_VALUES = 1 << 21  # over those sites
_HIGH_LOG = 3.0  # about the 0.95 quantile, on the log of the unit Pareto scale
_MOST_CLUSTERING = 5  # more than this comes from seasons or trends, rather than from storms


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the estimates, and how it was found."""

    covariance: Matrix | None  # None if no standard errors were asked for
    given_margins: Matrix  # as if they were known, which an information criterion needs
    degrees_of_freedom: int  # of intervals
    description: str
    notes: tuple[str, ...] = ()
    by_row: np.ndarray | None = None  # each row's share in the errors, with the margins'
    is_by_parts: bool = False  # whether it comes from long parts of the record, and not from blocks


def _sums_by_label(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(labels, column) for column in rows.T], axis=1)


def _sandwich(
    problem: FitProblem, estimate: Estimate, influence: RowInfluence | None
) -> Uncertainty:
    freedom = problem.block_count - len(estimate.names)
    covariance = estimate.covariance
    if influence is not None:
        block_of_row = np.unique(problem.blocks, return_inverse=True)[1]
        by_block = _sums_by_label(block_of_row, influence.as_event + influence.through_margins)
        covariance = (by_block.T @ by_block * problem.block_count / freedom).tolist()
    return Uncertainty(covariance, estimate.covariance, freedom, "sandwich")


def _jackknife(
    runner: Runner[FitProblem],
    estimate: Estimate,
    influence: RowInfluence | None,
    most_parts: int,
) -> Uncertainty:
    part_count = min(most_parts, runner.shared.block_count)
    given_margins = jackknife_deviations(runner, estimate, part_count)
    deviations = given_margins
    if influence is not None:
        # A part that is left out takes its share in the margins with it.
        part_of_row = part_of_rows(runner.shared, part_count)
        shares = _sums_by_label(part_of_row, influence.through_margins)
        deviations = given_margins - shares * part_count / (part_count - 1)
    return Uncertainty(
        jackknife_covariance(deviations).tolist(),
        jackknife_covariance(given_margins).tolist(),
        part_count - 1,
        f"jackknife, over {part_count} parts of the record",
        is_by_parts=True,
    )


def assess(
    runner: Runner[FitProblem],
    estimate: Estimate,
    options: FitOptions,
    values: Standardised,
) -> Uncertainty:
    """Gives the uncertainty that the options ask for."""
    problem = runner.shared
    if options.stderr is None:
        return replace(_sandwich(problem, estimate, None), covariance=None, description="")
    has_errors = bool(estimate.names) and estimate.definite
    margins_matter = has_errors and values.from_ranks
    influence = row_influence(runner, estimate, values) if margins_matter else None

    if options.stderr == "jackknife" and has_errors:
        uncertainty = _jackknife(runner, estimate, influence, options.jackknife_blocks)
        description = uncertainty.description
    else:
        uncertainty = _sandwich(problem, estimate, influence)
        description = uncertainty.description
        if options.for_events.block is not None:
            description += f", over {problem.block_count:,} blocks of time"

    if influence is not None:
        return replace(
            uncertainty,
            description=f"{description}, with those of the margins",
            by_row=influence.as_event + influence.through_margins,
        )
    if not margins_matter:
        return replace(uncertainty, description=description)
    note = (
        f"The {problem.estimator.name} method does not say how it depends on the margins, so the "
        "standard errors take them as known. They may be too small by half, above all for a scale."
    )
    return replace(uncertainty, description=description, notes=(note,))


def clustering(logs: Store, blocks: np.ndarray, parts: np.ndarray) -> float:
    """Gives how much more counts of high values vary between parts than their blocks explain."""
    count = min(logs.shape[1], _COUNTED_SITES, max(_COUNTED_VALUES // logs.shape[0], 1))
    y = logs.keep(np.arange(count)).load()
    is_observed = ~np.isnan(y)
    is_high = y > _HIGH_LOG
    centred = is_high - is_observed * is_high.sum(axis=0) / is_observed.sum(axis=0)
    by_part, by_block = (
        np.sum(_sums_by_label(np.unique(labels, return_inverse=True)[1], centred) ** 2)
        for labels in (parts, blocks)
    )
    return float(np.clip(by_part / max(by_block, 1), 1, _MOST_CLUSTERING))


def deviations_by_part(
    uncertainty: Uncertainty, estimate: Estimate, parts: np.ndarray, inflation: float
) -> np.ndarray | None:
    """Gives the shares (K, parameters) of the record's parts in the errors of the estimate.

    They tie those errors to the margins', since a stormy year moves both. A few storms decide them,
    so no variance is let fall under the sandwich's times `inflation`, from `clustering`.
    """
    if not (estimate.names and estimate.definite):
        return None
    covariance = np.array(uncertainty.covariance or estimate.covariance)
    if uncertainty.by_row is not None:
        least = np.diag(covariance) * (1 if uncertainty.is_by_parts else inflation)
        return as_deviations(_sums_by_label(parts, uncertainty.by_row), least)
    # With no shares, any that give the covariance will do.
    variances, axes = np.linalg.eigh(covariance)
    noise = np.random.default_rng(0).standard_normal((parts.max() + 1, len(variances)))
    left, _, right = np.linalg.svd(noise, full_matrices=False)
    return left @ right * np.sqrt(np.maximum(variances, 0)) @ axes.T

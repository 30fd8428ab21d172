"""The covariance of a fit's estimates."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..data.standardising import Standardised
from ..optimise import refits
from ..optimise.search import Estimate, Study
from ..optimise.tasks import Runner
from ..options import FitOptions
from . import margin_errors as influence


@dataclass
class Uncertainty:
    """Matrices are lists over the estimate's names."""

    covariance: Any
    given_margins: Any  # as if they were known, which an information criterion needs
    freedom: int  # of intervals
    description: str


def _sums(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(labels, column) for column in rows.T], axis=1)


def _by_row(
    runner: Runner, study: Study, found: Estimate, values: Standardised
) -> tuple[np.ndarray, np.ndarray]:
    """What each row adds to the estimates: as an event, and through the margins."""
    rows = values.logs.shape[0]
    task = {"whole": asdict(found), "rows": rows}
    parts = runner.run_unrecorded(influence.measure, "errors of the margins", task)
    as_event = np.zeros((rows, len(found.names)))
    np.add.at(as_event, study.events.row, parts.of_events)
    return as_event, influence.through_margins(parts.of_errors, values.logs, values.observed)


def assess(
    runner: Runner,
    study: Study,
    found: Estimate,
    choices: FitOptions,
    values: Standardised,
    blocks: np.ndarray,
) -> Uncertainty:
    """`blocks` has a number for each row of the data."""
    freedom, usable = study.n_blocks - len(found.names), bool(found.names) and found.definite
    if choices.stderr is None:
        return Uncertainty(None, found.covariance, freedom, "")
    counts_margins = usable and values.from_ranks
    if counts_margins:
        as_event, by_margins = _by_row(runner, study, found, values)
    also = ", with those of the margins" * counts_margins

    if choices.stderr == "jackknife" and usable:
        parts = min(choices.jackknife_blocks, study.n_blocks)
        given = moves = refits.jackknife(runner, study, found, parts)
        if counts_margins:  # a part that is left out takes its share in the margins with it
            shares = _sums(refits.jackknife_parts(study, blocks, parts), by_margins)
            moves = given - shares * parts / (parts - 1)
        whole, given = ((m.T @ m * (parts - 1) / parts).tolist() for m in (moves, given))
        return Uncertainty(
            whole, given, parts - 1, f"jackknife, over {parts} parts of the record{also}"
        )

    whole = found.covariance
    if counts_margins:
        sums = _sums(np.unique(blocks, return_inverse=True)[1], as_event + by_margins)
        whole = (sums.T @ sums * study.n_blocks / freedom).tolist()
    over = "" if choices.for_events.block is None else f", over {study.n_blocks:,} blocks of time"
    return Uncertainty(whole, found.covariance, freedom, f"sandwich{over}{also}")

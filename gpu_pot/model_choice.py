"""Chooses among models by how well each predicts joint exceedances above the level of its fit.

Every model is fitted to the same pairs of sites at a low level, and again without each of a few
folds of the record. Given that a pair has an exceedance of a higher level in the fold that was left
out, the model predicts that both sites exceed with the chance chi / (2 - chi). The least log loss
of those predictions wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from . import registry
from .data.dataset import Dataset
from .data.events import Events
from .data.extremogram import Extremogram
from .data.joint_counts import LOW_START, JointCounts, count_jointly, ladder_of_levels
from .data.standardising import Standardised, check_every_row
from .estimators.censored.estimator import Composite
from .estimators.choice import AUTOMATIC
from .estimators.estimator import Design
from .estimators.selection import EventOptions, EventRule
from .optimise.problem import FitProblem
from .optimise.progress import Progress
from .optimise.refits import best_estimate
from .optimise.starts import extremogram_of, from_extremogram
from .optimise.tasks import Executor, Runner
from .options import FitOptions, Specification
from .processes.brown_resnick import BrownResnick
from .processes.gaussian_copula import GaussianCopula
from .processes.inverted import InvertedBrownResnick
from .processes.process import Process
from .results.comparison import Comparison, Contender
from .results.ladder import pair_chances, pooled_chances
from .uncertainty.jackknife import points_without_parts

ModelChoice: TypeAlias = Process | str | list[Process] | tuple[Process, ...] | None

_FOLDS = 5
_EVENTS = 200_000  # of all the pairs together, which bounds the time of the comparison
_LEAST_PAIRS = 100
_BENEFIT_OF_DOUBT = 0.5  # standard errors of the difference in loss
_BEYOND_RECORD = 100  # the rare level, over the highest that the record can judge
_LEAST_CHANCE = 1e-12  # that a prediction is taken to give, so that every loss is finite


def automatic_models() -> list[Process]:
    """Gives the models that "auto" compares."""
    return [BrownResnick(), InvertedBrownResnick(), GaussianCopula()]


def listed_models(choice: ModelChoice) -> Sequence[Process | None]:
    """Gives the one model that was asked for, or the several to compare."""
    if isinstance(choice, str):
        if choice == AUTOMATIC:
            return automatic_models()
        return [registry.make(Process, choice, also=AUTOMATIC)]
    if isinstance(choice, list | tuple):
        if not choice:
            raise ValueError("the list of models is empty")
        return list(choice)
    return [choice]


class _Trial(NamedTuple):
    fitted: Process
    losses: np.ndarray  # in each part of the record


def _excess_loss(trial: _Trial, other: _Trial) -> tuple[float, float]:
    """Gives a trial's loss less another's, and the standard error of that."""
    by_part = trial.losses - other.losses
    return float(by_part.sum()), float(by_part.std(ddof=1) * math.sqrt(len(by_part)))


def _name(model: Process, among: list[Process]) -> str:
    """Names a model by its process, and by its variogram too if another has that process."""
    is_alone = sum(type(other) is type(model) for other in among) == 1
    layers = [] if is_alone else [type(layer).__name__ for layer in model.variogram.layers()]
    return " ".join([registry.option_name(type(model)), *layers])


def _ranked(trials: list[_Trial]) -> list[_Trial]:
    """Orders the trials by their losses, but gives an r-Pareto process the benefit of the doubt.

    It is fitted at a low level, where even max-stable data has not yet reached its limit. And if it
    is wrong, it errs on the safe side.
    """
    ranked = sorted(trials, key=lambda trial: trial.losses.sum())
    for trial in ranked:
        loss, loss_stderr = _excess_loss(trial, ranked[0])
        if not trial.fitted.fades and loss <= _BENEFIT_OF_DOUBT * loss_stderr:
            return [trial, *(other for other in ranked if other is not trial)]
    return ranked


@dataclass(frozen=True)
class _Contest:
    """What the trials of all the models share."""

    chooser: "Chooser"
    events: Events
    pairs: Extremogram
    counts: JointCounts

    def _losses(self, model: Process, parts: np.ndarray) -> np.ndarray:
        """Gives the log loss in each of these parts, summed over the levels above the lowest."""
        counts = self.counts
        chi = pair_chances(model, counts, counts.levels[1:])[:, None]
        chance = np.clip(chi / (2 - chi), _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        both = counts.both[1:, parts]
        one_alone = 2 * (counts.single[1:, parts] - both)
        losses = -np.sum(both * np.log(chance) + one_alone * np.log1p(-chance), axis=(0, 2))
        return losses / np.sum(2 * counts.single[1:] - counts.both[1:])

    def try_model(self, specification: Specification) -> _Trial | None:
        """Fits a model and scores it. It gives None if the fit is not good enough to repeat."""
        chooser = self.chooser
        options = chooser.options
        chooser.progress.begin(f"trying the {specification.model.title}")
        start = from_extremogram(specification.model, self.pairs, self.events.sites)
        free = specification.free
        problem = FitProblem(
            self.events,
            chooser.blocks,
            Composite(),
            start,
            free,
            options.optimiser,
            chooser.backend,
        )
        runner = Runner(problem, chooser.progress, chooser.executor)
        estimate = best_estimate(runner, 1, 1, options.seed)[0]
        if not estimate.definite:
            return None
        fitted, transform = problem.around(estimate)

        part_count = len(self.counts.observed)
        fold_of_part = np.arange(part_count) * _FOLDS // part_count
        held_out = [fitted] * _FOLDS
        if estimate.names:
            fold_of_row = fold_of_part[self.counts.part_of_row]
            points = points_without_parts(runner, estimate, fold_of_row, "fold")
            held_out = [transform.model(point) for point in points]
        losses = [self._losses(model, fold_of_part == fold) for fold, model in enumerate(held_out)]
        trial = _Trial(fitted, np.concatenate(losses))
        return trial if np.isfinite(trial.losses).all() else None

    def contender(self, trial: _Trial, ranked: list[_Trial], rare_level: float) -> Contender:
        """Sets a model's trial beside that of the chosen one, which is first."""
        counts = self.counts
        loss, loss_stderr = _excess_loss(trial, ranked[0])
        observed = max(counts.both[-1].sum(), 0.5) / counts.single[-1].sum()
        rare = pair_chances(trial.fitted, counts, np.array([rare_level]))[0]
        return {
            "name": _name(trial.fitted, [other.fitted for other in ranked]),
            "title": trial.fitted.title,
            "params": trial.fitted.params,
            "loss": loss,
            "loss_stderr": loss_stderr,
            "over_observed": float(pooled_chances(trial.fitted, counts)[-1] / observed),
            "rare_chance": float(np.average(rare, weights=counts.observed.sum(axis=0))),
        }


def _shared_events(data: Dataset, values: Standardised, level: float) -> Events:
    """Gives the events of a random part of the pairs that a fading model's own fit would take."""
    estimator = Composite()
    pairs = estimator.design(GaussianCopula(), data.sites, data.shape[0]).groups
    events_of_pair = 2 * values.distinct_steps / level
    count = min(max(int(_EVENTS / events_of_pair), _LEAST_PAIRS), len(pairs))
    kept = np.sort(np.random.default_rng(0).permutation(len(pairs))[:count])
    rule = EventRule(data, EventOptions(threshold=level))
    return rule.select(estimator, Design(pairs[kept], "counted"), values)[0]


@dataclass(frozen=True)
class Chooser:
    """A standardised record, and the means to fit models to it."""

    data: Dataset
    values: Standardised
    blocks: np.ndarray  # the block of time of each row
    options: FitOptions
    backend: str | None
    progress: Progress
    executor: Executor | None

    def _contest(self) -> _Contest:
        data = self.data
        values = self.values
        check_every_row(values, "a comparison of models")
        counts = count_jointly(
            values, data.sites, self.blocks, ladder_of_levels(values, 1, LOW_START)
        )
        if counts is None:
            raise ValueError(
                "this record is too short to compare models: that needs about 350 time steps. "
                "Name a model"
            )
        events = _shared_events(data, values, counts.levels[0])
        return _Contest(self, events, extremogram_of(values, events), counts)

    def choose(self, specifications: Sequence[Specification]) -> tuple[int, Comparison | None]:
        """Gives the position of the only model, or of the best one with the comparison."""
        if len(specifications) == 1:
            return 0, None
        self.progress.begin("comparing models")
        contest = self._contest()
        outcomes = [contest.try_model(specification) for specification in specifications]
        trials = _ranked([outcome for outcome in outcomes if outcome is not None])
        if not trials:
            raise ValueError("the data identifies none of the models: fix a parameter, or name one")
        levels = contest.counts.levels
        rare_level = float(_BEYOND_RECORD * levels[-1])
        comparison: Comparison = {
            "fitted_at": float(levels[0]),
            "judged_at": levels[1:].tolist(),
            "rare_level": rare_level,
            "folds": _FOLDS,
            "models": [contest.contender(trial, trials, rare_level) for trial in trials],
            "left_out": [
                f"The {asked.model.title} was left out, since the data does not identify it."
                for asked, outcome in zip(specifications, outcomes, strict=True)
                if outcome is None
            ],
        }
        return [outcome is trials[0] for outcome in outcomes].index(True), comparison

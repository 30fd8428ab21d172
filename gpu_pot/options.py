"""The options of a fit, which are checked and settled once, before any data is touched."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from . import registry
from .backends import Backend
from .estimators.choice import AUTOMATIC, Candidate, shortlist
from .estimators.estimator import Estimator, EstimatorOptions
from .estimators.selection import EventOptions, EventRule
from .hints import Seed
from .optimise.optimiser import Optimiser
from .probability.effort import kernel_seed, whole_number
from .processes.brown_resnick import BrownResnick
from .processes.process import Process, check_model

# The names of parameters to hold at the model's values, or a mapping to other values.
Fixed: TypeAlias = str | Iterable[str] | Mapping[str, float] | None

STANDARD_ERRORS = ("sandwich", "jackknife")
JACKKNIFE_BLOCKS = 20  # the default

_COUNT_RANGES = {"starts": (1, 1000), "replicates": (1, 10_000), "jackknife_blocks": (2, 10_000)}
_LARGEST_SEED = 1 << 128
_WINDOWS_IN_BLOCK = 5  # of a sliding duration, so that few storms span two blocks


class Specification(NamedTuple):
    """A model as it was asked for."""

    model: Process  # with the values that were given, and None for the rest
    held: tuple[str, ...]  # the parameters that are not estimated

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters to estimate."""
        return tuple(name for name in self.model.params if name not in self.held)


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `fit` that decide its result, apart from the data and the model."""

    method: str | Estimator
    for_estimator: EstimatorOptions
    for_events: EventOptions
    optimiser: Optimiser
    starts: int
    replicates: int
    stderr: str | None
    jackknife_blocks: int
    seed: int

    def __post_init__(self) -> None:
        if not isinstance(self.method, Estimator) and self.method != AUTOMATIC:
            registry.make(Estimator, self.method, also=AUTOMATIC)
        if self.stderr not in (*STANDARD_ERRORS, None):
            raise ValueError(f"stderr must be 'sandwich', 'jackknife' or None, not {self.stderr!r}")
        if self.jackknife_blocks != JACKKNIFE_BLOCKS and self.stderr != "jackknife":
            raise ValueError("jackknife_blocks applies to stderr='jackknife' (--stderr jackknife)")
        for name, (least, most) in _COUNT_RANGES.items():
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least, most))

    def run(self, model: Process) -> list[object]:
        """Gives the settings that decide a checkpoint's results, beyond the `FitProblem`'s own."""
        return [self.seed, self.starts, self.replicates, model.params]

    def shortlists(
        self, backend: Backend, specifications: Sequence[Specification], rule: EventRule
    ) -> list[list[Candidate]]:
        """Gives the estimators that may fit each model, or refuses these options."""
        arguments = (self.method, self.for_estimator, self.replicates)
        lists = []
        for specification in specifications:
            try:
                lists.append(shortlist(backend, *arguments, specification.model, rule))
            except ValueError as error:
                if len(specifications) == 1:
                    raise
                raise ValueError(
                    f"these options do not suit every model to compare: {error}"
                ) from None
        return lists

    def for_windows(self, window: int) -> "FitOptions":
        """Gives sliding durations of this many steps a block, since their rows overlap."""
        events = self.for_events
        if window == 1 or events.block is not None:
            return self
        return replace(self, for_events=replace(events, block=_WINDOWS_IN_BLOCK * window))

    @property
    def allows_for_storms(self) -> bool:
        """Whether the user has dealt with events that span several rows, or wants no errors."""
        events = self.for_events
        return events.block is not None or events.decluster is not None or self.stderr != "sandwich"


def repeatable_seed(seed: Seed) -> int:
    """Gives a seed as a number, which a fit records so that it can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator):
        return kernel_seed(seed)
    return whole_number(seed, "seed", 0, _LARGEST_SEED)


def _fixed_names(fixed: Fixed) -> list[str]:
    if fixed is None:
        return []
    if isinstance(fixed, str):
        return [fixed]
    if not isinstance(fixed, Iterable):
        raise ValueError(f"fixed must name parameters, or map them to values, not {fixed!r}")
    return list(fixed)


def hold_fixed(model: Process | None, fixed: Fixed) -> Specification:
    """Gives the model or the default one, with its fixed values, and the parameters to hold."""
    model = BrownResnick() if model is None else check_model(model, complete=False)
    if fixed is not None and hasattr(fixed, "items"):
        fixed = dict(fixed.items())  # a Series iterates over its values
        model = model.replace(**fixed)
    held = _fixed_names(fixed)
    model.check_names(held)
    for name in held:
        if model.params[name] is None:
            raise ValueError(f"{name} is fixed but has no value: give fixed={{{name!r}: value}}")

    # A parameter that has no effect cannot be estimated, so it is held too.
    for name in model.without_effect({name: model.params[name] for name in held}):
        if model.params[name] is None:
            model = model.replace(**{name: model.parameters[name].typical})
        if name not in held:
            held.append(name)
    return Specification(model, tuple(held))

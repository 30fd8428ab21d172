"""The interface of an estimator: the risks that it takes, its events and its objective."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import registry
from ..backends import Backend
from ..data.events import Events
from ..data.standardising import Standardised
from ..probability.effort import whole_number
from ..probability.neighbours import check_neighbours
from ..processes.process import Process, invalid_variogram
from ..processes.risk import Risk
from .objective import Objective

# The name of the score's weights, or a user's function of an event and its threshold.
Weights: TypeAlias = str | Callable[[np.ndarray, np.ndarray], ArrayLike]

MOST_POINTS = 1 << 22
_LARGEST_GROUP = 200
_EXTREME_SHARE = 0.05  # of the rows that are events by default, within the counts below
_EXTREME_COUNTS = (50, 500)


@dataclass(frozen=True)
class EstimatorOptions:
    """The arguments of `fit` that only some estimators take, as fields with the same names."""

    weights: Weights = "w1"
    likelihood: str = "conditional"
    neighbors: int | None = None
    group_size: int | None = None
    points: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "neighbors", check_neighbours(self.neighbors))
        if self.group_size is not None:
            size = whole_number(self.group_size, "group_size", 2, _LARGEST_GROUP)
            object.__setattr__(self, "group_size", size)
        if self.points is not None:
            object.__setattr__(self, "points", whole_number(self.points, "points", 1, MOST_POINTS))

    def given(self) -> dict[str, Any]:
        """Gives those that differ from their defaults, by name."""
        given = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, str | None) or value != field.default:
                given[field.name] = value
        return given


class Design(NamedTuple):
    """What an estimator takes from a record."""

    groups: np.ndarray  # (groups, size): the sets of sites that each have their own events
    quiet_rows: Literal[
        "dropped", "kept", "counted"
    ]  # those in which no site of a group is extreme


@dataclass(frozen=True)
class Estimator(registry.Registered, ABC, family="method"):
    """A way to fit a model: which rows and sites it uses, and what it minimises over them.

    A new one is a frozen dataclass whose fields are its options. `LossEstimator` is the short way
    to write one.
    """

    censors: ClassVar[bool] = False
    """Whether it ignores the size of any value that is below its threshold."""

    default_risk: ClassVar[str] = "sum"
    """The name of the risk that it takes where none is given."""

    needs_threshold: ClassVar[bool] = True
    """Whether its losses depend on the threshold, beyond the choice of events."""

    stated_as_mean: ClassVar[bool] = False
    """Whether its objective is by custom a mean over the events. A fit always takes the sum."""

    @abstractmethod
    def objective(
        self, backend: Backend, events: Events, model: Process, *, mirror: bool = True
    ) -> Objective:
        """Gives the objective of these events, for models like this one.

        With `mirror`, it may share work between the opposite sites of a symmetric layout.
        """

    def check(self, model: Process, risk: Risk) -> None:
        """Refuses a model or a risk that it cannot take."""
        model.check_estimator(self.name, self.censors, risk)

    def check_sites(self, model: Process, site_count: int) -> None:
        """Refuses a model that it cannot fit at that many sites."""

    def check_size(self, backend: Backend, site_count: int, events: Events | None = None) -> None:
        """Refuses work that memory cannot hold. It is asked again once the events are known."""

    def groups(self, sites: np.ndarray) -> np.ndarray:
        """Gives the sets of sites (groups, size) that each have their own events.

        The default is one group of all the sites. Several groups need the max risk.
        """
        return np.arange(len(sites))[None]

    def uses_quiet_rows(self, model: Process) -> bool:
        """Says whether it uses the rows that are below the threshold."""
        return False

    def design(self, model: Process, sites: np.ndarray, row_count: int) -> Design:
        """Gives its groups, and what becomes of the quiet rows, for a record of that many rows."""
        quiet_rows: Literal["kept", "dropped"] = (
            "kept" if self.uses_quiet_rows(model) else "dropped"
        )
        return Design(np.asarray(self.groups(sites)), quiet_rows)

    def default_log_threshold(self, log_risks: np.ndarray, values: Standardised) -> float:
        """Gives the log threshold where none was asked for, from the log risks of the rows."""
        row_count = min(values.logs.shape[0], len(log_risks))
        event_count = np.clip(_EXTREME_SHARE * row_count, *_EXTREME_COUNTS)
        return float(np.quantile(log_risks, 1 - min(event_count / row_count, 0.5)))

    def objection_to_values(self, values: Standardised) -> str | None:
        """Says why an automatic choice should pass it over for this data, if it should."""
        return None

    def objection_to_events(self, events: Events) -> str | None:
        """Says why an automatic choice should pass it over for these events, if it should."""
        return None

    def for_warm_start(self, site_count: int) -> "Estimator | None":
        """Gives a much cheaper estimator of the same events to start from, if that is worth it."""
        return None

    def events_for_warm_start(self, events: Events) -> Events | None:
        """Gives a small part of the events to start from, if that is worth it."""
        return None

    def event_weights(self, events: Events) -> tuple[np.ndarray, ...]:
        """Gives any arrays by which it weights these events.

        A fit can only name a user's function, so these numbers are what tells two of them apart.
        """
        return ()

    def explain_failed_start(self, model: Process) -> ValueError:
        """Gives the error to raise where no start near this model has a finite objective."""
        return invalid_variogram(model)

    @property
    def name(self) -> str:
        """Its name as the `method` of a fit."""
        return registry.option_name(type(self))

    @property
    def options(self) -> EstimatorOptions:
        """Its values of the common options, with the defaults of those that it does not take."""
        taken = _option_names(type(self)) & _option_names(EstimatorOptions)
        return EstimatorOptions(**{name: getattr(self, name) for name in taken})

    @property
    def own_options(self) -> dict[str, object]:
        """Its other options, which `fit` has no arguments for."""
        names = _option_names(type(self)) - _option_names(EstimatorOptions)
        return {name: getattr(self, name) for name in sorted(names)}

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value}" for name, value in self.own_options.items())
        return f"the {self.name} method" + (f" ({listed})" if listed else "")


def _option_names(kind: type[Estimator | EstimatorOptions]) -> set[str]:
    return {field.name for field in dataclasses.fields(kind)}


def make_estimator(method: str | Estimator, options: EstimatorOptions) -> Estimator:
    """Gives the estimator with this name, or this estimator, with the options that were given."""
    estimator = method if isinstance(method, Estimator) else registry.make(Estimator, method)
    given = options.given()
    for option in given:
        if option not in _option_names(type(estimator)):
            kinds = [kind for kind in registry.members(Estimator) if option in _option_names(kind)]
            takers = " and ".join(map(registry.option_name, kinds))
            methods = "methods" if len(kinds) > 1 else "method"
            raise ValueError(
                f"{option} applies to the {takers} {methods}, not the {estimator.name} one"
            )
    return dataclasses.replace(estimator, **given)

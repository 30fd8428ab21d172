"""The estimators: what each can take, which to choose, and its objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..dependence.lags import check_memory
from ..processes.process import BrownResnick, Process
from ..processes.risk import Risk
from ..processes.risks import Max
from .censored.likelihood import FORMS, Censored
from .composite import Pairwise
from .objective import Objective
from .precisions.dense import Score, Spectral
from .precisions.gaps import distinct_rows
from .precisions.vecchia import Vecchia
from .score_weights import check_weights

METHODS = ("auto", "censored", "composite", "score", "spectral")
CENSORED_SITES, DENSE_SITES, NEIGHBOURS = 500, 4000, 30
TIED = 0.05  # the share of tied values from which the score and the spectral likelihood suffer


@dataclass(frozen=True)
class Method:
    name: str
    weights: Any = "w1"
    neighbors: int | None = None
    form: str = "conditional"

    @property
    def censors(self) -> bool:
        return self.name in ("censored", "composite")

    def check(self, model: Process, risk: Risk) -> None:
        check_weights(self.weights)
        if self.form not in FORMS:
            raise ValueError(f"unknown likelihood {self.form!r}: choose from {', '.join(FORMS)}")
        refusals = [
            (
                not isinstance(model, BrownResnick) and not isinstance(risk, Max) and self.censors,
                f"the extremal-t model is fitted with the max risk only, not the {risk}",
            ),
            (
                self.censors and not isinstance(risk, Max),
                f"the {self.name} method takes the max risk only, not the {risk}: use the score",
            ),
            (
                self.name == "spectral" and not risk.linear,
                f"the spectral method takes a sum as its risk, not the {risk}: use the "
                + ("censored method" if isinstance(risk, Max) else "score"),
            ),
            (
                self.name == "score" and isinstance(risk, Max),
                "the score method cannot take the max risk, which is not differentiable: use "
                "Lp(20) in its place, or the censored method",
            ),
            (
                not self.censors and not isinstance(model, BrownResnick),
                f"the {self.name} method cannot fit the extremal-t model, whose events can be zero "
                "at some sites: use the censored or the composite method",
            ),
            (
                self.censors and self.neighbors is not None,
                f"neighbors applies to the score and spectral methods, not the {self.name} one",
            ),
            (
                self.name != "score" and self.weights != "w1",
                f"weights apply to the score method, not the {self.name} one",
            ),
            (
                self.name != "censored" and self.form != "conditional",
                f"the {self.form} likelihood applies to the censored method, not the {self.name} "
                "one",
            ),
        ]
        for message in (message for refused, message in refusals if refused):
            raise ValueError(message)

    def check_size(self, backend: Backend, sites: int, integrals: int = 0) -> None:
        """Refuses work that memory cannot hold."""
        if self.name == "censored":
            needed = 150 * sites**2 + 70 * sites * max(integrals, sites)
            remedy = "use method='composite' (--method composite)"
        else:
            needed = 80 * sites**2 * (self.neighbors is None and not self.censors)
            remedy = "give neighbors=30 (--neighbors 30)"
        check_memory(backend, needed, f"the {self.name} method at {sites:,} sites", remedy)

    def objective(
        self, backend: Backend, events: Events, model: Process, symmetry: bool = True
    ) -> Objective:
        """`symmetry` is False where the sites are placeholders for a given matrix."""
        if self.name == "composite" and events.y.shape[1] == 2 and isinstance(model, BrownResnick):
            return Pairwise(backend, events)
        if self.censors:
            return Censored(backend, events, model, self.form, symmetry=symmetry)
        if self.neighbors is not None:
            return Vecchia(
                backend, events, self.neighbors, self.weights if self.name == "score" else None
            )
        return (
            Score(backend, events, self.weights)
            if self.name == "score"
            else Spectral(backend, events)
        )

    def __str__(self) -> str:
        weights = self.weights if isinstance(self.weights, str) else "custom weights"
        text = {
            "censored": "censored likelihood" + f" ({self.form})" * (self.form != "conditional"),
            "composite": "composite censored likelihood",
            "spectral": "spectral likelihood",
            "score": f"gradient score ({weights})",
        }[self.name]
        return (
            text if self.neighbors is None else f"{text}, Vecchia with {self.neighbors} neighbours"
        )


def count_integrals(events: Events) -> int:
    """Of a censored likelihood."""
    seen = ~np.isnan(events.y)
    return len(events) + int(seen[distinct_rows(seen, events.group)[0]].sum())


def censoring_is_slow(sites: int, terms: int) -> bool:
    """Whether that many terms of exponent measures, of which each pattern of gaps has its own,
    cost several times as much as 500 sites with no gaps."""
    return terms * sites**2 * (sites + 600) > 2e3 * CENSORED_SITES**2 * 1100

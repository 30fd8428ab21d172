"""The interface of a model of the margins: their laws, their errors, and other places and times.

An error is kept as its shares among the K parts of the record, which count as independent. A
replicate of an estimate adds those shares up with random multipliers. Every estimate of a fit takes
the same multipliers, so the replicates keep the dependence between all of their errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..store import runs_of
from .laws import Laws
from .terms.covariates import Columns, Covariates


class Term(NamedTuple):
    """One of the estimates that make up the margins."""

    parameter: str
    term: str
    estimate: float
    stderr: float


class MarginModel(ABC):
    """The margins of a fit, with all that answers in years need beyond `Margins`."""

    @abstractmethod
    def laws(self) -> Laws:
        """Gives the laws at the estimate."""

    @property
    @abstractmethod
    def part_count(self) -> int:
        """The number of parts of the record, or 0 if the errors are not known."""

    @abstractmethod
    def replicates(self, multipliers: np.ndarray) -> Iterator[Laws]:
        """Yields laws that scatter as the estimate would, one for each row of multipliers."""

    @abstractmethod
    def take(self, sites: np.ndarray) -> "MarginModel":
        """Gives the model of the sites at these positions."""

    @abstractmethod
    def terms(self, site_labels: list[str]) -> list[Term]:
        """Lists the estimates of the tails."""

    @property
    def variables(self) -> tuple[list[str], list[str]]:
        """The covariates on which the margins depend: those by site, and those by time step."""
        return [], []

    def differs(self, by_site: Columns) -> bool:
        """Says whether any of these covariates is not the one that its sites have now."""
        return False

    def at(
        self, places: np.ndarray | None, covariates: Covariates
    ) -> "tuple[MarginModel, list[str]]":
        """Gives the model at other places or covariates, and any warnings.

        `places` are the new sites' coordinates, or None to keep the sites.
        """
        raise ValueError(
            "these margins were fitted site by site, so they say nothing of other places or times: "
            "fit with formulas, such as margins=GPD(threshold='~ elev_m', scale='~ elev_m + year')"
        )

    def in_words(self) -> str:
        """Describes any formulas, for the summary of a fit."""
        return ""


def add_by_part(totals: np.ndarray, parts: np.ndarray, rows: np.ndarray) -> None:
    """Adds each of these rows to the total of its part of the record."""
    for part, own in runs_of(parts):
        totals[part] += rows[own].sum(axis=0)


def as_deviations(totals: np.ndarray, least_variance: np.ndarray | float = 0.0) -> np.ndarray:
    """Gives the parts' shares (K, ...) in some errors, whose squares add up to their variances.

    A few parts can agree by chance, so no variance is let fall under `least_variance`.
    """
    part_count = len(totals)
    deviations = (totals - totals.mean(axis=0)) * np.sqrt(part_count / max(part_count - 1, 1))
    variance = np.maximum(np.sum(deviations**2, axis=0), 1e-300)
    return deviations * np.sqrt(np.maximum(variance, least_variance) / variance)

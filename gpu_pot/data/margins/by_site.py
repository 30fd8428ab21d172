"""Models of margins that are fitted at each site on its own, and are the same at all times."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..store import Store, runs_of
from .fitted import KNOTS, Margins
from .influence import TailErrors, TailInfluence
from .laws import Laws, Steady
from .model import MarginModel, Term, add_by_part, as_deviations
from .skew import leaning_tail

_COUNTED_VALUES = 50  # the largest of each site, by which the errors of its ranks are measured
LEAST_TOP = 1.001  # of the level of a threshold, however a replicate moves it


@dataclass(frozen=True, eq=False)
class BySite(MarginModel):
    """Margins with no errors: those of standardised data, or of a fit that did not keep them.

    The subclasses have `deviations` with the shape (K, ..., I).
    """

    margins: Margins
    deviations: np.ndarray

    def laws(self) -> Laws:
        return Steady(self.margins)

    @property
    def part_count(self) -> int:
        return len(self.deviations)

    def _with_errors(self, errors: np.ndarray) -> Margins:
        return self.margins

    def replicates(self, multipliers: np.ndarray) -> Iterator[Laws]:
        for row in multipliers:
            yield Steady(self._with_errors(np.tensordot(row, self.deviations, axes=1)))

    def take(self, sites: np.ndarray) -> "BySite":
        return type(self)(self.margins.take(sites), self.deviations[..., sites])

    def terms(self, site_labels: list[str]) -> list[Term]:
        margins = self.margins
        if margins.quantiles is None or margins.scale is None or margins.shape is None:
            return []
        errors = np.full((3, len(site_labels)), np.nan)
        if self.part_count:
            errors[1:] = np.linalg.norm(self.deviations, axis=0)[1:]
        columns = {
            "threshold": (margins.quantiles[-1], errors[0]),
            "scale": (margins.scale, margins.scale * errors[1]),
            "shape": (margins.shape, errors[2]),
        }
        return [
            Term(parameter, label, float(estimate), float(error))
            for parameter, (estimates, errors) in columns.items()
            for label, estimate, error in zip(site_labels, estimates, errors, strict=True)
        ]


class Tails(BySite):
    """Generalised Pareto tails. Their deviations (K, 3, I) are in the order of `TailErrors`."""

    @classmethod
    def of(
        cls, margins: Margins, influence: TailInfluence, logs: Store, parts: np.ndarray
    ) -> "Tails":
        """Measures the errors, from the log Pareto values and each row's part of the record."""
        totals = np.zeros((parts.max() + 1, 3, logs.shape[1]))
        for first, y in logs.rows():
            for position, shares in enumerate(influence.of_rows(y)):
                add_by_part(totals[:, position], parts[first : first + len(y)], shares)
        return cls(margins, influence.deviations(totals).astype(np.float32))

    def _with_errors(self, errors: np.ndarray) -> Margins:
        margins = self.margins
        assert margins.scale is not None
        assert margins.shape is not None
        error = TailErrors(*errors)
        shape_variance = np.sum(self.deviations[:, 2] ** 2, axis=0)
        scale, shape = leaning_tail(
            margins.scale, margins.shape, error.log_scale, error.shape, shape_variance
        )
        top = np.maximum(margins.top * np.exp(-error.log_rate), LEAST_TOP)
        return replace(margins, top=top, scale=scale, shape=shape)


class Ranks(BySite):
    """Ranks. Their deviations (K, I) are of the root of a chance, which errs alike at any level."""

    @classmethod
    def of(cls, margins: Margins, observed: np.ndarray, logs: Store, parts: np.ndarray) -> "Ranks":
        """Measures the errors, from the log Pareto values and each row's part of the record."""
        log_level = np.log(np.maximum(observed / _COUNTED_VALUES, 2))
        above = np.zeros((parts.max() + 1, len(observed)))
        present = np.zeros(above.shape)

        def count(first: int, y: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
            high = y > log_level
            seen = ~np.isnan(y)
            stretches = runs_of(parts[first : first + len(y)])
            return [
                (part, high[rows].sum(axis=0), seen[rows].sum(axis=0)) for part, rows in stretches
            ]

        for part, high, seen in itertools.chain.from_iterable(logs.over_rows(count)):
            above[part] += high
            present[part] += seen
        chance = np.maximum(above.sum(axis=0), 1) / observed
        totals = (above - chance * present) / (2 * observed * np.sqrt(chance))
        return cls(margins, as_deviations(totals, 1 / (4 * observed)).astype(np.float32))

    def _with_errors(self, errors: np.ndarray) -> Margins:
        top = self.margins.top
        assert top is not None
        chance = top ** -np.linspace(0, 1, KNOTS)[:, None]
        root = np.maximum(np.sqrt(chance) - errors * np.sqrt(1 - chance), 1 / top)
        quantiles = np.maximum.accumulate(self.margins.values_at(root**-2), axis=0)
        return replace(self.margins, quantiles=quantiles)

"""What the formulas of the margins depend on: some values by site, and some by time step."""

import itertools
from dataclasses import dataclass

import numpy as np

Columns = dict[str, np.ndarray]  # of floats or of text, all of one length

SITE = "site"  # the covariate that names the sites

_MOST_MOMENTS = 400
_LEAST_MOMENTS = 36  # however many sites there are
_MOST_LAWS = 1 << 22  # moments times sites
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and keep clear of any cycle
_BEYOND = 0.1  # of a covariate's range, by which a value may leave it without a word


@dataclass(frozen=True, eq=False)
class Covariates:
    """Columns by site, and columns by time step."""

    by_site: Columns
    by_step: Columns


@dataclass(frozen=True, eq=False)
class Moments:
    """The distinct states of the covariates in time, and the share of the steps in each."""

    columns: Columns
    shares: np.ndarray

    @classmethod
    def of(cls, columns: Columns, weights: np.ndarray, site_count: int) -> "Moments":
        """Gathers steps with these weights. Too many states give way to an even sample."""
        codes = [np.unique(column, return_inverse=True)[1] for column in columns.values()]
        states = np.column_stack([np.zeros(len(weights)), *codes])
        _, rows, state_of_row = np.unique(states, axis=0, return_index=True, return_inverse=True)
        totals = np.bincount(state_of_row.ravel(), weights)
        most = int(np.clip(_MOST_LAWS // site_count, _LEAST_MOMENTS, _MOST_MOMENTS))
        if np.count_nonzero(totals) > most:
            points = (0.5 + _GOLDEN * np.arange(most)) % 1
            sample = np.searchsorted(np.cumsum(weights), points * weights.sum())
            totals = np.bincount(state_of_row.ravel()[sample], minlength=len(rows))
        kept = totals > 0
        chosen = {name: column[rows[kept]] for name, column in columns.items()}
        return cls(chosen, totals[kept] / totals.sum())

    def with_values(self, changed: Columns, site_count: int) -> "Moments":
        """Sets some covariates to each of their given values in turn, and keeps the others."""
        combinations = list(itertools.product(*changed.values()))
        count = len(self.shares)
        columns = {name: np.tile(each, len(combinations)) for name, each in self.columns.items()}
        for name, values in zip(changed, zip(*combinations, strict=True), strict=True):
            columns[name] = np.repeat(values, count)
        return Moments.of(columns, np.tile(self.shares, len(combinations)), site_count)


def about_new_values(fitted: Columns, new: Columns) -> list[str]:
    """Refuses values of another kind than the fit's, and warns of those beyond its range."""
    notes = []
    for name, values in new.items():
        known = fitted[name]
        if known.dtype.kind == "U":
            unknown = np.setdiff1d(values.astype(str), known)
            if len(unknown):
                raise ValueError(f"the fit has not seen {name}={str(unknown[0])!r}")
            continue
        if values.dtype.kind == "U":
            raise ValueError(f"{name} must be a number, not {str(values[0])!r}")
        beyond = np.maximum(values - known.max(), known.min() - values)
        if beyond.max() > _BEYOND * np.ptp(known):
            notes.append(
                f"{name}={values[beyond.argmax()]:g} is beyond the record's {known.min():g} to "
                f"{known.max():g}. The answers assume that the formulas hold that far, and their "
                "intervals do not allow for that."
            )
    return notes

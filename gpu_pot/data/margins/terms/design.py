"""The design of a regression over sites and time steps.

Each of its p columns is a function of the site times a function of time. So the design is two small
matrices, and its T I rows are never formed.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .covariates import Columns, Covariates
from .formulas import Factor, evaluate, terms_of

Weights: TypeAlias = "np.ndarray | sparse.csr_array"  # a number for each row and site

_MOST_COLUMNS = 1000
_DEPENDENT = 1e-10  # a column with less than this share outside the earlier ones adds nothing


@dataclass(frozen=True, eq=False)
class Design:
    """Column j, at step t and site i, is by_site[i, j] * by_step[t, step_column[j]]."""

    names: list[str]
    by_site: np.ndarray
    by_step: np.ndarray
    step_column: np.ndarray

    def take_sites(self, sites: np.ndarray | slice) -> "Design":
        return replace(self, by_site=self.by_site[sites])

    def take_rows(self, rows: np.ndarray | slice) -> "Design":
        return replace(self, by_step=self.by_step[rows])

    def take_columns(self, columns: np.ndarray) -> "Design":
        names = [self.names[column] for column in columns]
        return Design(names, self.by_site[:, columns], self.by_step, self.step_column[columns])

    def _site_effects(self, coefficients: np.ndarray) -> np.ndarray:
        """Gives each site's coefficient on each function of time."""
        belongs = self.step_column[:, None] == np.arange(self.by_step.shape[1])
        return self.by_site @ (coefficients[:, None] * belongs)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """Gives the linear predictor, as (rows, I)."""
        return self.by_step @ self._site_effects(coefficients).T

    def predict_at(self, coefficients: np.ndarray, row: np.ndarray, site: np.ndarray) -> np.ndarray:
        """Gives the linear predictor at these pairs of a row and a site."""
        return np.einsum("nb,nb->n", self.by_step[row], self._site_effects(coefficients)[site])

    def sums_by_row(self, weights: Weights) -> np.ndarray:
        """Gives each column's weighted sum over the sites, as (rows, p)."""
        return (weights @ self.by_site) * self.by_step[:, self.step_column]

    def cross(self, weights: Weights, other: "Design") -> np.ndarray:
        """Gives the weighted sums of products of its columns with those of another design."""
        products = np.zeros((len(self.names), len(other.names)))
        for own in np.unique(self.step_column):
            columns = self.step_column == own
            by_site = weights.T @ (self.by_step[:, own, None] * other.by_step)
            products[columns] = self.by_site[:, columns].T @ (
                by_site[:, other.step_column] * other.by_site
            )
        return products

    def independent_columns(self) -> np.ndarray:
        """Gives the columns that are no combination of earlier ones."""
        # The triangular factors have the inner products of the matrices themselves.
        by_site = np.asarray(np.linalg.qr(self.by_site, mode="r"))
        by_step = np.asarray(np.linalg.qr(self.by_step, mode="r"))[:, self.step_column]
        columns = (by_site[:, None, :] * by_step[None, :, :]).reshape(-1, len(self.names))
        basis = np.zeros((len(columns), 0))
        kept = []
        for position, column in enumerate(columns.T):
            rest = column - basis @ (basis.T @ column)
            rest -= basis @ (basis.T @ rest)  # a second time, to remove rounding
            length = np.linalg.norm(rest)
            if length > _DEPENDENT * np.linalg.norm(column):
                basis = np.column_stack([basis, rest / length])
                kept.append(position)
        return np.array(kept, dtype=int)


class Where(NamedTuple):
    """The covariates at which a design is wanted, with the numbers of sites and of rows."""

    covariates: Covariates
    site_count: int
    row_count: int


def _product(
    factors: list[Factor], fitted: Columns, wanted: Columns, length: int
) -> dict[tuple[str, ...], np.ndarray]:
    """Multiplies each column of each factor with each of every other. They go by their names."""
    columns: dict[tuple[str, ...], np.ndarray] = {(): np.ones(length)}
    for factor in factors:
        matrix, names = evaluate(factor, fitted, wanted)
        if len(columns) * len(names) > _MOST_COLUMNS:
            raise ValueError(f"{factor.text} needs over {_MOST_COLUMNS:,} coefficients: use fewer")
        pairs = itertools.product(columns.items(), zip(names, matrix.T, strict=True))
        columns = {(*first, name): so_far * column for (first, so_far), (name, column) in pairs}
    return columns


def _by_site_and_step(term: list[Factor], fitted: Covariates) -> tuple[list[Factor], list[Factor]]:
    of_sites = [each for each in term if set(each.variables) <= set(fitted.by_site)]
    of_steps = [each for each in term if set(each.variables) <= set(fitted.by_step)]
    for factor in term:
        if factor not in of_sites + of_steps:
            raise ValueError(
                f"{factor.text} mixes covariates by site and by time step: write their product as "
                "an interaction, such as elev_m:year"
            )
    return of_sites, of_steps


def whole_design(formula: str, fitted: Covariates, where: Where) -> tuple[Design, list[str]]:
    """Gives all the columns of a formula, though some may be redundant, and each one's term."""
    names = []
    terms = []
    site_columns = []
    step_columns: dict[tuple[str, ...], np.ndarray] = {}
    step_column = []
    wanted = where.covariates
    for term in terms_of(formula, "margin"):
        of_sites, of_steps = _by_site_and_step(term, fitted)
        by_site = _product(of_sites, fitted.by_site, wanted.by_site, where.site_count)
        by_step = _product(of_steps, fitted.by_step, wanted.by_step, where.row_count)
        step_columns |= by_step
        for site_names, step_names in itertools.product(by_site, by_step):
            names.append(":".join(site_names + step_names) or "intercept")
            terms.append(":".join(factor.text for factor in term))
            site_columns.append(by_site[site_names])
            step_column.append(list(step_columns).index(step_names))
    if len(names) > _MOST_COLUMNS:
        raise ValueError(f"{formula!r} needs over {_MOST_COLUMNS:,} coefficients: use fewer")
    by_steps = np.column_stack(list(step_columns.values()))
    return Design(names, np.column_stack(site_columns), by_steps, np.array(step_column)), terms


def identified_columns(design: Design, terms: list[str]) -> np.ndarray:
    """Gives the columns to fit. One level of a category may go, but not a whole term."""
    kept = design.independent_columns()
    for term in terms:
        if term not in {terms[column] for column in kept}:
            raise ValueError(
                f"the term {term} is constant, or follows from the terms before it: leave it out"
            )
    return kept

"""Fits margins with covariates, and takes the values to a scale on which those play no part."""

from typing import NamedTuple

import numpy as np

from ...dependence.sites import list_sites
from ..dataset import Dataset
from ..store import Store
from . import gpd
from .fitted import KNOTS, quantile_table
from .laws import Body
from .model import add_by_part, as_deviations
from .pooled import Pooled, Predictor, SiteTerms, kept_above_floor
from .regressions import Excesses, Fitted, TailLikelihood, fit_threshold
from .terms.covariates import Covariates, Moments
from .terms.design import Design, Where, identified_columns, whole_design
from .ties import spread_ties

_NEAR_ZERO = 0.2  # of a typical threshold, under which a lowest value is the floor of an amount
_LEAST_EXCESSES = 10  # for each coefficient of the tail
_SHARED_INFLATION = 0.5  # of the count's, that a tail is sure to share even if dependence fades
_RATE_FACTOR = 3  # by which a site may pass its threshold too often or too seldom without a word
_RATE_ERRORS = 3  # and by how many standard errors
_MOST_FLOORED = 0.01  # the share of the thresholds that may be at the floor without a word


class OwnTails(NamedTuple):
    """What each site's values say with no formula."""

    threshold: np.ndarray
    typical_excess: float
    lowest: float  # of all the values


class PooledFit(NamedTuple):
    """The model, with values whose law at each site is the same at all times."""

    model: Pooled
    residuals: Store
    faults: list[str]  # that make the fit unconverged
    cautions: list[str]


class _Counts(NamedTuple):
    """The values that are observed, and those above the threshold, as (K, I)."""

    observed: np.ndarray
    above: np.ndarray

    @property
    def rate_shares(self) -> np.ndarray:
        """The parts' shares in the error of each site's log rate."""
        above = self.above.sum(axis=0)
        expected = self.observed * above / self.observed.sum(axis=0)
        return (self.above - expected) / np.maximum(above, 1)

    @property
    def inflation(self) -> float:
        """The variance of the number of all the excesses, over what independent values give."""
        return float(np.sum((self.rate_shares @ self.above.sum(axis=0)) ** 2) / self.above.sum())

    @property
    def log_rate_ratios(self) -> np.ndarray:
        """The log of each site's rate, over that of all the sites."""
        expected = self.observed.sum(axis=0) * self.above.sum() / self.observed.sum()
        return np.log((self.above.sum(axis=0) + 0.5) / (expected + 0.5))


class _Pooling:
    """The steps of the fit, in order."""

    def __init__(
        self,
        data: Dataset,
        formulas: dict[str, str],
        covariates: Covariates,
        own: OwnTails,
        parts: np.ndarray,
    ) -> None:
        self.data = data
        # A site's own threshold lies between its ties, and needs no such help.
        self.values = spread_ties(data._store) if "threshold" in formulas else data._store
        self.own = own
        self.parts = parts
        is_amount = 0 <= own.lowest < _NEAR_ZERO * np.median(own.threshold)
        self.body = Body(own.lowest if is_amount else None)
        self.columns = {}
        self.designs: dict[str, Design] = {}
        self.fitted: dict[str, Fitted] = {}
        row_count, site_count = data.shape
        for name, formula in formulas.items():
            design, terms = whole_design(
                formula, covariates, Where(covariates, site_count, row_count)
            )
            self.columns[name] = identified_columns(design, terms)
            self.designs[name] = design.take_columns(self.columns[name])

    def fit_threshold(self, quantile: float) -> None:
        if "threshold" in self.designs:
            own = self.own
            self.fitted["threshold"] = fit_threshold(
                self.values,
                self.designs["threshold"],
                quantile,
                own.threshold,
                own.typical_excess,
                self.parts,
            )

    def predict(self, name: str, rows: slice, sites: slice) -> np.ndarray:
        design = self.designs[name].take_rows(rows).take_sites(sites)
        return design.predict(self.fitted[name].coefficients)

    def thresholds(self, rows: slice, sites: slice) -> np.ndarray:
        """Gives the thresholds, as an array that broadcasts to (rows, sites)."""
        own = self.own.threshold[sites]
        if "threshold" not in self.designs:
            return own[None]
        return kept_above_floor(self.predict("threshold", rows, sites), self.body, own)

    def count(self) -> tuple[Excesses, _Counts, np.ndarray, float]:
        """Gives the excesses, their counts, the rows with a value, and the share at the floor."""
        row_count, site_count = self.data.shape
        counts = _Counts(*np.zeros((2, self.parts.max() + 1, site_count)))
        has_value = np.empty(row_count, dtype=bool)
        least = kept_above_floor(np.array(-np.inf), self.body, self.own.threshold)
        floored = 0
        pieces = []
        for first, block in self.values.rows():
            rows = slice(first, first + len(block))
            thresholds = self.thresholds(rows, slice(None))
            excess = block - thresholds
            row, site = np.nonzero(excess > 0)
            pieces.append((first + row, site, excess[row, site]))
            is_observed = ~np.isnan(block)
            add_by_part(counts.observed, self.parts[rows], is_observed)
            add_by_part(counts.above, self.parts[rows], excess > 0)
            has_value[rows] = is_observed.any(axis=1)
            floored += int(np.sum((thresholds <= least) & is_observed))
        row, site, amount = map(np.concatenate, zip(*pieces, strict=True))
        excesses = Excesses(row, site, amount, self.data.shape)
        return excesses, counts, has_value, floored / counts.observed.sum()

    def fit_tail(self, excesses: Excesses, counts: _Counts) -> np.ndarray:
        """Gives each excess's pull on the log scale of its own site."""
        scale_count = len(self.designs["scale"].names)
        count = scale_count + len(self.designs["shape"].names)
        if len(excesses.row) < _LEAST_EXCESSES * count:
            raise ValueError(
                f"{len(excesses.row):,} values pass the threshold, which is too few for the tail's "
                f"{count} coefficients: lower the quantile, or use fewer terms"
            )
        likelihood = TailLikelihood(excesses, self.designs["scale"], self.designs["shape"])
        coefficients, deviations, converged = likelihood.fit(
            self.parts, _SHARED_INFLATION * counts.inflation
        )
        for name, part in (("scale", slice(scale_count)), ("shape", slice(scale_count, None))):
            self.fitted[name] = Fitted(coefficients[part], deviations[:, part], converged)
        _, shape, beyond = likelihood.parameters(coefficients)
        return gpd.scores(beyond, shape)[0] * (1 + 2 * gpd.regular(shape))

    def spread(self, excesses: Excesses, counts: _Counts, pulls: np.ndarray) -> np.ndarray:
        """Gives `Pooled.spread`: how the sites scatter about the formulas, beyond mere chance."""
        above = np.maximum(counts.above.sum(axis=0), 1)
        by_part = np.zeros(counts.above.shape)
        np.add.at(by_part, (self.parts[excesses.row], excesses.site), pulls)
        log_scale_ratios = by_part.sum(axis=0) / above
        scale_shares = (by_part - counts.above * log_scale_ratios) / above
        ratios = np.array([counts.log_rate_ratios, log_scale_ratios])
        shares = np.array([counts.rate_shares, scale_shares])
        if "threshold" not in self.designs:  # each site then has its own rate
            ratios[0] = 0
            shares[0] = 0

        # An error that all the sites share is no scatter between them.
        shares -= shares.mean(axis=2, keepdims=True)
        by_chance = np.einsum("aks,bks->ab", shares, shares) / len(above)
        variances, axes = np.linalg.eigh(np.cov(ratios, bias=True) - by_chance)
        # The formulas were fitted to these very sites, so they are nearer to them than to others.
        used = np.linalg.matrix_rank(self.designs["scale"].by_site)
        widening = len(above) / max(len(above) - used, len(above) / 4)
        return axes * np.sqrt(np.maximum(variances, 0) * widening)

    def residuals(self, counts: _Counts) -> tuple[Store, np.ndarray]:
        """Gives values that rank as the levels do, and the quantiles of the relative values."""
        observed = counts.observed.sum(axis=0).astype(int)
        own_top = (observed + 1) / (counts.above.sum(axis=0) + 1)
        quantiles = np.empty((KNOTS, len(observed)))
        every_row = slice(None)

        def change(first: int, block: np.ndarray) -> np.ndarray:
            sites = slice(first, first + len(block))
            threshold = self.thresholds(every_row, sites).T
            relative = np.minimum(self.body.relative(block, threshold), self.body.end)
            quantiles[:, sites] = quantile_table(np.sort(relative), observed[sites], own_top[sites])
            scale = np.exp(self.predict("scale", every_row, sites)).T
            shape = self.predict("shape", every_row, sites).T
            return relative + gpd.log_level_of(np.maximum(block - threshold, 0) / scale, shape)

        residuals = self.data._store.map_columns(self.data.shape[0], change)
        quantiles[-1] = self.body.end
        return residuals, quantiles

    def site_terms(self, counts: _Counts, relative_quantiles: np.ndarray) -> SiteTerms:
        observed = counts.observed.sum(axis=0)
        above = counts.above.sum(axis=0)
        if "threshold" in self.designs:  # its rate is one for all, and its errors are the formula's
            top = np.full(len(above), observed.sum() / above.sum())
            deviations = np.zeros(counts.above.shape)
        else:
            top = (observed + 1) / (above + 1)
            deviations = as_deviations(counts.rate_shares)
        places = self.data.sites.T.copy()
        return SiteTerms(places, relative_quantiles, top, self.own.threshold, deviations)

    def about_threshold(self, counts: _Counts, floored: float) -> list[str]:
        if "threshold" not in self.designs:
            return []
        notes = []
        errors = np.linalg.norm(counts.rate_shares, axis=0)
        allowed = np.maximum(np.log(_RATE_FACTOR), _RATE_ERRORS * errors)
        misfits = np.flatnonzero(np.abs(counts.log_rate_ratios) > allowed)
        if len(misfits):
            notes.append(
                f"The threshold's formula is passed over {_RATE_FACTOR} times too often or too "
                f"seldom at {list_sites(misfits, self.data.names)}, so levels there are far off: "
                "add terms to it, or leave it out to give each site its own threshold."
            )
        if floored > _MOST_FLOORED:
            notes.append(
                f"The threshold's formula falls to the lowest value in {floored:.0%} of the steps, "
                "as in a dry season, where high values are then overstated: raise the tail's "
                "quantile, or fit the wet season alone."
            )
        return notes


def fit_pooled(
    data: Dataset,
    formulas: dict[str, str],
    quantile: float,
    covariates: Covariates,
    own: OwnTails,
    parts: np.ndarray,
) -> PooledFit:
    """Fits the formulas, which go by their parameters. `parts` has the part of each row."""
    pooling = _Pooling(data, formulas, covariates, own, parts)
    pooling.fit_threshold(quantile)
    excesses, counts, has_value, floored = pooling.count()
    pulls = pooling.fit_tail(excesses, counts)
    residuals, relative_quantiles = pooling.residuals(counts)

    site_count = data.shape[1]
    moments = Moments.of(covariates.by_step, has_value.astype(float), site_count)
    where = Where(Covariates(covariates.by_site, moments.columns), site_count, len(moments.shares))
    predictors = {}
    for name, fitted in pooling.fitted.items():
        columns = pooling.columns[name]
        design = whole_design(formulas[name], covariates, where)[0].take_columns(columns)
        predictors[name] = Predictor(
            formulas[name], columns, fitted.coefficients, fitted.deviations, design
        )
    gauges = pooling.site_terms(counts, relative_quantiles)
    model = Pooled(
        predictors=predictors,
        floor=pooling.body.floor,
        spread=pooling.spread(excesses, counts, pulls),
        fitted_to=covariates,
        gauges=gauges,
        sites=gauges,
        by_site=covariates.by_site,
        moments=moments,
    )
    unsettled = [name for name, fitted in pooling.fitted.items() if not fitted.converged]
    faults = []
    if unsettled:
        faults.append(
            f"The regression for the margins' {' and '.join(unsettled)} did not converge, so high "
            "levels are not reliable: use fewer terms, and check the largest values."
        )
    return PooledFit(model, residuals, faults, pooling.about_threshold(counts, floored))

"""The model of margins whose threshold, scale and shape follow formulas, pooled over the sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from . import gpd
from .by_site import LEAST_TOP
from .fitted import Margins
from .laws import Body, Laws, Varying
from .model import MarginModel, Term
from .skew import leaning_tail
from .terms.covariates import SITE, Columns, Covariates, Moments, about_new_values
from .terms.design import Design, Where, whole_design

_NEAR_GAUGES = 4  # from which a new site takes its values under the threshold
_LINKED_NAMES = {"scale": "log scale"}


@dataclass(frozen=True, eq=False)
class Predictor:
    """One parameter's fitted formula, and its design at the model's sites and moments."""

    formula: str
    columns: np.ndarray  # those of the formula's that were fitted
    coefficients: np.ndarray
    deviations: np.ndarray  # (K, p)
    design: Design

    def predict(self) -> np.ndarray:
        """Gives the linear predictor (M, I)."""
        return self.design.predict(self.coefficients)

    def error(self, multipliers: np.ndarray) -> np.ndarray:
        """Gives its error in the replicate with these multipliers."""
        return self.design.predict(multipliers @ self.deviations)

    def design_at(self, fitted: Covariates, where: Where) -> Design:
        return whole_design(self.formula, fitted, where)[0].take_columns(self.columns)


@dataclass(frozen=True, eq=False)
class SiteTerms:
    """What no formula gives. Each array has the sites along its last axis."""

    places: np.ndarray  # (k, I)
    relative_quantiles: np.ndarray  # of the values under the threshold, as `Body` has them
    top: np.ndarray  # the threshold's level on the unit Pareto scale
    threshold: np.ndarray  # the site's own quantile, which serves where there is no formula
    rate_deviations: np.ndarray  # (K, I), of the log rate above such a quantile

    def take(self, sites: np.ndarray) -> "SiteTerms":
        return SiteTerms(*(array[..., sites] for array in vars(self).values()))

    def near(self, places: np.ndarray) -> "SiteTerms":
        """Gives means over the nearest sites, weighted by the inverse of the squared distance."""
        count = min(_NEAR_GAUGES, len(self.top))
        distance, nearest = KDTree(self.places.T).query(places, k=range(1, count + 1))
        weights = np.maximum(distance, 1e-100) ** -2
        weights /= weights.sum(axis=1, keepdims=True)

        def mean(array: np.ndarray) -> np.ndarray:
            # Taken about one of them, so that a value which they all share is kept exactly.
            values = array[..., nearest]
            return values[..., 0] + np.sum((values - values[..., :1]) * weights, axis=-1)

        return replace(SiteTerms(*map(mean, vars(self).values())), places=places.T)


def kept_above_floor(threshold: np.ndarray, body: Body, own_thresholds: np.ndarray) -> np.ndarray:
    """Keeps thresholds above the lowest value, so that a dry day is never an excess."""
    if body.floor is None:
        return threshold
    return np.maximum(threshold, body.floor + 1e-3 * (own_thresholds - body.floor))


@dataclass(frozen=True, eq=False)
class Pooled(MarginModel):
    """Generalised Pareto tails with covariates. The scale's formula is for its log."""

    predictors: dict[str, Predictor]
    floor: float | None  # that of `Body`
    spread: np.ndarray  # a root of the covariance of a site's own log rate and log scale
    fitted_to: Covariates
    gauges: SiteTerms  # of the sites to which it was fitted
    sites: SiteTerms  # this and the rest say where and when it now stands
    by_site: Columns
    moments: Moments

    @property
    def part_count(self) -> int:
        return len(self.sites.rate_deviations)

    @property
    def variables(self) -> tuple[list[str], list[str]]:
        return list(self.fitted_to.by_site), list(self.fitted_to.by_step)

    def _laws(
        self, threshold: np.ndarray, top: np.ndarray, scale: np.ndarray, shape: np.ndarray
    ) -> Varying:
        body = Body(self.floor)
        threshold = np.broadcast_to(threshold, shape.shape)
        return Varying(
            shares=self.moments.shares,
            body=body,
            under_threshold=Margins("ranks", top, self.sites.relative_quantiles),
            threshold=kept_above_floor(threshold, body, self.sites.threshold),
            scale=scale,
            shape=shape,
        )

    def laws(self) -> Varying:
        predicted = {name: each.predict() for name, each in self.predictors.items()}
        threshold = predicted.get("threshold", self.sites.threshold)
        shape = np.clip(predicted["shape"], *gpd.SHAPES)
        return self._laws(threshold, self.sites.top, np.exp(predicted["scale"]), shape)

    def replicates(self, multipliers: np.ndarray) -> Iterator[Laws]:
        fitted = self.laws()
        sites = self.sites
        shape_variance = np.zeros(fitted.shape.shape)
        for one_part in np.eye(self.part_count):
            shape_variance += self.predictors["shape"].error(one_part) ** 2
        generator = np.random.default_rng(0)
        for row in multipliers:
            errors = {name: each.error(row) for name, each in self.predictors.items()}
            # No formula is exact, and a site is likely to differ from it as much as the gauges do.
            own_log_rate, own_log_scale = self.spread @ generator.standard_normal(
                (2, len(sites.top))
            )
            log_rate_error = row @ sites.rate_deviations + own_log_rate
            top = np.maximum(sites.top * np.exp(-log_rate_error), LEAST_TOP)
            log_scale_error = errors["scale"] + own_log_scale
            tail = leaning_tail(
                fitted.scale, fitted.shape, log_scale_error, errors["shape"], shape_variance
            )
            yield self._laws(fitted.threshold + errors.get("threshold", 0), top, *tail)

    def take(self, sites: np.ndarray) -> "Pooled":
        predictors = {
            name: replace(each, design=each.design.take_sites(sites))
            for name, each in self.predictors.items()
        }
        by_site = {name: column[sites] for name, column in self.by_site.items()}
        return replace(self, predictors=predictors, sites=self.sites.take(sites), by_site=by_site)

    def _designs(self) -> dict[str, Design]:
        """Evaluates the formulas afresh, where and when the model stands."""
        covariates = Covariates(self.by_site, self.moments.columns)
        where = Where(covariates, len(self.sites.top), len(self.moments.shares))
        return {
            name: each.design_at(self.fitted_to, where) for name, each in self.predictors.items()
        }

    def _check_formulas_unchanged(self) -> None:
        """Refuses a saved fit whose formulas another version of formulaic evaluates otherwise."""
        for name, design in self._designs().items():
            saved = self.predictors[name]
            if not np.allclose(
                design.predict(saved.coefficients), saved.design.predict(saved.coefficients)
            ):
                raise ValueError(f"{saved.formula!r} no longer means what it did: fit again")

    def differs(self, by_site: Columns) -> bool:
        return not all(np.array_equal(each, self.by_site[name]) for name, each in by_site.items())

    def at(self, places: np.ndarray | None, covariates: Covariates) -> tuple["Pooled", list[str]]:
        self._check_formulas_unchanged()
        sites = self.sites
        if places is not None:
            if "threshold" not in self.predictors or SITE in self.by_site:
                raise ValueError(
                    "each site has its own threshold or scale, so the margins say nothing of other "
                    "places: give both a formula without site, such as '~ elev_m + s(lon, lat)'"
                )
            if lacking := [name for name in self.by_site if name not in covariates.by_site]:
                raise ValueError(f"the new sites need a column {lacking[0]}, which a formula uses")
            sites = self.gauges.near(places)
        notes = about_new_values(self.fitted_to.by_site, covariates.by_site)
        notes += about_new_values(self.fitted_to.by_step, covariates.by_step)
        moments = self.moments.with_values(covariates.by_step, len(sites.top))
        moved = replace(
            self, sites=sites, by_site=self.by_site | covariates.by_site, moments=moments
        )
        predictors = {
            name: replace(self.predictors[name], design=design)
            for name, design in moved._designs().items()
        }
        return replace(moved, predictors=predictors), notes

    def terms(self, site_labels: list[str]) -> list[Term]:
        return [
            Term(_LINKED_NAMES.get(parameter, parameter), name, float(estimate), float(error))
            for parameter, each in self.predictors.items()
            for name, estimate, error in zip(
                each.design.names,
                each.coefficients,
                np.linalg.norm(each.deviations, axis=0),
                strict=True,
            )
        ]

    def in_words(self) -> str:
        formulas = [
            f"{_LINKED_NAMES.get(name, name)} ~ {each.formula.strip().lstrip('~ ')}"
            for name, each in self.predictors.items()
        ]
        words = "; ".join(formulas)
        rate, scale = np.linalg.norm(self.spread, axis=1)
        if max(rate, scale) >= 0.005:
            words += (
                f". Sites differ from that by about {rate:.0%} in rate and {scale:.0%} in scale"
            )
        return words

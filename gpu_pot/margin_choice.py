"""Fits the margins that were asked for: site by site, or by formulas."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .data.dataset import Dataset
from .data.margins.by_site import BySite, Ranks, Tails
from .data.margins.fitted import GPD
from .data.margins.influence import TailInfluence
from .data.margins.model import MarginModel
from .data.margins.pooling import OwnTails, fit_pooled
from .data.margins.terms.covariates import SITE, Covariates
from .data.margins.terms.formulas import variables_of
from .data.standardising import Standardised, check_excesses, own_thresholds, standardise
from .data.years import Years
from .io.covariates import CovariatesLike, gather

_MOST_OWN_SCALES = 500  # sites, among margins with formulas


class FittedMargins(NamedTuple):
    """The values on the Pareto scale, and the model that took them there."""

    values: Standardised
    model: MarginModel
    cautions: list[str]  # that concern every site, and so every answer


def _by_site(data: Dataset, choice: object, parts: np.ndarray, zeros: bool) -> FittedMargins:
    values = standardise(data, choice, zeros)
    margins = values.margins
    model: MarginModel
    if values.tails is not None:
        influence = TailInfluence(margins, values.observed, values.tails.common_shape)
        model = Tails.of(margins, influence, values.logs, parts)
    elif values.from_ranks:
        model = Ranks.of(margins, values.observed, values.logs, parts)
    else:
        model = BySite(margins, np.zeros((parts.max() + 1, data.shape[1]), dtype=np.float32))
    return FittedMargins(values, model, [])


def _by_formulas(
    data: Dataset, spec: GPD, covariates: Covariates, parts: np.ndarray
) -> FittedMargins:
    has_own_scales = SITE in covariates.by_site
    if has_own_scales and data.shape[1] > _MOST_OWN_SCALES:
        raise ValueError(
            f"margins with formulas take a term for each site only up to {_MOST_OWN_SCALES} sites: "
            "give the scale a smooth formula, such as '~ s(x, y, k=30)'"
        )
    threshold, _, excess, lowest = own_thresholds(data, spec)
    if has_own_scales or not excess.any():
        check_excesses(data, spec, excess)
    own = OwnTails(threshold, float(np.median(excess[excess > 0])), lowest)
    pooled = fit_pooled(data, spec._formulas, spec.quantile, covariates, own, parts)

    # Ranks keep a site's misfit to the formulas from passing for weak dependence.
    values = standardise(replace(data, _store=pooled.residuals), "ranks")
    margins = pooled.model.laws().as_margins(data.names)
    values = replace(values, margins=margins, faults=tuple(pooled.faults))
    return FittedMargins(values, pooled.model, [*pooled.faults, *pooled.cautions])


def fit_margins(
    data: Dataset,
    choice: object,
    given: CovariatesLike,
    years: Years,
    parts: np.ndarray,
    zeros: bool,
) -> FittedMargins:
    """Fits the margins. `parts` has each row's part of the record, for their errors.

    `zeros` lets standardised data hold the exact zeros of extremal-t events.
    """
    if not (isinstance(choice, GPD) and choice._formulas):
        if given is not None:
            raise ValueError("covariates need margins with formulas, such as GPD(scale='~ elev_m')")
        return _by_site(data, choice, parts, zeros)
    covariates = gather(data, years.covariates(), given, variables_of(choice._formulas))
    return _by_formulas(data, choice, covariates, parts)

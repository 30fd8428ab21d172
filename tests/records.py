"""Simulated records of daily rain, whose true margins and dependence are known."""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import gpu_pot as gp
from tests.truth import grid

NAMES = list("abcdef")
PLACES = grid(3, 2)
SITES = pd.DataFrame(PLACES, columns=["x_km", "y_km"]).assign(
    site=NAMES, height=[0, 0.4, 0.2, 0.9, 0.6, 1]
)
MODEL = gp.GaussianCopula(gp.Power(200, 1))
SHAPE = 0.1
WET_SHARE = 0.5
DAYS_A_YEAR = 365.25


def scale_at(height):
    return 6 * np.exp(0.5 * np.asarray(height))


def rain_at(chance, scale):
    """The amount that is passed with this chance on one day."""
    return scale * stats.genpareto.isf(np.minimum(chance / WET_SHARE, 1), SHAPE)


def true_levels(years, height=SITES.height):
    return rain_at(1 / (years * DAYS_A_YEAR), scale_at(height))


def rain(years=40, model=MODEL, seed=0):
    days = pd.date_range("1981-01-01", f"{1980 + years}-12-31", name="date")
    if model.fades:
        chances = 1 / gp.simulate(model, PLACES, len(days), seed=seed)
    else:
        chances = -np.expm1(-1 / gp.simulate_max_stable(model, PLACES, len(days), seed=seed))
    return pd.DataFrame(rain_at(chances, scale_at(SITES.height)), days, NAMES)


def fit_to(values, model=MODEL, margins="gpd", **options):
    return gp.fit(values, SITES, model, "composite", margins=margins, **options)


@functools.cache
def fit():
    return fit_to(rain())


@functools.cache
def pooled_fit():
    return fit_to(rain(), margins=gp.GPD(threshold="~ height", scale="~ height"))

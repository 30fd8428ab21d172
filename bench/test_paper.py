"""The short cut that the paper's study takes to its max-stable fields."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import gpu_pot as gp

from .paper.replicates import DRAWS, EVENTS, setting, top_max_stable


def test_the_top_fields_are_those_of_a_whole_simulation():
    sites, model = setting(0, 1.0)
    sites = sites[:12]

    def summary(y):
        """One for each data set, since the rows of its top share their random threshold."""
        top = y[np.argsort(logsumexp(y, axis=1))[-EVENTS:]]
        # The low values are what the short cut draws apart, and what biases the estimators.
        return np.c_[logsumexp(top, axis=1), top.min(axis=1), np.median(top, axis=1)].mean(axis=0)

    seeds = range(200)
    short = [summary(top_max_stable(model, sites, seed)) for seed in seeds]
    whole = [summary(np.log(gp.simulate_max_stable(model, sites, DRAWS, seed))) for seed in seeds]
    assert stats.ttest_ind(short, whole).pvalue.min() > 0.003

"""The short cut that the paper's study takes to its max-stable fields."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import gpu_pot as gp

from .paper.replicates import DRAWS, EVENTS, setting, top_max_stable


def test_the_top_fields_are_those_of_a_whole_simulation():
    sites, model = setting(0, 1.0)

    def summaries(y):
        top = y[np.argsort(logsumexp(y, axis=1))[-EVENTS:]]
        # The low values are what the short cut draws apart, and what biases the estimators.
        return np.c_[logsumexp(top, axis=1), top.min(axis=1), np.median(top, axis=1)]

    short = [summaries(top_max_stable(model, sites, seed)) for seed in range(10)]
    whole = [summaries(np.log(gp.simulate_max_stable(model, sites, DRAWS, s))) for s in range(10)]
    assert stats.ks_2samp(np.vstack(short), np.vstack(whole)).pvalue.min() > 0.003

"""The compiled draws of inverted Brown-Resnick steps, against closed forms and the array code."""

import math

import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.backends.hashing import Draws
from gpu_pot.simulation.events import sampler_for
from tests.truth import grid

NATIVE = get_backend("native")
MODEL = gp.InvertedBrownResnick(gp.Power(60, 1.2))
SITES = grid(7, 3)  # more than are tried first, and no multiple of a vector's width


@pytest.fixture
def arrays():
    return sampler_for(MODEL, NATIVE, SITES, None)


def assert_same_law(one, other):
    for summary in (np.min, np.mean, np.max):
        assert stats.ks_2samp(summary(one, axis=1), summary(other, axis=1)).pvalue > 1e-3


@pytest.mark.parametrize("isa", NATIVE.instruction_sets)
def test_margins_and_pairs_on_every_instruction_set(arrays, isa, monkeypatch):
    monkeypatch.setenv("GPU_POT_ISA", isa)
    compiled = arrays.fastest()
    assert compiled is not arrays
    logs = compiled.steps(Draws(NATIVE, 1), 40_000)
    for site in (0, 9, 20):
        assert stats.kstest(logs[:, site], "expon").pvalue > 1e-3
    # The lower of two is exponential, and its rate is their extremal coefficient.
    for first, second in ((0, 1), (3, 20), (19, 20)):
        semivariogram = (np.linalg.norm(SITES[first] - SITES[second]) / 60) ** 1.2
        rate = 2 * stats.norm.cdf(math.sqrt(semivariogram / 2))
        assert stats.kstest(rate * logs[:, [first, second]].min(axis=1), "expon").pvalue > 1e-3


def test_steps_through_a_site_are_those_of_the_array_code(arrays):
    leads = np.resize([0, 11, 20], 6000)
    heights = np.full(len(leads), 5.0)
    compiled = arrays.fastest().steps_through(Draws(NATIVE, 1), leads, heights)
    np.testing.assert_allclose(compiled[np.arange(len(leads)), leads], 5)
    assert_same_law(compiled, arrays.steps_through(Draws(NATIVE, 2), leads, heights))


def test_arrivals_are_the_steps_that_pass_a_level(arrays):
    compiled = arrays.fastest()
    steps = arrays.steps(Draws(NATIVE, 1), 20_000)
    passing = steps[steps.max(axis=1) > 3]
    kept, logs = compiled.arrivals(Draws(NATIVE, 2), 20_000, 3.0)
    assert kept.mean() * compiled.proposal_rate(3) == pytest.approx(len(passing) / 20_000, rel=0.06)
    assert_same_law(logs, passing)


def test_the_number_of_threads_changes_nothing(arrays, monkeypatch):
    def draw(threads):
        monkeypatch.setenv("GPU_POT_THREADS", threads)
        return arrays.fastest().steps(Draws(NATIVE, 1), 10_000)

    np.testing.assert_array_equal(draw("1"), draw("3"))

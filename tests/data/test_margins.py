import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gpu_pot as gp
from gpu_pot.data import events
from gpu_pot.data.margins import gpd
from gpu_pot.data.standardising import standardise
from gpu_pot.data.store import Store
from gpu_pot.data.times import Times, clock
from gpu_pot.io.frames import from_array
from gpu_pot.processes.risks import Lp, Max

SHAPES = np.array([-0.4, 0, 0.2, 0.9])
RAIN = stats.genpareto.rvs(SHAPES, scale=[1, 20, 0.01, 3], size=(4000, 4), random_state=0)


def _standardise(values, kind):
    found = standardise(from_array(values, np.arange(values.shape[1])), kind)
    return np.exp(found.logs.load()), found.margins


def test_ranks_with_ties_and_gaps():
    values = np.random.default_rng(0).poisson(1, (300, 3)).astype(float)
    values[::7, 0] = values[:100, 2] = np.nan
    frame = pd.DataFrame(values)
    np.testing.assert_allclose(
        _standardise(values, "ranks")[0], 1 / (1 - frame.rank() / (frame.count() + 1))
    )


def test_gaps_and_ties_are_counted():
    values = np.array([[0, 0, 0, 5, np.nan], [1, 2, 2, 3, 4]]).T
    found = standardise(from_array(values, [0, 1]), "ranks")
    assert (found.observed.tolist(), found.n_tied.tolist()) == ([4, 5], [3, 0])
    assert found.tied == pytest.approx([np.log(5 / 3), -np.inf])
    assert found.missing_share == pytest.approx(0.1)


def test_tails_are_the_maximum_likelihood_ones():
    excess = RAIN[:500].T * (np.arange(500) < [[500], [300], [100], [500]])
    for row, scale, shape in zip(excess, *gpd.fit_each(excess), strict=True):
        peer = stats.genpareto.fit(row[row > 0] / scale, floc=0)
        assert (shape, 1) == pytest.approx(peer[::2], abs=1e-3)


def test_a_common_shape():
    excess = stats.genpareto.rvs(0.15, scale=[[1], [4], [9]], size=(3, 200), random_state=0)
    scales, shapes = gpd.fit_common(excess)
    best = optimize.minimize(
        lambda p: -stats.genpareto.logpdf(excess, p[0], scale=p[1:, None]).sum(), [0.15, 1, 4, 9]
    )
    np.testing.assert_allclose([shapes[0], *scales], best.x, rtol=1e-3)
    assert np.ptp(shapes) == 0


def test_gpd_margins_there_and_back():
    x, margins = _standardise(RAIN, gp.GPD(0.8))
    np.testing.assert_allclose(margins.shape, SHAPES, atol=0.15)
    assert all(stats.kstest(1 / column, "uniform").pvalue > 0.5 for column in x.T)
    tail = x > 5.1
    np.testing.assert_allclose(margins.from_pareto(x)[tail], RAIN[tail], rtol=1e-9)
    np.testing.assert_allclose(margins.to_pareto(RAIN), x, rtol=0.02)
    assert margins.to_pareto([1e9] * 4)[0] == np.inf


def test_the_tail_of_rounded_values():
    law = stats.expon(scale=2)
    values = law.ppf((np.arange(20_000)[:, None] + [0.3, 0.7]) / 20_000).round()
    margins = _standardise(values, "gpd")[1]
    assert margins.quantiles[-1].tolist() == [6.5, 6.5]
    np.testing.assert_allclose(1 / margins.to_pareto([14, 14]), law.sf(14), rtol=0.1)


def test_rounding_is_measured_on_the_log_scale():
    x = stats.expon.ppf(np.arange(1, 20_000) / 20_000)  # its own log Pareto value
    values = np.c_[x, (x * 5).round() / 5, np.maximum(x, 3)]
    found = standardise(from_array(values, [0, 1, 2]), "ranks").rounding
    assert found == pytest.approx([0, 0.2**2 / 12, 0], rel=0.05)


def test_a_tail_needs_values():
    with pytest.raises(ValueError, match=r"site 0 has 5 values above its 0\.95 quantile"):
        _standardise(RAIN[:100], "gpd")


def test_rows_with_gaps_are_selected_against_a_scaled_threshold():
    x = np.array(
        [[5, 5, 1, 1], [3, 3, np.nan, np.nan], [2, 2, np.nan, np.nan], [50, np.nan, np.nan, np.nan]]
    )
    selected = events.select(
        Store.around(np.log(x)), np.arange(4), np.arange(4)[None], Lp(1), np.log([10] * 4)
    )
    assert selected.row.tolist() == [0, 1]
    np.testing.assert_allclose(np.exp(selected.log_risk), [1.2, 1.2])


@pytest.mark.parametrize("run", [2, "2d"])
def test_declustering_keeps_peaks_and_respects_gaps_in_time(run):
    days = np.datetime64("2001-10-25") + np.array([0, 1, 2, 3, 4, 5, 6, 160, 161, 162])
    x = np.array([20, 1, 30, 1, 1, 15, 40, 12, 11, 1.0])[:, None] * [1, 0.1]
    selected = events.select(
        Store.around(np.log(x)), np.arange(2), np.arange(2)[None], Max(), np.log([10, 10])
    )
    assert events.decluster(selected, *clock(Times.of(days), 10, run, "")).row.tolist() == [2, 6, 7]
    assert events.decluster(selected, *clock(None, 10, 2, "")).row.tolist() == [2, 6]

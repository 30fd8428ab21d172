import numpy as np
import pandas as pd
import pytest

import gpu_pot as gp


@pytest.fixture
def files(tmp_path):
    times = pd.date_range("2001-01-01", periods=300, freq="h", name="time")
    values = np.random.default_rng(0).exponential(size=(300, 2)).round(1)
    frame = pd.DataFrame(values, times, ["a", "b"]).drop(times[100:103])
    frame.iloc[200, 0] = np.nan
    frame.to_csv(tmp_path / "rain.csv")
    (tmp_path / "sites.csv").write_text("site,x,y\na,0,0\nb,1,1\n")
    return frame, (tmp_path / "rain.csv", tmp_path / "sites.csv")


@pytest.mark.parametrize("statistic", ["sum", "mean", "max", "min"])
@pytest.mark.parametrize("span", ["6h", 6])
def test_sliding_periods_match_pandas_and_span_no_gap(files, statistic, span):
    frame, paths = files
    expected = frame.asfreq("h").rolling(6).agg(statistic).shift(-5).dropna(how="all")
    data = gp.read(*paths, aggregate=span, statistic=statistic, sliding=True)
    np.testing.assert_array_equal(data.times, expected.index)
    np.testing.assert_allclose(data.values, expected, rtol=1e-6, atol=1e-12)


def test_a_stated_unit_makes_a_sum_of_rates_an_amount(files):
    _, paths = files
    plain = gp.read(*paths, aggregate="6h", sliding=True)
    data = gp.read(*paths, aggregate="6h", sliding=True, unit="mm/day")
    assert data.value_unit == "mm"
    np.testing.assert_allclose(data.values, plain.values / 24)


def test_refusals(files):
    _, paths = files
    with pytest.raises(ValueError, match="--sliding applies to --aggregate"):
        gp.read(*paths, sliding=True)
    with pytest.raises(ValueError, match="no complete period of 400"):
        gp.read(*paths, aggregate=400, sliding=True)

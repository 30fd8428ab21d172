"""The compiled ranks, against SciPy's and against the array code."""

import numpy as np
import pytest
from scipy.stats import rankdata

from gpu_pot.data.margins import ranks
from gpu_pot.uncertainty import margin_errors


def _awkward_values(length):
    rng = np.random.default_rng(length)
    normal = rng.normal(size=(7, length))
    block = np.array(
        [
            normal[0],
            np.maximum(normal[1] - 1, 0).round(1) * np.where(normal[1] < -1, -1, 1),  # -0 and 0
            1 + 1e-15 * normal[2].round(1) + 1e300 * (normal[2] > 2),  # alike in the leading bits
            normal[3].round(1),
            np.exp(100 * normal[4]) * np.sign(normal[5]),
            np.sort(normal[6])[::-1].astype(np.float32),
        ]
    )
    block[3:, 2:][rng.random((3, length - 2)) < 0.2] = np.nan
    return block


@pytest.mark.parametrize("length", [2, 49, 5000])
def test_mean_ranks(length, monkeypatch):
    block = _awkward_values(length)
    count = np.count_nonzero(~np.isnan(block), axis=1)
    compiled = ranks.rank_transform(block, count)
    from_top = rankdata(-block, axis=1, nan_policy="omit")
    np.testing.assert_array_equal(compiled.logs, np.log((count[:, None] + 1) / from_top))
    monkeypatch.setattr(ranks, "compiled_host", lambda: None)
    for found, expected in zip(compiled, ranks.rank_transform(block, count), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("table", [None, np.arange(4 * 9 * 2.0).reshape(4, 9, 2)])
def test_sums_at_knots_need_no_compiler(table, order, monkeypatch):
    y = np.random.default_rng(0).exponential(size=(200, 4)).round(2).copy(order)
    y[::7, 1] = np.nan
    compiled = margin_errors._sum_at_knots(y, 2, 9, table)
    assert compiled.any()
    monkeypatch.setattr(margin_errors, "compiled_host", lambda: None)
    np.testing.assert_array_equal(compiled, margin_errors._sum_at_knots(y, 2, 9, table))

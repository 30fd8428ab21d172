import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_pot as gp
from tests import records
from tests.records import SITES, fit_to, rain


def test_the_map_has_each_sites_level():
    fit = records.fit()
    (cells,) = gp.report.plot_level_map(fit, Figure().subplots(), period=25).collections
    by_x_then_y = cells.get_array().T.ravel()
    np.testing.assert_allclose(by_x_then_y, fit.return_levels(25).value, rtol=1e-6)


@pytest.mark.parametrize("of", ["site", "mean"])
def test_a_curve_has_the_record_on_it(of):
    fit = records.fit()
    if of == "site":
        ax, series = gp.report.plot_levels(fit, Figure().subplots(), site="c"), rain().c
    else:
        ax, series = gp.report.plot_mean(fit, Figure().subplots()), rain().mean(axis=1)
    record, curve = (line.get_xydata() for line in ax.lines)
    assert record[record[:, 0].argmax()] == pytest.approx((40, series.max()), rel=0.03)
    assert np.interp(1, *curve.T) == pytest.approx(series.nlargest(40).min(), rel=0.05)


def test_the_report_opens_with_answers_and_keeps_names_as_text(tmp_path):
    name = "<script>alert(1)</script>"
    values = rain(10).rename(columns={"f": name})
    fit = gp.fit(values, SITES.replace({"f": name}), records.MODEL, margins="gpd")
    gp.report.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index("Return levels") < page.index("The area mean") < page.index("Estimates")
    assert "<script>" not in page
    assert "Not available" not in page


def test_a_report_without_years_says_what_to_give(tmp_path):
    gp.report.write_report(fit_to(rain(10).to_numpy()), tmp_path / "page.html")
    assert "steps_per_year" in (tmp_path / "page.html").read_text()

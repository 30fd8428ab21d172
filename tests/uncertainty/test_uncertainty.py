"""Quick forms of the calibration study. bench/coverage.py has the full one."""

import numpy as np
import pytest
from scipy import integrate, stats

import gpu_pot as gp
from gpu_pot.uncertainty.chi_square import weighted_chi_square_tail
from tests.truth import grid

SITES = grid(3, side=10)
TRUE = gp.BrownResnick(gp.Power(8, 1))
ANISOTROPIC = gp.BrownResnick(gp.Anisotropic(gp.Power()))
PARETO = {"threshold": 1, "margins": "pareto"}


def _fit(x, model=None, method="score", **options):
    return gp.fit(x, SITES, model, method, **PARETO, **options)


@pytest.mark.extended
def test_intervals_cover_and_the_test_holds_its_level():
    covered, p_values = [], []
    for seed in range(150):
        x = gp.simulate(TRUE, SITES, 300, seed=seed)
        simple = _fit(x)
        covered.append([low < TRUE.params[k] < high for k, (low, high) in simple.confint().items()])
        p_values.append(gp.ratio_test(simple, _fit(x, ANISOTROPIC)).p_value)
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.945) < 0.05)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("method", ["spectral", "score", "composite"])
def test_blocks_undo_repeated_rows(method):
    x = gp.simulate(TRUE, SITES, 80, "max")
    once, repeated = _fit(x, method=method), np.repeat(x, 4, axis=0)
    for block in (4, np.repeat([f"storm {i}" for i in range(80)], 4)):
        assert _fit(repeated, method=method, block=block).stderr == pytest.approx(
            once.stderr, rel=0.02
        )
    assert _fit(repeated, method=method).stderr["shape"] == pytest.approx(
        once.stderr["shape"] / 2, rel=0.03
    )


@pytest.mark.parametrize("method", ["spectral", "score", "censored"])
def test_the_jackknife_is_that_of_whole_refits(method):
    x = gp.simulate(TRUE, SITES, 200, "max")
    found = _fit(x, method=method, stderr="jackknife", jackknife_blocks=5)
    shapes = [
        _fit(np.delete(x, slice(i, i + 40), 0), method=method).params["shape"]
        for i in range(0, 200, 40)
    ]
    assert found.stderr["shape"] == pytest.approx(2 * np.std(shapes), rel=0.04)
    assert "jackknife, over 5 parts" in str(found)


def test_replicates_are_averaged():
    x = gp.simulate(TRUE, SITES, 60, "max")
    one, many = (_fit(x, method="censored", points=100, replicates=n) for n in (1, 12))
    exact = _fit(x, method="censored", points=20_000)
    assert 0.12 < many.mc_error["shape"] / one.mc_error["shape"] < 0.6
    assert abs(many.params["shape"] - exact.params["shape"]) < 5 * many.mc_error["shape"]


def test_no_standard_errors_on_request():
    found = _fit(gp.simulate(TRUE, SITES, 60), stderr=None)
    assert np.isnan(list(found.stderr.values())).all()
    assert "not asked for" in str(found)


@pytest.mark.parametrize("method", ["spectral", "score", "censored"])
def test_anisotropy_is_detected_and_preferred(method):
    x = gp.simulate(ANISOTROPIC.replace(scale=8, shape=1, angle=0.5, ratio=2), SITES, 300, "max")
    simple, full = _fit(x, method=method), _fit(x, ANISOTROPIC, method)
    test = gp.ratio_test(simple, full)
    assert (test.tested, test.df) == (("angle", "ratio"), 2)
    assert test.p_value < 1e-3
    assert test.statistic == pytest.approx(2 * (simple.objective - full.objective), abs=0.5)
    assert full.information_criterion < simple.information_criterion


def test_a_true_likelihood_gives_chi_squares_and_aic():
    x = gp.simulate(TRUE, SITES, 4000)
    simple, full = _fit(x, method="spectral", fixed={"shape": 1}), _fit(x, method="spectral")
    test = gp.ratio_test(simple, full)
    assert test.weights == pytest.approx([1], abs=0.1)
    assert test.p_value == pytest.approx(stats.f.sf(test.statistic / test.weights[0], 1, 3998))
    assert full.information_criterion - 2 * full.objective == pytest.approx(4, abs=0.3)


def test_a_nugget_of_zero_is_a_fair_result():
    nugget, p_values = gp.BrownResnick(gp.Nugget(gp.Power())), []
    for seed in range(30):
        x = gp.simulate(TRUE, SITES, 200, seed=seed)
        p_values.append(
            gp.ratio_test(_fit(x, method="spectral"), _fit(x, nugget, "spectral")).p_value
        )
    assert 7 < np.sum(np.array(p_values) > 0.5) < 23
    assert np.sum(np.array(p_values) < 0.05) < 6


@pytest.mark.parametrize("method", ["spectral", "score"])
@pytest.mark.parametrize(
    "variogram",
    [gp.Power(), gp.Custom(lambda h, a, b: (h / a) ** b, a=30, b=1, bounds={"b": (0, 2)})],
    ids=["power", "custom"],
)
def test_a_nugget_reaches_its_bound(variogram, method):
    sites = np.random.default_rng(0).uniform(0, 100, (8, 2))
    x = gp.simulate(TRUE.replace(scale=40), sites, 400, seed=11)
    without, found = (
        gp.fit(x, sites, gp.BrownResnick(v), method, **PARETO)
        for v in (variogram, gp.Nugget(variogram))
    )
    assert (found.converged, found.params["nugget"] < 1e-6) == (True, True)
    assert found.objective == pytest.approx(without.objective, abs=1e-3)


def test_a_bound_that_is_not_the_null_value_is_no_evidence_for_it():
    nugget, sites = (
        gp.BrownResnick(gp.Nugget(gp.Power())),
        np.random.default_rng(0).uniform(0, 100, (8, 2)),
    )
    x = gp.simulate(TRUE.replace(scale=40), sites, 400, seed=11)
    simple, full = (
        gp.fit(x, sites, nugget, "score", fixed=f, **PARETO) for f in ({"nugget": 0.2}, None)
    )
    with pytest.raises(ValueError, match="nugget on a bound"):
        gp.ratio_test(simple, full)
    assert full.stability([1]).converged[0]


def test_the_criterion_follows_blocks_and_the_jackknife():
    x = np.repeat(gp.simulate(TRUE, SITES, 100), 5, axis=0)
    plain, blocks, jackknife = (
        fit.information_criterion - 2 * fit.objective
        for options in ({}, {"block": 5}, {"stderr": "jackknife", "jackknife_blocks": 100})
        for fit in [_fit(x, method="spectral", **options)]
    )
    assert [blocks, jackknife] == pytest.approx([5 * plain] * 2, rel=0.05)


def test_the_peaks_of_one_storm_in_different_groups_are_one_block():
    x = gp.simulate(TRUE, SITES, 200, "max")
    rows = np.repeat(x, 8, axis=0) * np.random.default_rng(0).uniform(0.999, 1, (1600, 9))
    rows[np.arange(1600) % 8 > 4] = 0.1
    found = _fit(rows, method="composite", decluster=2)
    assert found.stderr == pytest.approx(_fit(x, method="composite").stderr, rel=0.03)


def test_a_power_within_the_bridging_family():
    """The ratio statistic over its weight must be the Wald statistic of growth - shape."""
    sites = np.random.default_rng(0).uniform(0, 100, (8, 2))
    x = gp.simulate(gp.BrownResnick(gp.Power(40, 1.5)), sites, 20_000, seed=1)
    simple, full = (
        gp.fit(x, sites, gp.BrownResnick(v), "score", **PARETO)
        for v in (gp.Power(), gp.SchlatherMoreva())
    )
    test, contrast = gp.ratio_test(simple, full), np.array([0, -1, 1])
    wald = (contrast @ list(full.params.values())) ** 2 / (contrast @ full.covariance @ contrast)
    assert test.statistic / test.weights[0] == pytest.approx(wald, rel=0.03)


def test_fits_that_cannot_be_compared():
    x = gp.simulate(TRUE, SITES, 100)
    simple, full = _fit(x), _fit(x, ANISOTROPIC)
    with pytest.raises(ValueError, match="special case"):
        gp.ratio_test(full, simple)
    with pytest.raises(ValueError, match="special case"):
        gp.ratio_test(
            simple, _fit(x, gp.BrownResnick(gp.Anisotropic(gp.Stable(sill=9))), fixed="sill")
        )
    for other in (_fit(x, method="spectral"), _fit(gp.simulate(TRUE, SITES, 100, seed=1))):
        with pytest.raises(ValueError, match="same data"):
            gp.ratio_test(other, full)
    with pytest.raises(ValueError, match="special case"):
        gp.ratio_test(
            _fit(x, ANISOTROPIC, fixed={"angle": 0, "shape": 1}),
            _fit(x, ANISOTROPIC, fixed={"angle": 0.8}),
        )
    for errors in ({"block": 4}, {"stderr": "jackknife"}):
        with pytest.raises(ValueError, match="same block and stderr"):
            gp.ratio_test(_fit(x, **errors), full)

    def weights(factor):
        return lambda x, u: factor * x * -np.expm1(1 - np.sum(x / u))

    simple = _fit(x, weights=weights(1))
    assert gp.ratio_test(simple, _fit(x, ANISOTROPIC, weights=weights(1))).df == 2
    with pytest.raises(ValueError, match="same data"):
        gp.ratio_test(simple, _fit(x, ANISOTROPIC, weights=weights(2)))


@pytest.mark.parametrize("x", [0.5, 8, 300])
def test_the_tail_of_weighted_chi_squares(x):
    def by_angle(t):
        return np.exp(-x / (2 * (7 * np.cos(t) ** 2 + 0.3 * np.sin(t) ** 2)))

    exact = integrate.quad(by_angle, 0, np.pi, epsabs=0)[0] / np.pi
    assert weighted_chi_square_tail(x, np.array([7, 0.3])) == pytest.approx(exact, rel=1e-6)
    assert weighted_chi_square_tail(x, np.full(3, 2.0)) == pytest.approx(stats.chi2.sf(x / 2, 3))
    assert weighted_chi_square_tail(x, np.full(3, 2.0), 7) == pytest.approx(stats.f.sf(x / 6, 3, 7))


def test_stability_is_a_fit_at_each_threshold():
    x = gp.simulate(TRUE, SITES, 200)
    table = _fit(x).stability([1, 3, 1000])
    direct = gp.fit(x, SITES, method="score", threshold=3, margins="pareto")
    assert table.threshold.tolist() == [1, 3]
    assert table.n_events.tolist() == [200, direct.n_events]
    assert table["shape"][1] == pytest.approx(direct.params["shape"], rel=1e-3)
    assert table["shape_stderr"][1] == pytest.approx(direct.stderr["shape"], rel=0.02)


def test_the_angle_does_not_jump_between_thresholds():
    x = gp.simulate(ANISOTROPIC.replace(scale=8, shape=1, angle=1.63, ratio=2), SITES, 2000)
    found = _fit(x, ANISOTROPIC)
    angles = found.stability([1, 2, 3, 4, 6, 9]).angle
    assert angles.abs().min() < np.pi / 2 < angles.abs().max()
    assert np.ptp(angles) < 0.3


def test_the_exceedance_table():
    x = gp.simulate(TRUE, SITES, 3000, "max")
    table = _fit(x, method="composite", group_size=2).exceedance_table()
    assert table.pairs.sum() == 36
    exact = 2 * stats.norm.sf(np.sqrt(table.distance / 16))
    np.testing.assert_allclose(table[["empirical", "fitted"]].T, [exact, exact], atol=0.03)
    np.testing.assert_allclose(table.fitted_coefficient, 2 - table.fitted)

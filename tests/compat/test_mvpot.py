"""Against what mvPot 0.1.7 returned, apart from its known faults."""

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot import compat
from tests.truth import equicorrelated, reference

LOC = [[1, 1], [2, 1], [1, 2], [2, 2]]
OBS = [[30, 2, 3, 4], [3, 25, 40, 1], [2, 3, 1, 50]]


def linear(h):
    return np.linalg.norm(h) / 2


def weight(x, u):
    return x * -np.expm1(1 - x.sum() / u)


def weight_slope(x, u):
    return 1 + (x / u - 1) * np.exp(1 - x.sum() / u)


@pytest.mark.parametrize("case", reference("objectives"), ids=lambda case: case["name"])
def test_reference_values(case):
    v, peer, right, loc = case["variogram"], case["mvpot"], case["expected"], case["sites"]
    vario = gp.Anisotropic(gp.Power(v["scale"], v["shape"]), v["angle"], v["ratio"])
    assert compat.spectralLikelihood(case["sum_events"], loc, vario) == pytest.approx(
        peer["spectralLikelihood"]
    )
    score = compat.scoreEstimation(
        case["sum_events"], loc, vario, weight, weight_slope, u=case["sum_threshold"]
    )
    assert score == pytest.approx(right["gradient_score"])
    assert (score == pytest.approx(peer["scoreEstimation"])) == (
        case["name"] != "site at the origin"
    )

    obs, u = np.array(case["max_events"]), np.full(len(loc), case["max_threshold"])
    found = compat.censoredLikelihoodBR(obs, loc, vario, u, 4999)
    assert found == pytest.approx(
        right["censored_nll"] - (len(obs) + np.sum(obs > u)) * np.log(u[0]), abs=5e-3
    )
    assert (abs(found - peer["censoredLikelihoodBR"]) < 5e-3) == (
        "one censored" not in case["name"]
    )
    assert found.ExponentMeasure == pytest.approx(
        peer["censoredLikelihoodBR_exponent_measure"], rel=1e-4
    )
    found = compat.censoredLikelihoodXS(obs, loc, lambda h: np.exp(-vario(h)), 3, u, 4999)
    assert found == pytest.approx(peer["censoredLikelihoodXS"], abs=5e-3)


def test_counting_terms_have_the_right_sign():
    found = compat.censoredLikelihoodBR(
        OBS, LOC, linear, 10, likelihood=["mgp", "poisson", "binom"], ntot=50
    )
    measure = 0.1882809
    # mvPot gave 15.88530, 11.48072 and 11.09052.
    right = [15.88530, 11.48072 + 2 * 50 * measure, 11.09052 - 2 * 47 * np.log1p(-measure)]
    np.testing.assert_allclose(found, right, atol=2e-3)
    assert found["poisson"] == found[1]
    assert compat.censoredLikelihood(OBS, LOC, linear, 10) == found["mgp"]


def test_the_exponent_measure_is_of_all_the_sites_despite_gaps():
    for rows in ([0], [0, 1, 2]):
        obs = np.array(OBS, dtype=float)
        obs[rows, 2] = np.nan
        found = compat.censoredLikelihoodBR(obs, LOC, linear, 10)
        assert found.ExponentMeasure == pytest.approx(0.1882809, rel=1e-4)


def test_extremal_t_options():
    def exponential(h):
        return np.exp(-linear(h))

    assert compat.censoredLikelihoodXS(OBS, LOC, exponential, 3, [10, 12, 15, 20]) == pytest.approx(
        25.94373, abs=1e-3
    )
    assert compat.censoredLikelihoodXS(OBS, LOC, exponential, 3, 10, std=True) == pytest.approx(
        11.44148, abs=1e-3
    )
    negative = compat.censoredLikelihoodXS(OBS, LOC, lambda h: -0.2 if any(h) else 1, 3, 10)
    assert negative == pytest.approx(26.26543, abs=1e-3)


def test_probabilities():
    rule = compat.genVecQMC(500, 5)
    assert (rule["primeP"], rule["genVec"].shape, rule["genVec"][0]) == (499, (5,), 1 / 499)
    arguments = rule["primeP"], np.zeros(5), equicorrelated(5, 0.5)
    for found in (
        compat.mvtNormQuasiMonteCarlo(*arguments, rule["genVec"]),
        compat.mvTProbQuasiMonteCarlo(*arguments, 4, rule["genVec"]),
    ):
        assert abs(found["estimate"] - 1 / 6) < 2 * found["error"] < 1e-3


def test_simulation():
    sums = np.sum(compat.simulPareto(4000, LOC, linear, seed=0), axis=1)
    assert (sums.min(), np.median(sums)) == pytest.approx((4, 8), rel=0.05)
    assert np.mean(
        1 / np.array(compat.simulBrownResnick(4000, LOC, linear, seed=0))
    ) == pytest.approx(1, rel=0.05)
    sigma = equicorrelated(3, 0.5)
    signed = compat.rExtremalStudentParetoProcess(40_000, sigma, 2, trunc=False, seed=0)
    assert (np.median(signed.max(axis=1)), np.mean(signed < 0)) == pytest.approx(
        (2, 0.1662), rel=0.04
    )
    loc, exponential = LOC[:3], lambda h: np.exp(-linear(h))
    assert compat.censoredLikelihoodXS(signed[:30], loc, exponential, 2, 1) == (
        compat.censoredLikelihoodXS(np.maximum(signed[:30], 0.5), loc, exponential, 2, 1)
    )
    unit = compat.rExtremalStudentParetoProcess(40_000, sigma, 2, normalize=True, seed=0)
    assert (unit.min(), np.mean(unit > 5)) == pytest.approx((0, 0.2), abs=0.005)

"""Every dependence model's gradient, alone and inside each wrapper, against finite differences."""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot import registry
from gpu_pot.backends import get_backend
from gpu_pot.dependence.lags import SemivariogramMatrices
from gpu_pot.dependence.parameters import Distance, Parameter
from gpu_pot.dependence.variogram import Variogram
from gpu_pot.dependence.wrappers import Wrapper
from tests.truth import grid


@dataclass(frozen=True)
class ByLag(Variogram):
    """Its `scale` divides only part of the lag, and it is not isotropic."""

    scale: float | None = None
    northward: float | None = None

    own_parameters: ClassVar = {"scale": Distance(), "northward": Parameter()}
    stationary = True

    def evaluate(self, pairs):
        east, north = pairs.lags[:2]
        return pairs.xp.sqrt((east / self.scale) ** 2 + self.northward * north**2)


@dataclass(frozen=True)
class BySite(Variogram):
    """The distance after the x axis is stretched more and more."""

    scale: float | None = None
    stretch: float | None = None

    own_parameters: ClassVar = {"scale": Distance(), "stretch": Parameter()}

    def evaluate(self, pairs):
        ends = [pairs.xp.exp(self.stretch * end[0]) for end in (pairs.first, pairs.second)]
        return pairs.xp.hypot(ends[0] - ends[1], pairs.distances) / self.scale


class Squashed(gp.Power):
    """It inherits from a class whose own gradient is wrong for this formula."""

    def evaluate(self, pairs):
        return pairs.xp.log1p(super().evaluate(pairs)) + pairs.lags[0] ** 2 / 90


MODELS = [
    gp.Power(5, 1.1),
    gp.Stable(5, 1.4, 3),
    gp.Matern(4, 0.8, 3),
    gp.SchlatherMoreva(4, 1.3, -0.5),
    gp.Custom(lambda h, scale, a: a * h / (scale + a * h), scale=6, a=0.7),
    ByLag(4, 0.2),
    BySite(6, 0.2),
    Squashed(5, 1.1),
]
WRAPPERS = {
    "alone": lambda inner: inner,
    "anisotropic": lambda inner: gp.Anisotropic(inner, 0.4, 1.6),
    "nugget": lambda inner: gp.Nugget(inner, 0.1),
    "nugget outside": lambda inner: gp.Nugget(gp.Anisotropic(inner, -1, 0.7), 0.1),
    "nugget inside": lambda inner: gp.Anisotropic(gp.Nugget(inner, 0.1), 2, 1.3),
}
SCATTERED = np.random.default_rng(0).uniform(0, 10, (7, 3))
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
each_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def direct_matrix(variogram, sites):
    return variogram.between(sites[:, None], sites[None])


def test_no_built_in_model_is_left_out():
    built_in = set(filter(registry.is_built_in, registry.members(Variogram)))
    tried = itertools.product(WRAPPERS.values(), MODELS)
    assert built_in <= {type(wrap(model)) for wrap, model in tried}
    assert {kind for kind in built_in if issubclass(kind, Wrapper)} == {gp.Anisotropic, gp.Nugget}


@each_model
@each_wrapper
@pytest.mark.parametrize("sites", [SCATTERED, grid(8, side=7)], ids=["scattered", "grid"])
def test_matrices_and_their_derivatives(model, wrap, sites):
    variogram = wrap(model)
    matrices = SemivariogramMatrices(get_backend("numpy"), variogram, sites)
    np.testing.assert_allclose(matrices.at(variogram)[0], direct_matrix(variogram, sites), 1e-10)

    names = list(variogram.params)[::-1]
    for name, derivative in zip(names, matrices.derivatives(variogram, names), strict=True):
        after, before = (
            direct_matrix(variogram.replace(**{name: variogram.params[name] + step}), sites)
            for step in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(derivative[0], (after - before) / 2e-6, rtol=1e-5, atol=1e-6)


def test_the_derivative_on_a_closed_bound():
    variogram = gp.Stable(5, 2, 3)
    matrices = SemivariogramMatrices(get_backend("numpy"), variogram, np.array([[0.0], [2.0]]))
    power = (2 / 5) ** 2
    exact = 3 * np.exp(-power) * power * np.log(2 / 5)
    assert next(matrices.derivatives(variogram, ["shape"]))[0, 0, 1] == pytest.approx(exact, 1e-5)


def test_anisotropy_moves_the_sites_of_a_variogram_that_sees_them():
    turn = np.array([[np.cos(0.4), -np.sin(0.4)], [2 * np.sin(0.4), 2 * np.cos(0.4)]])
    sites = SCATTERED[:, :2]
    np.testing.assert_allclose(
        direct_matrix(gp.Anisotropic(BySite(6, 0.2), 0.4, 2), sites),
        direct_matrix(BySite(6, 0.2), sites @ turn.T),
    )


@each_model
@each_wrapper
def test_the_reported_form_is_the_same_model(model, wrap):
    variogram, sites = wrap(model), SCATTERED[:, :2]
    np.testing.assert_allclose(
        direct_matrix(variogram.canonical(), sites), direct_matrix(variogram, sites)
    )


@pytest.mark.parametrize("model", [ByLag(4, 0.2), BySite(6, 0.2)], ids=repr)
def test_mirrored_sites_share_integrals_only_where_that_is_true(model):
    sites, process = grid(3, 2, side=8), gp.BrownResnick(model)
    x = gp.simulate(process, sites, 10, "max")
    symmetric = gp.censored_nll(x, sites, process, 1, points=4093)
    unequal = 1 + 1e-9 * np.arange(6)  # so that no site mirrors another
    assert symmetric == pytest.approx(gp.censored_nll(x, sites, process, unequal, 4093), abs=2e-3)


@pytest.mark.parametrize(
    ("model", "claim"), [(BySite(6, 0.2), "stationary"), (ByLag(4, 0.2), "isotropic")], ids=repr
)
def test_a_false_claim_is_an_error(model, claim):
    boastful = type("Boastful", (type(model),), {claim: True})(**model.params)
    with pytest.raises(ValueError, match=f"{claim} = True"):
        gp.simulate(gp.BrownResnick(boastful), grid(2), 1)


def test_a_lag_does_not_determine_a_variogram_that_sees_the_sites():
    with pytest.raises(ValueError, match="not declared stationary"):
        gp.BrownResnick(BySite(6, 0.2)).conditional_exceedance([1.0])


def test_a_formula_that_is_not_symmetric_is_refused():
    class Lopsided(BySite):
        def evaluate(self, pairs):
            return pairs.distances / self.scale * pairs.xp.exp(self.stretch * pairs.first[0] / 9)

    x = gp.simulate(gp.BrownResnick(gp.Power(5, 1)), SCATTERED, 50)
    with pytest.raises(ValueError, match="not symmetric"):
        gp.fit(x, SCATTERED, gp.BrownResnick(Lopsided()), "score", threshold=1, margins="pareto")


def test_a_class_that_is_no_dataclass_is_refused():
    class Plain(Variogram):
        own_parameters: ClassVar = {"scale": Distance()}

        def evaluate(self, pairs):
            return pairs.distances

    with pytest.raises(ValueError, match=r"Plain must be decorated with @dataclass"):
        gp.BrownResnick(Plain())

"""The slips of a newcomer's own class, each of which gets a clear error and no wrong result."""

from dataclasses import dataclass, make_dataclass

import numpy as np
import pytest

import gpu_pot as gp
from examples.increments_estimator import Increments
from gpu_pot.extend import Distance, Risk, Smoothness, Variogram
from tests.truth import grid

SITES = grid(4, side=12) - 5
X = gp.simulate(gp.BrownResnick(gp.Power(8, 1)), SITES, 80, "max")
PARETO = {"threshold": 1, "margins": "pareto"}


def power(self, pairs):
    return (pairs.distances / self.scale) ** self.shape


def mine(evaluate=power, **members):
    members.setdefault("own_parameters", {"scale": Distance(), "shape": Smoothness(0, 2)})
    fields = [("scale", float, None), ("shape", float, None), ("width", float, 20)]
    namespace = {"evaluate": evaluate, **members}
    return make_dataclass("Mine", fields, bases=(Variogram,), namespace=namespace, frozen=True)


def gradient_without_the_shape(self, pairs, names):
    g = power(self, pairs)
    exact = {"scale": -g / self.scale, "shape": g * np.log(pairs.distances / self.scale)}
    return (exact[name] for name in names)


def in_place(self, pairs):
    first = pairs.first
    first /= self.scale
    return power(self, pairs)


SLIPS = {
    "in scale does not match differences": {"gradient": gradient_without_the_shape},
    "is not symmetric": {"evaluate": lambda s, p: power(s, p) * np.exp(p.first[0] / 500)},
    "one value for each pair": {"evaluate": lambda s, p: power(s, p).mean()},
    "along the first axis": {"evaluate": lambda s, p: np.linalg.norm(p.lags, axis=-1)},
    "finite, and not negative": {"evaluate": lambda s, p: power(s, p) - 1},
    "in place": {"evaluate": in_place},
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_faulty_formula_is_refused_by_every_way_in(message):
    model = gp.BrownResnick(mine(**SLIPS[message])(8, 1))
    for call in (
        lambda: gp.fit(X, SITES, model, "composite", **PARETO),
        lambda: gp.simulate(model, SITES, 1),
        lambda: gp.simulate(model, SITES, 1, neighbors=3),
        lambda: gp.exponent_measure(1, SITES, model),
        lambda: gp.spectral_nll(X, SITES, model),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"scale": Distance()}, "no value for shape: list each parameter in own_parameters"),
        ({"scael": Distance()}, "own_parameters must map .* has 'scael'"),
        ({"scale": Distance}, "own_parameters must map"),
        ({"scale": (0, 2)}, "own_parameters must map"),
    ],
)
def test_faulty_definitions(definitions, message):
    with pytest.raises(ValueError, match=message):
        gp.fit(X, SITES, gp.BrownResnick(mine(own_parameters=definitions)()), **PARETO)


def test_pairs_that_fit_an_invalid_variogram_have_not_converged():
    def boosted(self, pairs):
        return power(self, pairs) * (1 + 8 * ((pairs.first[0] > 0) & (pairs.second[0] > 0)))

    with pytest.warns(gp.AccuracyWarning, match="variogram is not valid"):
        fit = gp.fit(X, SITES, gp.BrownResnick(mine(boosted)()), "composite", **PARETO)
    assert not fit.converged
    assert "Mine(width=20)" in str(fit)


@pytest.mark.parametrize("changed", range(0, 16, 5))
def test_a_change_at_any_one_site_stops_a_load(changed, tmp_path):
    moved = []

    def looked_up(self, pairs):
        there = [
            np.all(site == end.T, axis=-1) for end in (pairs.first, pairs.second) for site in moved
        ]
        return power(self, pairs) + sum(there)

    gp.fit(X, SITES, gp.BrownResnick(mine(looked_up)()), "spectral", **PARETO).save(tmp_path / "f")
    moved.append(SITES[changed])
    with pytest.raises(ValueError, match="has changed"):
        gp.load(tmp_path / "f")


def log_sum(y):
    return np.log(np.nansum(np.exp(y), axis=1))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"log": lambda s, b, y: np.log(np.exp(y).sum(axis=1))}, "must skip NaN"),
        ({"log": lambda s, b, y: 2 * y[:, 0] - y[:, 1]}, "must not fall"),
        ({"log": lambda s, b, y: np.nanmax(y, axis=1)}, "is the max"),
        ({"log": lambda s, b, y: log_sum(y), "shares": lambda s, y: y * 0 + 1}, "do not match"),
    ],
)
def test_faulty_risks(members, message):
    x = X.copy()
    x[::3, 4] = np.nan
    with pytest.raises(ValueError, match=message):
        gp.fit(x, SITES, risk=type("MyRisk", (Risk,), members)(), **PARETO)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"groups": lambda s, sites: np.triu_indices(len(sites), 1)}, "row of distinct sites"),
        ({"groups": lambda s, sites: [[1, len(sites)]]}, "positions, from 0"),
        ({"losses": lambda s, m, events, g: events.log_risk * np.nan}, "losses of .* not finite"),
        ({"losses": lambda s, m, events, g: events.y.fill(0)}, "read-only"),
    ],
)
def test_faulty_estimators(members, message):
    method = dataclass(frozen=True)(type("Slip", (Increments,), members))()
    with pytest.raises(ValueError, match=message):
        gp.fit(X, SITES, method=method, **PARETO)


@pytest.mark.parametrize(
    "options", [{"model": gp.BrownResnick}, {"method": Increments}, {"risk": gp.Lp}], ids=str
)
def test_a_class_in_the_place_of_an_object(options):
    with pytest.raises(ValueError, match="with its brackets"):
        gp.fit(X, SITES, **options)

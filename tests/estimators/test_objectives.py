import itertools

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.data.events import select
from gpu_pot.data.store import Store
from gpu_pot.estimators.censored.estimator import Censored, Composite
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.spectral import Spectral
from gpu_pot.probability.neighbours import conditioning_sets, max_min_order
from gpu_pot.processes.risks import Max
from tests.truth import grid, reference

CASES = reference("objectives")
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
SITES = np.random.default_rng(0).uniform(0, 10, (9, 2))
MODEL = gp.BrownResnick(gp.Nugget(gp.Anisotropic(gp.Power(5, 1.1), 0.4, 1.6), 0.05))
T_MODEL = gp.ExtremalT(gp.Stable(9, 1.2, 2), 2.5)


def variogram_of(case):
    v = case["variogram"]
    return gp.Anisotropic(gp.Power(v["scale"], v["shape"]), v["angle"], v["ratio"])


def gappy(n, risk, model=MODEL, share=0.3):
    x = np.maximum(gp.simulate(model, SITES, n, risk), 1e-6)
    x[(np.random.default_rng(1).random(x.shape) < share) & (np.arange(n) > 3)[:, None]] = np.nan
    return x


@each_case
def test_reference_values(case, backend):
    model, sites, right = gp.BrownResnick(variogram_of(case)), case["sites"], case["expected"]
    by_sum, by_max = (case["sum_events"], sites, model), (case["max_events"], sites, model)
    assert gp.spectral_nll(*by_sum, backend=backend) == pytest.approx(
        right["spectral_nll"], rel=1e-11
    )
    score = gp.gradient_score(*by_sum, case["sum_threshold"], backend=backend)
    assert score == pytest.approx(right["gradient_score"], rel=1e-11)
    censored = gp.censored_nll(*by_max, case["max_threshold"], backend=backend)
    assert censored == pytest.approx(right["censored_nll"], abs=2e-3)
    measure = gp.exponent_measure(case["max_threshold"], sites, model, backend=backend)
    assert measure == pytest.approx(right["exponent_measure"], rel=5e-5)


@each_case
def test_extremal_t_meets_mvpot(case):
    model, peer = gp.ExtremalT(variogram_of(case), 3), case["mvpot"]
    found = gp.censored_nll(case["max_events"], case["sites"], model, case["max_threshold"])
    assert found == pytest.approx(peer["censoredLikelihoodXS"], abs=2e-3)
    measure = gp.exponent_measure(case["max_threshold"], case["sites"], model)
    assert measure == pytest.approx(peer["censoredLikelihoodXS_exponent_measure"], rel=5e-5)


@pytest.mark.parametrize("model", [gp.BrownResnick(gp.Power(5, 1)), T_MODEL], ids=["BR", "t"])
def test_the_censored_density_integrates_to_one(model):
    u = np.array([2.0, 3.0])

    def density(*x):
        return np.exp(
            -gp.censored_nll([x], SITES[:2], model, u, points=4093, shifts=1, precision="float64")
        )

    nodes, weights = np.polynomial.legendre.leggauss(14)
    v, weights = (nodes + 1) / 2, weights / 2
    x, dx = u[:, None] / v**3, 3 * u[:, None] / v**4 * weights
    one = sum(density(a, 1) * da + density(1, b) * db for a, b, da, db in zip(*x, *dx, strict=True))

    def ray(t):  # with both above, the density falls as the cube along each ray
        far = 10 * np.exp([max(-t, 0), max(t, 0)])
        return density(*far) * far.prod() / np.max(u / far)

    both = integrate.quad(ray, -40, 40, points=[0, np.log(1.5)], epsrel=1e-4)[0]
    assert one + both == pytest.approx(1, abs=2e-3)


def test_gaps_mean_the_model_on_the_observed_sites(cpu):
    def row_by_row(function, x, scaled, **options):
        total = []
        for row in x:
            seen = ~np.isnan(row)
            level = [scaled(seen)] if scaled else []
            if (
                not level
                or (np.max if function is gp.censored_nll else np.sum)(row[seen]) > level[0]
            ):
                total.append(
                    function(row[seen], SITES[seen], MODEL, *level, **options, backend="native")
                )
        return total

    x = gappy(25, "sum")
    assert gp.spectral_nll(x, SITES, MODEL, backend=cpu) == pytest.approx(
        sum(row_by_row(gp.spectral_nll, x, None)), rel=1e-11
    )
    for weights in ("w1", "w2"):
        scores = row_by_row(gp.gradient_score, x, lambda seen: 1.2 * seen.mean(), weights=weights)
        assert 5 < len(scores) < 25
        assert gp.gradient_score(
            x, SITES, MODEL, 1.2, weights=weights, backend=cpu
        ) == pytest.approx(np.mean(scores), rel=1e-10)
    x = gappy(10, "max")
    parts = row_by_row(gp.censored_nll, x, lambda seen: 1, points=4093)
    assert gp.censored_nll(x, SITES, MODEL, 1, points=1021, backend=cpu) == pytest.approx(
        sum(parts), abs=3e-3
    )


@pytest.mark.parametrize("weights", ["w1", "w2"])
@pytest.mark.parametrize(
    "risk", [gp.Lp(20), gp.Lp(0.114), "min", gp.WeightedSum(np.arange(9.0))], ids=str
)
def test_the_score_against_differences_of_the_intensity(risk, weights):
    u = np.linspace(1, 2, 9)
    x = gp.simulate(MODEL, SITES, 1, risk, intensity=1.7)[0] * u

    def r(z):
        return (
            z.min()
            if risk == "min"
            else z @ risk.weights
            if hasattr(risk, "weights")
            else np.sum(z**risk.p) ** (1 / risk.p)
        )

    def w(z, u):
        damping = 1 if weights == "w1" else 1 - np.exp(-3 * z * r(np.ones(9)) / u)
        return z * (1 - np.exp(1 - r(z / u))) * damping

    total, centre = 0, -gp.spectral_nll(x, SITES, MODEL)
    for i, step in enumerate(1e-4 * np.diag(x)):
        after, before = (-gp.spectral_nll(z, SITES, MODEL) for z in (x + step, x - step))
        slope, bend = (after - before) / (2 * step[i]), (after - 2 * centre + before) / step[i] ** 2
        rate = (w(x + step, u) - w(x - step, u))[i] / (2 * step[i])
        total += 2 * w(x, u)[i] * rate * slope + w(x, u)[i] ** 2 * (bend + slope**2 / 2)
    assert gp.gradient_score(x, SITES, MODEL, u, risk, weights) == pytest.approx(total, rel=1e-4)
    assert gp.gradient_score(x, SITES, MODEL, u, r, w) == pytest.approx(total, rel=1e-4)


METHODS = [
    (Spectral(), MODEL),
    (Score(), MODEL),
    (Score(weights="w2"), gp.BrownResnick(gp.Anisotropic(gp.Matern(4, 0.8, 3), 1, 0.7))),
    (Spectral(neighbors=3), MODEL),
    (Score(weights="w2", neighbors=4), gp.BrownResnick(gp.SchlatherMoreva(4, 1.3, -0.5))),
    (
        Score(neighbors=1),
        gp.BrownResnick(gp.Anisotropic(gp.Custom(lambda h, a: h**a, a=0.7), 1, 2)),
    ),
    (Censored(), MODEL),
    (Censored(), T_MODEL),
    (Censored(likelihood="poisson"), MODEL),
    (Censored(likelihood="binomial"), MODEL),
]


@pytest.mark.parametrize(("method", "model"), METHODS, ids=lambda x: str(x)[:40])
def test_gradients_match_differences(method, model, cpu):
    risk = "max" if method.censors else "sum"
    x = gappy(12, risk, model) * 8
    events = given_events(x, SITES, risk, 10, keep_quiet=method.uses_quiet_rows(model))
    objective = method.objective(get_backend(cpu), events, model)
    if method.censors:
        objective.single_precision = False
        objective.renew_plan(model, 0, 60)
    evaluation = objective.evaluate(model, list(model.params))
    for slope, (name, value) in zip(evaluation.gradient, model.params.items(), strict=True):
        after, before = (
            objective.evaluate(model.replace(**{name: value + s})).total for s in (1e-6, -1e-6)
        )
        assert slope == pytest.approx(
            (after - before) / 2e-6, rel=1e-3 if name == "df" else 2e-6, abs=1e-6
        )


def test_poisson_and_binomial_forms():
    x = np.vstack([20 * gp.simulate(MODEL, SITES, 6, "max"), np.ones((44, 9))])
    measure, plain = gp.exponent_measure(20, SITES, MODEL), gp.censored_nll(x, SITES, MODEL, 20)
    shared = plain - 6 * np.log(measure)
    assert gp.censored_nll(x, SITES, MODEL, 20, likelihood="poisson") == pytest.approx(
        shared + 50 * measure, abs=2e-3
    )
    assert gp.censored_nll(x, SITES, MODEL, 20, likelihood="binomial") == pytest.approx(
        shared - 44 * np.log1p(-measure), abs=2e-3
    )


def test_vecchia_with_every_neighbour_is_exact():
    x = gappy(30, "sum")
    assert gp.spectral_nll(x, SITES, MODEL, neighbors=8) == pytest.approx(
        gp.spectral_nll(x, SITES, MODEL), rel=1e-11
    )
    exact = gp.gradient_score(x, SITES, MODEL, 1, weights="w2")
    assert gp.gradient_score(x, SITES, MODEL, 1, weights="w2", neighbors=30) == pytest.approx(
        exact, rel=1e-10
    )


def test_neighbours_against_a_direct_search():
    sites = np.random.default_rng(0).random((700, 2))
    order = max_min_order(sites)
    distance, sets = cdist(sites[order], sites[order]), conditioning_sets(sites, order, 5)
    for place in range(1, 700):
        assert distance[place:, :place].min(axis=1).argmax() == 0
        nearest = order[np.argsort(distance[place, :place])[:5]].tolist()
        assert sets[place - 1].tolist() == [
            order[place],
            *nearest,
            *[order[place]] * (5 - len(nearest)),
        ]


@pytest.mark.parametrize("size", [2, 3])
def test_a_composite_likelihood_sums_those_of_its_groups(size):
    x, u = gappy(40, "max", share=0.1), np.linspace(1, 2, 9)
    groups = np.array(list(itertools.combinations(range(9), size)))[::7]
    events = select(Store.around(np.log(x)), SITES, groups, Max(), np.log(u))
    objective = Censored().objective(get_backend("native"), events, MODEL)
    objective.single_precision = False
    names = list(MODEL.params)
    objective.use_points(2039, 1, 0)
    evaluation = objective.evaluate(MODEL, names)
    parts = [
        gp.censored_nll(x[np.isfinite(x[:, g]).sum(1) > 1][:, g], SITES[g], MODEL, u[g], 2039)
        for g in groups
    ]
    assert evaluation.total == pytest.approx(sum(parts), abs=2e-3)
    if size == 2:
        closed = Composite().objective(get_backend("native"), events, MODEL).evaluate(MODEL, names)
        np.testing.assert_allclose(
            [closed.total, *closed.gradient], [evaluation.total, *evaluation.gradient], rtol=1e-10
        )


def test_shortcuts_of_the_plan_keep_the_value():
    """Opposite sites share a term, and remote coordinates are left out."""
    sites, model = grid(6), gp.BrownResnick(gp.Power(6, 1.7))
    y = gp.simulate(model.replace(scale=25), sites, 12, "max", log=True)
    events, backend = given_events(y, sites, "max", 1, log=True), get_backend("native")
    short = Censored().objective(backend, events, model)
    plain = Censored().objective(backend, events, model, mirror=False)
    short.single_precision = plain.single_precision = False
    short.renew_plan(model, 0, 8000)
    plain.use_points(8191, 4, 1)
    assert (len(short.plan.table), len(plain.plan.table)) == (12 + 18, 12 + 36)
    assert short.plan.table["size"].mean() < 28
    assert short.evaluate(model).total == pytest.approx(plain.evaluate(model).total, abs=2e-3)


def test_rough_events_are_tilted(monkeypatch):
    """A lone peak is a far tail for a model of strong dependence."""
    sites, model, x = (
        grid(7),
        gp.BrownResnick(gp.Power(300, 0.2)),
        np.where(np.eye(49)[:6], 300, 0.5),
    )

    def estimates():
        return [gp.censored_nll(x, sites, model, 1, seed=seed) for seed in range(5)]

    monkeypatch.setattr("gpu_pot.estimators.given_events.DEFAULT_WORK", 0)
    tilted = estimates()
    monkeypatch.setattr("gpu_pot.estimators.censored.sampled.ROUGH", np.inf)
    plain = estimates()
    assert np.std(tilted) < np.std(plain) / 2
    assert np.mean(tilted) == pytest.approx(np.mean(plain), abs=3 * np.std(plain))


def test_float32_shows_no_bias_in_the_likelihood():
    sites, model = grid(7), gp.BrownResnick(gp.Power(50, 1))
    x = gp.simulate(model, sites, 40, "max")
    single, double = (
        [gp.censored_nll(x, sites, model, 1, 251, 2, seed, precision=p) for seed in range(6)]
        for p in ("float32", "float64")
    )
    assert single != double
    assert np.abs(np.subtract(single, double)).max() < 0.1 * np.std(double)


def test_two_sites_in_closed_form():
    model, sites = gp.BrownResnick(gp.Power(2, 1)), [0, 3]
    assert gp.exponent_measure(4, sites, model) == pytest.approx(
        2 * stats.norm.cdf(np.sqrt(0.75)) / 4
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.ones((3, 8))}, r"shape \(events, 9\)"),
        ({"x": np.r_[np.ones(13), 0, np.ones(4)].reshape(2, 9)}, "0 at row 1, site 4"),
        ({"threshold": 1e9}, "no exceedances"),
        ({"threshold": -1}, "threshold must be positive"),
        ({"threshold": None}, "threshold is needed"),
        ({"threshold": [1, 2]}, "one number or 9"),
        ({"sites": np.r_[SITES[:8], SITES[2:3]]}, "site 2 and site 8 are at the same place"),
        ({"sites": np.r_[SITES[:8], [[0, np.nan]]]}, "site 8 has a NaN"),
        ({"model": gp.BrownResnick(gp.Power(1))}, "needs a value for shape"),
        ({"model": gp.Power(1, 1)}, "model must be"),
        ({"model": gp.BrownResnick(gp.Custom(lambda h: h**3))}, "not positive definite"),
    ],
)
@pytest.mark.parametrize("function", [gp.censored_nll, gp.gradient_score])
def test_bad_input(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"x": gappy(5, "max"), "sites": SITES, "model": MODEL, "threshold": 1, **change})


def test_weights_must_vanish_on_the_boundary():
    with pytest.raises(ValueError, match="must be zero where"):
        gp.gradient_score(gappy(4, "sum"), SITES, MODEL, 1, weights=lambda x, u: x)
    with pytest.raises(ValueError, match="must be zero where"):  # right for whole rows alone
        gp.gradient_score(
            gappy(25, "sum"), SITES, MODEL, 1, weights=lambda x, u: x * (np.nansum(x) - 1)
        )


@pytest.mark.parametrize("u", [1.2, np.linspace(1, 2, 9)], ids=["flat", "by site"])
def test_a_users_weights_follow_the_threshold_of_a_row_with_gaps(u):
    def w1(x, u):
        return x * -np.expm1(1 - np.nansum(x / u))

    x = gappy(25, "sum")
    assert gp.gradient_score(x, SITES, MODEL, u, weights=w1) == pytest.approx(
        gp.gradient_score(x, SITES, MODEL, u), rel=1e-7
    )


def test_the_zeros_of_extremal_t_events_are_censored_values():
    model = gp.ExtremalT(gp.Power(8, 1), 3)
    x = gp.simulate(model, SITES, 40, "max")
    assert np.any(x == 0)
    right = gp.censored_nll(np.maximum(x, 0.5), SITES, model, 1, points=61)
    assert gp.censored_nll(x, SITES, model, 1, points=61) == right
    y = gp.simulate(model, SITES, 40, "max", log=True)
    assert gp.censored_nll(y, SITES, model, 1, points=61, log=True) == pytest.approx(right)
    found, right = (
        gp.fit(data, SITES, model, "composite", threshold=1, margins=margins, fixed="df").params
        for data, margins in ((y, "log-pareto"), (np.maximum(x, 0.5), "pareto"))
    )
    assert found == pytest.approx(right)

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_pot as gp
from gpu_pot.probability.lattice import generating_vector, ladder, near_prime

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def boxes(draw):
    d, df = draw(st.integers(1, 9)), draw(st.sampled_from([np.inf, np.inf, 3.5]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    root = rng.normal(size=(d, d + 2)) / np.sqrt(d)
    upper = rng.normal(draw(st.floats(-2, 2)), 1, d)
    lower = np.where(rng.random(d) < 0.5, -np.inf, upper - rng.uniform(0.1, 3, d))
    return {"upper": upper, "lower": lower, "cov": root @ root.T, "df": df}, rng


def _slack(*estimates):
    return (
        6 * np.sqrt(sum((p.value * p.rel_error) ** 2 for p in estimates))
        + 1e-11 * estimates[0].value
    )


@seeded
@given(boxes())
def test_permutation(drawn):
    box, rng = drawn
    order = rng.permutation(len(box["upper"]))
    plain = gp.mvt_cdf(**box)
    moved = gp.mvt_cdf(
        box["upper"][order], box["cov"][order][:, order], box["df"], box["lower"][order], seed=1
    )
    assert abs(plain.value - moved.value) <= _slack(plain, moved)


@seeded
@given(boxes())
def test_scaling_shifting_and_mirroring(drawn):
    box, rng = drawn
    scale = rng.choice([-1, 1], len(box["upper"])) * 10 ** rng.uniform(-8, 8, len(box["upper"]))
    lower, upper = np.sort([(box["lower"] + 2) * scale, (box["upper"] + 2) * scale], axis=0)
    plain = gp.mvt_cdf(**box)
    moved = gp.mvt_cdf(
        upper, box["cov"] * np.outer(scale, scale), box["df"], lower, 2 * scale, seed=1
    )
    assert abs(plain.value - moved.value) <= _slack(plain, moved)


@seeded
@given(boxes())
def test_monotonicity(drawn):
    box, rng = drawn
    small = gp.mvt_cdf(**box)
    large = gp.mvt_cdf(**box | {"upper": box["upper"] + rng.uniform(0.2, 1, len(box["upper"]))})
    assert 0 < small.value < large.value <= 1


@seeded
@given(boxes())
def test_boxes_add_up(drawn):
    box, _ = drawn
    first = np.arange(len(box["upper"])) == 0
    cut = np.maximum(box["upper"] - 0.6, (box["upper"] + box["lower"]) / 2)
    whole = gp.mvt_cdf(**box)
    below = gp.mvt_cdf(**box | {"upper": np.where(first, cut, box["upper"])}, seed=1)
    above = gp.mvt_cdf(**box | {"lower": np.where(first, cut, box["lower"])}, seed=2)
    assert abs(whole.value - below.value - above.value) <= _slack(whole, below, above)


def test_lattice_is_the_one_that_a_direct_search_finds():
    prime, vector = 127, generating_vector(127, 10)
    x = np.outer(np.arange(prime), np.arange(prime)) % prime / prime
    kernel, product = 2 * np.pi**2 * (x * x - x + 1 / 6), np.ones(prime)
    for j, component in enumerate(vector):
        errors = kernel @ product
        errors[[0, *vector[:j], *(prime - vector[:j])]] = np.inf
        assert errors[component] <= errors.min() + 1e-10
        product *= 1 + 0.1 / (1 + j) * kernel[component]


def test_lattice_components_do_not_repeat_early():
    vector = generating_vector(499, 600)
    assert len(set(np.minimum(vector, 499 - vector)[:249])) == 249
    assert np.array_equal(vector[:30], generating_vector(499, 30))


def test_primes():
    assert [near_prime(n) for n in (1, 4, 499, 500, 1024)] == [3, 3, 499, 499, 1021]
    assert ladder(np.array([0, 65, 500, 1e9])).tolist() == [61, 127, 509, 16777213]

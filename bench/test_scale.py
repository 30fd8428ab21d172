"""Draws at very many sites: pytest bench/test_scale.py"""

import pytest

from .common import in_child

DRAWS = """
sites = np.random.default_rng(0).uniform(0, 100, ({count}, 2))
model = gp.{kind}(gp.Power(100, 1))
start = time.perf_counter()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    gp.simulate(model, sites, 32, neighbors={neighbors})
out |= {{"model": "{kind}", "sites": {count}, "seconds": time.perf_counter() - start}}
out["stated"] = " ".join(str(warning.message) for warning in caught)
"""


@pytest.mark.parametrize("kind", ["GaussianCopula", "InvertedBrownResnick"])
@pytest.mark.parametrize(("count", "neighbors"), [(3000, None), (100_000, 30)])
def test_fading_draws(kind, count, neighbors, benchmark, record):
    """32 time steps at scattered sites: exact ones, and approximate ones."""
    code = DRAWS.format(kind=kind, count=count, neighbors=neighbors)
    record(benchmark.pedantic(in_child, (code, 1), rounds=1))

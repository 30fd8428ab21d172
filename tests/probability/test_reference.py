import numpy as np
import pytest

import gpu_pot as gp
from tests.truth import equicorrelated, reference

CASES = reference("probabilities")


def _call(case, backend):
    cov = case["cov"]
    if isinstance(cov, dict):
        cov = equicorrelated(cov["dimension"], cov["correlation"])
    given = {
        k: np.array(case[k], dtype=float) for k in ("upper", "lower", "mean", "df") if k in case
    }
    return (gp.mvt_cdf if "df" in case else gp.mvn_cdf)(
        cov=cov, **given, rtol=3e-3, backend=backend
    )


@pytest.mark.parametrize("case", [c for c in CASES if "log" in c], ids=lambda c: c["name"])
def test_hard_probabilities(case, backend):
    estimate = _call(case, backend)
    assert estimate.log == pytest.approx(float(case["log"]), abs=0.01)
    assert estimate.converged
    assert estimate.rel_error <= 3e-3
    assert estimate.backend == backend


@pytest.mark.parametrize("case", [c for c in CASES if "error" in c], ids=lambda c: c["name"])
def test_bad_problems(case, backend):
    with pytest.raises(
        ValueError, match=r"negative variance|semi-definite|above upper|coordinates"
    ):
        _call(case, backend)

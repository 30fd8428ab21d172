"""Under a limit on the process's memory, work that cannot fit ends in our own refusal."""

import subprocess
import sys

import pytest

SCRIPT = """
import re, resource, numpy as np, gpu_pot as gp
rng, model = np.random.default_rng(0), gp.BrownResnick(gp.Power(25, 1))
sites, x = rng.uniform(0, 100, (5000, 2)), 1 / rng.random((200, 5000))
gp.fit(x[:, :5], sites[:5], stderr=None)  # loads every library before the limit is set
used = int(re.search(r"{used}:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.{limit}, (used + 300_000_000, resource.RLIM_INFINITY))
for work in (
    lambda: gp.fit(x, sites, method="score"),
    lambda: gp.simulate(model, sites, 10),
    lambda: gp.simulate(model, sites[:100], 1_000_000),
    lambda: gp.mvn_logcdf_grad(np.zeros((5000, 200)), np.eye(200)),
    lambda: gp.fit(x[:, :50], sites[:50], method="score").converged,
):
    try:
        print("done", work())
    except ValueError as error:
        print(isinstance(error, MemoryError), error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
@pytest.mark.extended
def test_work_beyond_a_ulimit_is_refused(limit, used):
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT.format(limit=limit, used=used)]
    fit, field, draws, batch, small = subprocess.check_output(command, text=True).splitlines()
    assert fit.startswith("False the score method at 5,000 sites needs about 2.0 GB")
    assert "0.3 GB is free: give neighbors=30" in fit
    assert field.startswith("False exact simulation at 5,000 sites needs about 1.2 GB")
    assert draws.startswith("False 1,000,000 draws needs about 2.4 GB")
    # No check foresees this one, so it is also the MemoryError that callers may catch.
    assert batch.startswith("True mvn_logcdf_grad needs more memory than is free")
    assert batch.endswith("split the batch")
    assert small.startswith("done")

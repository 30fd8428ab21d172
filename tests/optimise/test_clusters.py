import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpu_pot as gp
from tests.truth import HERE, grid

SITES = grid(5, side=10)
X = gp.simulate(gp.BrownResnick(gp.Power(8, 1)), SITES, 120, "max", backend="numpy")
OPTIONS = {
    "threshold": 1,
    "margins": "pareto",
    "starts": 2,
    "replicates": 3,
    "stderr": "jackknife",
    "jackknife_blocks": 8,
    "points": 500,
}


@pytest.fixture(scope="module")
def serial():
    return gp.fit(X, SITES, **OPTIONS)


@pytest.fixture
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=True, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same(found, serial):
    assert (found.params, found.stderr, found.mc_error) == (
        serial.params,
        serial.stderr,
        serial.mc_error,
    )


def test_any_executor(serial):
    with ThreadPoolExecutor(3) as pool:
        assert_same(gp.fit(X, SITES, executor=pool, **OPTIONS), serial)


def test_dask_gets_the_data_once(client, serial, monkeypatch):
    sent, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda f, first, *a, **k: sent.append(first) or submit(f, first, *a, **k)
    )
    fit = gp.fit(X, SITES, executor=client, **OPTIONS)
    assert_same(fit, serial)
    assert (len(sent), sum(hasattr(first, "events") for first in sent)) == (1 + 2 + 2 + 8, 1)
    assert fit.stability([2, 3], executor=client).equals(serial.stability([2, 3]))


def test_a_worker_is_killed(client, serial):
    victims = list(client.run(os.getpid).values())

    def kill(message):
        if victims and ("replicate" if len(victims) == 2 else "jackknife") in message:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_same(gp.fit(X, SITES, executor=client, progress=kill, **OPTIONS), serial)
    assert not victims


def test_the_command_line_reaches_a_scheduler(client, run):
    arguments = ["demo", "--method", "score", "--starts", "2", "--json"]
    alone = json.loads(run(*arguments).out)["params"]
    for cluster in (["--scheduler", client.scheduler.address], ["--workers", "2"]):
        assert json.loads(run(*arguments, *cluster).out)["params"] == pytest.approx(alone, rel=1e-7)


def test_a_killed_job_resumes(serial, tmp_path):
    path = tmp_path / "job.json"
    code = f"""
from tests.optimise.test_clusters import *

pytestmark = pytest.mark.extended
def die(message):
    if message.startswith("jackknife 3 of 8: "):
        os.kill(os.getpid(), signal.SIGKILL)
gp.fit(X, SITES, checkpoint={str(path)!r}, progress=die, **OPTIONS)
"""
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=HERE.parent, check=False).returncode
        == -signal.SIGKILL
    )
    stages = []
    assert_same(gp.fit(X, SITES, checkpoint=path, progress=stages.append, **OPTIONS), serial)
    assert [s for s in stages if ":" not in s][2:] == [f"jackknife {i} of 8" for i in range(3, 9)]
    for x, change in (
        (X[1:], {}),
        (X * np.r_[1.001, np.ones(24)], {}),
        (X, {"seed": 1}),
        (X, {"fixed": {"shape": 1}}),
    ):
        with pytest.raises(ValueError, match="comes from other data or settings"):
            gp.fit(x, SITES, checkpoint=path, **OPTIONS | change)


def test_checkpoint_format_version_1_resumes(tmp_path):
    path, stages = shutil.copy(HERE / "formats" / "checkpoint-1.json", tmp_path), []
    fit = gp.fit(
        gp.demo_data(),
        method="spectral",
        threshold=2000,
        starts=2,
        checkpoint=path,
        progress=stages.append,
    )
    assert not any("evaluation" in stage for stage in stages)
    assert fit.params == pytest.approx(
        gp.fit(gp.demo_data(), method="spectral", threshold=2000).params, rel=1e-4
    )

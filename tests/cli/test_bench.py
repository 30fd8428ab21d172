"""The whole fits and the conclusion of gpu-pot bench. The times in the conclusions are made up."""

import json

import pytest

from gpu_pot.backends import get_backend
from gpu_pot.cli.benchmarks import command, fits
from gpu_pot.cli.benchmarks.fits import FitRow
from gpu_pot.cli.benchmarks.probabilities import Row
from gpu_pot.cli.benchmarks.verdict import conclude

SMALL = ["--dimension", 4, "--batch", 8, "--points", 31, "--fits", "--limit", 60]


def _row(backend, dimension, seconds, error):
    return Row(backend, "float32", dimension, 1, 127, seconds, error, error)


def _fit(backend, sites, seconds, scale=25.0):
    return FitRow(backend, "censored", sites, 100, seconds, {"scale": scale}, {"scale": 2.0})


def test_speeds_are_compared_at_equal_error():
    rows = [
        _row("native", 10, 0.001, 1e-3),
        _row("cuda", 10, 0.002, 1e-3),
        _row("native", 500, 0.1, 1e-2),
        _row("native", 500, 0.8, 1e-3),
        _row("cuda", 500, 0.01, 1e-2),  # the same points as the next would not be the same error
        _row("cuda", 500, 0.02, 1e-3),
        _row("cuda", 500, 0.1, 1e-4),
    ]
    assert conclude(["numpy", "native", "cuda"], rows, []) == [
        "Probabilities: cuda is 40 times as fast as native for a batch of 1 in 500 dimensions to "
        "an error of 0.001. It wins from a batch of 1 in 500 dimensions to an error of 0.01, "
        "which takes native 0.1 s."
    ]


@pytest.mark.parametrize(
    ("seconds", "scale", "expected"),
    [
        (1, 25.02, ["4 times", "wins at every size", "agree to 0.01 standard"]),
        (8, 26.0, ["0.5 times", "does not win", "DISAGREE, first in the censored fit at 300"]),
    ],
)
def test_fits_are_compared_in_time_and_estimates(seconds, scale, expected):
    rows = [_fit("native", 30, 1), _fit("cuda", 30, 0.5)]
    rows += [_fit("native", 300, 4), _fit("cuda", 300, seconds, scale)]
    text = "\n".join(conclude(["cuda", "native"], [], rows))
    assert all(words in text for words in expected)


def test_whole_fits_are_timed(run, tmp_path, monkeypatch):
    kinds = [kind._replace(sizes=(8, 12), events=60) for kind in fits.KINDS]
    monkeypatch.setattr(command, "KINDS", kinds)
    backends = ["--backend", "numpy", "--backend", "native"]
    printed = run("bench", *SMALL, *backends, "--json", "--out", tmp_path / "b")
    report = json.loads(printed.out)
    assert len(report["fits"]) == 4 * 2 * 2
    assert report["checks"] == {"native": "ok", "numpy": "ok"}
    assert report["conclusion"][0] == "No GPU was measured."
    assert report["conclusion"][-1].startswith("The estimates agree")
    assert "\n".join(report["conclusion"]) in printed.err


def test_a_wrong_job_is_named_and_not_timed(run, tmp_path, monkeypatch):
    native = get_backend("native")
    run_job = native.run_job
    monkeypatch.setattr(native, "run_job", lambda job: job.name == "score_sites" or run_job(job))
    printed = run("bench", *SMALL, "--backend", "native", "--out", tmp_path / "b", status=1)
    assert (
        "native FAILED its checks, and was not timed: ArithmeticError: the Vecchia" in printed.out
    )

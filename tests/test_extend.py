"""The guide's examples, and a process, each written outside the package."""

import json
import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import gpu_pot as gp
from examples.divide_variogram import Divide
from examples.increments_estimator import Increments
from examples.top_mean_risk import TopMean
from gpu_pot.extend import Distance, LossEstimator, ParetoProcess, Variogram
from tests.truth import HERE, grid

EXAMPLES = HERE.parent / "examples"
SITES = grid(4, side=12) - grid(4, side=12).mean(axis=0)
POWER = gp.BrownResnick(gp.Power(8, 1))
DIVIDED = gp.BrownResnick(Divide(8, 1, 0.5, ridge=2))
PARETO = {"threshold": 1, "margins": "pareto"}


def assert_recovers(fit, truth):
    assert fit.converged
    for name, error in fit.stderr.items():
        assert 0 < error < 0.2 * truth.params[name]
        assert fit.params[name] == pytest.approx(truth.params[name], abs=3.5 * error)


def assert_saves_loads_and_reports(fit, folder):
    fit.stability([1, 2])
    fit.save(folder / "fit.json")
    loaded = gp.load(folder / "fit.json")
    assert (loaded.model, loaded.risk, str(loaded)) == (fit.model, fit.risk, str(fit))
    np.testing.assert_array_equal(loaded.simulate(5), fit.simulate(5))
    gp.report.write_report(loaded, folder / "report.html")
    page = (folder / "report.html").read_text()
    assert "Not available" not in page
    assert page.count("<img") >= 3


def test_a_variogram_of_the_sites(tmp_path):
    x = gp.simulate(DIVIDED, SITES, 300)
    fit = gp.fit(x, SITES, gp.BrownResnick(Divide(ridge=2)), "spectral", **PARETO)
    assert_recovers(fit, DIVIDED)
    assert gp.ratio_test(gp.fit(x, SITES, method="spectral", **PARETO), fit).p_value < 1e-6
    assert_saves_loads_and_reports(fit, tmp_path)


def test_draws_have_the_jump_across_the_divide():
    """Given that site k is extreme, log(x_j / x_k) has the mean -G and the variance 2 G."""
    y = gp.simulate(DIVIDED, [[0, 0], [-4, 0], [4, 0]], 20000, gp.Site(0), log=True)
    increments = y[:, 1:] - y[:, :1]
    np.testing.assert_allclose(increments.mean(axis=0), [-0.5, -1], atol=0.04)
    np.testing.assert_allclose(increments.var(axis=0), [1, 2], rtol=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "censored", "points": 100},
        {"method": "composite"},
        {"method": "score"},
        {"method": "score", "neighbors": 6},
    ],
    ids=str,
)
def test_every_estimator_takes_a_variogram_of_the_sites(options):
    """The grid is symmetric and the divide is not, so a shortcut by lag or mirror would show."""
    x = gp.simulate(DIVIDED, SITES, 500, "sum" if options["method"] == "score" else "max")
    fit = gp.fit(x, SITES, gp.BrownResnick(Divide(ridge=2)), **options, **PARETO)
    assert_recovers(fit, DIVIDED)


def test_the_examples_run_on_every_backend(backend):
    x = gp.simulate(DIVIDED, SITES[::3], 30, TopMean(2), backend="numpy")
    drawn = gp.simulate(DIVIDED, SITES[::3], 30, TopMean(2), backend=backend)
    np.testing.assert_allclose(drawn, x, rtol=1e-8)
    options = {"model": DIVIDED, "method": Increments(), "fixed": ["shape", "jump"], **PARETO}
    here = gp.fit(x, SITES[::3], **options, backend=backend)
    assert here.params == pytest.approx(gp.fit(x, SITES[::3], **options).params, rel=1e-6)


def test_a_risk(tmp_path):
    x = gp.simulate(POWER, SITES, 600, TopMean(4))
    assert np.sort(x, axis=1)[:, -4:].mean(axis=1).min() == pytest.approx(1, abs=0.02)
    fit = gp.fit(x, SITES, risk=TopMean(4), **PARETO)
    assert (fit.method, fit.n_events) == ("score", 600)
    assert_recovers(fit, POWER)
    assert_saves_loads_and_reports(fit, tmp_path)


def test_an_estimator(tmp_path):
    fit = gp.fit(gp.simulate(POWER, SITES, 300, "max"), SITES, method=Increments(), **PARETO)
    assert fit.method == "increments"
    assert_recovers(fit, POWER)
    assert_saves_loads_and_reports(fit, tmp_path)


@pytest.mark.extended
def test_the_standard_errors_of_an_estimator_are_its_scatter():
    sets = gp.simulate(POWER, SITES[:5], 100 * 150, "max").reshape(100, 150, 5)
    fits = [gp.fit(x, SITES[:5], POWER, "increments", **PARETO) for x in sets]
    for name in POWER.params:
        scatter = np.std([fit.params[name] for fit in fits])
        assert np.mean([fit.stderr[name] for fit in fits]) == pytest.approx(scatter, rel=0.2)


def test_an_estimator_says_that_it_takes_estimated_margins_as_known():
    z = gp.simulate_max_stable(POWER, SITES[:5], 2000)
    with pytest.warns(gp.AccuracyWarning, match="take them as known"):
        fit = gp.fit(z, SITES[:5], method=Increments())
    assert "margins" not in fit.settings["errors"]


def test_losses_of_the_wrong_shape_are_refused():
    @dataclass(frozen=True)
    class Summed(LossEstimator):
        def losses(self, model, events, semivariogram):
            return semivariogram.sum()

    with pytest.raises(ValueError, match="one loss for each of the 50 events"):
        gp.fit(gp.simulate(POWER, SITES, 50), SITES, method=Summed(), **PARETO)


def _as_brown_resnick(name):
    return lambda self, *arguments: getattr(gp.BrownResnick(), name)(*arguments)


@dataclass(frozen=True)
class Stranger(ParetoProcess):
    """The Brown-Resnick law, with none of its shortcuts, in a class that no estimator knows."""

    radius_df = np.inf
    exceedance_at = _as_brown_resnick("exceedance_at")
    residual_cov = _as_brown_resnick("residual_cov")
    field_cov = _as_brown_resnick("field_cov")
    residual = _as_brown_resnick("residual")
    to_log = _as_brown_resnick("to_log")
    from_log = _as_brown_resnick("from_log")
    censored_integrals = _as_brown_resnick("censored_integrals")


@pytest.mark.parametrize("method", ["censored", "composite"])
@pytest.mark.extended
def test_a_process_touches_no_estimator(method, tmp_path):
    x = gp.simulate(POWER, SITES[:6], 80, "max")
    ours = gp.fit(x, SITES[:6], method=method, points=100, **PARETO)
    fit = gp.fit(x, SITES[:6], Stranger(), method, points=100, **PARETO)
    assert fit.params == pytest.approx(ours.params, rel=2e-3)
    assert fit.stderr == pytest.approx(ours.stderr, rel=2e-2)
    assert_saves_loads_and_reports(fit, tmp_path)
    with pytest.raises(ValueError, match="needs a log-Gaussian intensity"):
        gp.fit(x, SITES[:6], Stranger(), "score", **PARETO)


def _define_linear(factor):
    @dataclass(frozen=True)
    class Linear(Variogram):
        scale: float | None = None
        table: object = field(default=None, compare=False)

        own_parameters = {"scale": Distance()}  # noqa: RUF012

        def evaluate(self, pairs):
            return factor * pairs.distances / self.scale

    return Linear


def _fit_linear(table=None):
    model = gp.BrownResnick(_define_linear(1)(table=table))
    return gp.fit(gp.simulate(POWER, SITES, 50), SITES, model, "spectral", **PARETO)


def test_the_fields_of_a_class_come_back_as_they_were(tmp_path):
    table = {"a": (1, [2.5, None]), 3: -np.inf, "array": np.array([[1, np.nan]]), "on": True}
    _fit_linear(table).save(tmp_path / "fit.json")
    loaded = gp.load(tmp_path / "fit.json").model.variogram.table
    assert repr(loaded) == repr(table)


def test_a_field_that_cannot_be_saved_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"Linear\.table cannot be saved: it is a function"):
        _fit_linear(lambda: 0).save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_a_class_whose_formula_has_changed_is_refused(tmp_path):
    _fit_linear().save(tmp_path / "fit.json")
    _define_linear(2)
    with pytest.raises(ValueError, match="Linear has changed since this fit was saved"):
        gp.load(tmp_path / "fit.json")


@pytest.fixture
def files(tmp_path):
    names = [f"s{i}" for i in range(len(SITES))]
    x = gp.simulate(gp.BrownResnick(Divide(8, 1, 0.5)), SITES, 200, "max")
    pd.DataFrame(x, columns=names).to_csv(tmp_path / "x.csv", index=False)
    sites = pd.DataFrame({"site": names, "x": SITES[:, 0], "y": SITES[:, 1]})
    sites.to_csv(tmp_path / "sites.csv", index=False)
    return ["x.csv", "--sites", "sites.csv", "--margins", "pareto", "--threshold", "1"]


def _command(folder, *arguments):
    """Runs in a fresh process, where no class is defined unless an extension does it."""
    command = [sys.executable, "-m", "gpu_pot", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.extended
def test_the_command_line_takes_classes_from_a_file(files, tmp_path):
    divide = ["--extension", EXAMPLES / "divide_variogram.py"]
    increments = ["--extension", EXAMPLES / "increments_estimator.py"]
    chosen = ["--variogram", "divide", "--method", "increments"]
    done = _command(tmp_path, "fit", *files, *chosen, *divide, *increments, "--json", "--out", "f")
    assert json.loads(done.stdout)["params"]["jump"] == pytest.approx(0.5, abs=0.2)

    refused = _command(tmp_path, "simulate", "f")
    assert refused.returncode == 2
    assert "uses the class Divide" in refused.stderr
    assert len(_command(tmp_path, "simulate", "f", "-n", 3, *divide).stdout.splitlines()) == 4


@pytest.mark.extended
def test_workers_get_the_classes_of_an_extension(files, tmp_path):
    extensions = [f"--extension={path}" for path in EXAMPLES.glob("*.py")]
    chosen = ["--variogram", "divide", "--risk", "top-mean", "--starts", 2]
    done = _command(tmp_path, "fit", *files, *extensions, *chosen, "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert "mean of the top 3" in done.stdout


def test_a_faulty_extension_gets_one_line(run, tmp_path):
    (tmp_path / "mine.py").write_text("1 / 0")
    error = run("demo", "--extension", tmp_path / "mine.py", status=2).err
    assert "mine.py failed: ZeroDivisionError" in error
    assert error.count("\n") == 1

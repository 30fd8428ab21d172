import io
import json
import resource
import signal
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpu_pot as gp
from gpu_pot.backends import get_backend
from tests.truth import grid, real_data

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\frac$", "東京", "a,b", "plain"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = grid(3, 2, side=10)
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(8, 1)), sites, 1500)
    days = pd.date_range("2000-01-01", periods=len(z), name="date")
    pd.DataFrame(5 * np.log1p(z), days, NAMES).to_csv("<b>.csv")
    pd.DataFrame({"site": NAMES, "x_km": sites[:, 0], "y_km": sites[:, 1]}).to_csv(
        "sites.csv", index=False
    )
    return "<b>.csv", "--sites", "sites.csv"


def test_fit_prints_a_table_or_json(files, run):
    printed = run("fit", *files)
    assert all(
        word in printed.out
        for word in ("scale (km)", "std. error", "chosen because", "distance   in km")
    )
    found = json.loads(run("fit", *files, "--json", "--backend", "native").out)
    assert found["params"] == pytest.approx(
        gp.fit(gp.read(files[0], files[2]), backend="native").params
    )
    assert (found["converged"], found["method"], found["backend"]) == (True, "censored", "native")
    assert found["stderr"].keys() == {"scale", "shape"}


def test_options_reach_the_fit(files, run):
    options = (
        "--risk lp:20 --weights w2 --quantile 0.9 --anisotropic --fixed shape=1 --block 7d "
        "--season JJA"
    )
    printed = run(
        "fit", *files, *options.split(), "--common-shape", "--tail-quantile", 0.8, "--json"
    )
    direct = gp.fit(
        gp.read(files[0], files[2], season=[6, 7, 8]),
        model=gp.BrownResnick(gp.Anisotropic(gp.Power())),
        **{"risk": gp.Lp(20), "weights": "w2", "quantile": 0.9, "fixed": {"shape": 1}, "block": 7},
        margins=gp.GPD(0.8, True),
    )
    found = json.loads(printed.out)
    assert found["params"] == direct.params
    assert (
        "warning: There are only 15 events"
        in run("fit", *files, "--risk", "sum", "--quantile", 0.99).err
    )


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.extended
def test_the_report_is_whole_and_inert(files, run, tmp_path):
    run("fit", *files, "--margins", "gpd", "--out", "fit.json", "--report", "first.html")
    run("report", "fit.json", "--out", "second.html")
    text = (tmp_path / "first.html").read_text()
    assert text == (tmp_path / "second.html").read_text()
    page = Page(text)
    assert not page.tags & {"script", "b", "link"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 7
    assert "<b>.csv" in page.text
    assert "Not available" not in page.text


def test_plots_draw_on_the_axis_given(files):
    fit = gp.fit(gp.read(files[0], files[2]), method="score")
    ax = Figure().subplots()
    assert gp.report.plot_exceedance(fit, ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_ydata(), fit.exceedance_table().fitted)
    ax = gp.report.plot_margin(fit, Figure().subplots())
    assert ax.get_title() == NAMES[0]
    ax = gp.report.plot_stability(fit, Figure().subplots(), parameter="shape")
    assert ax.lines[-1].get_ydata()[0] == fit.params["shape"]


def test_simulate(files, run, tmp_path):
    run("fit", *files, "--margins", "gpd", "--out", "fit.json")
    run("simulate", "fit.json", "-n", 7, "--given", "plain=40", "--seed", 3, "--out", "draws.csv")
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert draws.columns.tolist() == [NAMES[0], "'=1+1", *NAMES[2:]]
    np.testing.assert_allclose(
        draws, gp.load("fit.json").simulate(7, 3, given={"plain": 40}), rtol=1e-8
    )
    assert gp.read("draws.csv", "sites.csv").names == tuple(NAMES)
    model = ["--sites", "sites.csv", "--param", "scale=3", "--param", "shape=1"]
    draws = pd.read_csv(
        io.StringIO(run("simulate", *model, "--risk", "site:plain", "--intensity", 9).out)
    )
    np.testing.assert_allclose(draws.plain, np.full(100, 9))
    draws = pd.read_csv(io.StringIO(run("simulate", *model, "--max-stable", "-n", 3000).out))
    np.testing.assert_allclose((1 / draws).mean(), 1, atol=0.08)


@pytest.mark.parametrize(
    ("names", "column"), [(["3", "1", "2", "4"], 2), (range(4), 2), ([2, 3, 0, 1], 0)]
)
def test_given_sites_whose_names_are_numbers(names, column, run, tmp_path):
    sites, model = [0, 1, 3, 7], gp.BrownResnick(gp.Power(3, 1))
    frame = pd.DataFrame(gp.simulate(model, sites, 50), columns=names)
    gp.fit(frame, sites, None, "score", threshold=1, margins="pareto").save(tmp_path / "fit.json")
    printed = run("simulate", tmp_path / "fit.json", "-n", 1, "--given", "2=777").out
    assert pd.read_csv(io.StringIO(printed)).iloc[0].tolist().index(777) == column


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nothing.csv --sites sites.csv", "nothing.csv: No such file"),
        ("fit <b>.csv", "give --sites"),
        ("fit . --sites sites.csv", "this is a folder"),
        ("fit FILES --method newton", "'newton' is not one of"),
        ("fit FILES --threshold 1e9", "no exceedances"),
        ("fit FILES --threshold nan", "threshold must be positive"),
        ("fit FILES --risk lp:0", "lp:P with P above 0"),
        ("fit FILES --fixed shape", "NAME=VALUE"),
        ("fit FILES --start shape=3", "shape must lie in"),
        ("fit FILES --out nowhere/fit.json", "its folder does not exist"),
        ("fit FILES --report sites.csv", "would be overwritten"),
        ("fit FILES --workers 2 --scheduler x", "not both"),
        ("simulate", "give a saved fit"),
        ("simulate sites.csv", "is not a saved fit"),
        ("simulate --sites sites.csv", "needs a value for scale and shape"),
        ("report nothing.json --out page.html", "nothing.json: No such file"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, message, files, run):
    printed = run(*arguments.replace("FILES", " ".join(files)).split(), status=2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


@pytest.mark.extended
def test_a_full_disk_leaves_the_earlier_output_whole(files, tmp_path):
    (tmp_path / "fit.json").write_text("earlier")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "gpu_pot", "fit", *files, "--out", "fit.json"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (
        2,
        "gpu-pot: error: fit.json: File too large",
    )
    assert [path.read_text() for path in tmp_path.glob("*fit.json*")] == ["earlier"]


@pytest.mark.extended
def test_ctrl_c(tmp_path):
    command = [
        sys.executable,
        "-m",
        "gpu_pot",
        "demo",
        "--points",
        "4000000",
        "--out",
        tmp_path / "fit.json",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        next(line for line in child.stderr if "evaluation" in line)
        child.send_signal(signal.SIGINT)
        assert "Traceback" not in child.communicate(timeout=60)[1]
    assert (child.returncode, list(tmp_path.iterdir())) == (130, [])


@pytest.mark.extended
def test_colorado_with_its_gaps(run):
    folder = real_data("colorado_rain")
    out = run(
        "fit", folder / "values.csv", "--sites", folder / "sites.csv", "--backend", "native"
    ).out
    assert all(
        text in out
        for text in ("6,420 rows x 64 sites, 1.6% missing", "converged  yes", "std. error")
    )


def test_doctor(run, device, monkeypatch):
    out = run("doctor").out
    assert all(f"{name:<8} ok" in out for name in ("cuda", "native", "numpy"))
    assert all(text in out for text in ("driver: CUDA 12.9", "instruction set", "default  cuda"))
    native = get_backend("native")
    monkeypatch.setattr(native, "invert", lambda a: (a, a))
    assert "native   FAILED: an inverse is off" in run("doctor", status=1).out


def test_bench(run, device, tmp_path):
    sizes = [
        "--dimension",
        4,
        "--dimension",
        12,
        "--batch",
        8,
        "--points",
        31,
        "--points",
        251,
        "--limit",
        60,
    ]
    out = run("bench", *sizes, "--out", tmp_path / "b").out
    rows = json.loads((tmp_path / "b.json").read_text())["results"]
    assert len(rows) == out.split("\n\n")[0].count("\n") == 5 * 2 * 2
    assert "Probabilities: cuda is " in out.splitlines()[-2]
    assert out.endswith(f"wrote {tmp_path / 'b.json'} and {tmp_path / 'b.png'}\n")
    assert all(0.4 < row["error"] / row["stated_error"] < 2.5 for row in rows)
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")

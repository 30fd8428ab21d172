"""Runs the code in the docs."""

import re
import shlex

import numpy as np
import pytest

import gpu_pot as gp
from tests.truth import HERE

ROOT = HERE.parent


def run_page(name):
    names = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), flags=re.S):
        exec(block, names)
    return names


@pytest.mark.extended
def test_the_tutorial(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    page = run_page("docs/tutorial.md")
    assert page["fit"].converged
    assert (tmp_path / "report.html").exists()
    true_levels = 50 * np.exp(page["sites"].elev_m / 2000) * ((36525 / 2) ** 0.1 - 1)
    assert np.all(true_levels.between(page["by_gauge"].low, page["by_gauge"].high))
    assert page["half"].observed == pytest.approx(page["half"].expected, rel=0.3)

    commands = re.findall(r"    gpu-pot (.*)", (ROOT / "docs/tutorial.md").read_text())
    fitted, _, period, _ = (run(*shlex.split(command)).out for command in commands)
    assert str(page["fit"]).split("\n  warning")[0] in fitted
    assert period == f"{page['half']}\n"


@pytest.mark.extended
def test_the_probit_example_finds_its_parameters():
    pytest.importorskip("torch")
    pytest.importorskip("jax")
    page = run_page("docs/probabilities.md")
    np.testing.assert_allclose(page["p"].value, 1 / 101, rtol=4e-3)
    np.testing.assert_allclose(page["logs"], -np.log(5), rtol=1e-3)
    np.testing.assert_allclose(page["beta"].detach(), [1, -0.5, 0.2], atol=0.1)
    np.testing.assert_allclose(page["correlation"]().detach(), page["truth"], atol=0.1)


def test_the_readme():
    assert run_page("README.md")["fit"].params["shape"] == pytest.approx(0.8, abs=0.15)


@pytest.mark.extended
def test_the_guide_to_extending(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/extending.md").read_text()
    for example in ROOT.glob("examples/*.py"):
        assert example.read_text().split("\n", 2)[2] in page
    names = run_page("docs/extending.md")
    for name in ("fit", "by_risk", "by_pairs", "again"):
        assert names[name].converged
        assert names[name].params == pytest.approx(names["true"].params, rel=0.5)
    assert names["with_altitude"].params["metres_per_km"] == pytest.approx(40, rel=0.3)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("page", ["mathematics", "development"])
def test_the_code_that_a_page_names_exists(page):
    text = (ROOT / f"docs/{page}.md").read_text()
    paths = re.findall(r"`([\w/]+\.py)`", text)
    assert len(paths) > 10
    for path in paths:
        assert any((folder / path).exists() for folder in (ROOT, ROOT / "gpu_pot")), path
    for name, path in re.findall(r"`(\w+)` (?:in|\|) `([\w/]+/\w+\.py)`", text):
        source = (ROOT / "gpu_pot" / path.removeprefix("gpu_pot/")).read_text()
        assert re.search(rf"^(def|class) {name}\b", source, flags=re.M), name


def test_the_site_documents_everything_public():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    documented = set(re.findall(r"^::: \S+\.(\w+)$", pages, flags=re.M))
    public = {*gp.__all__, *gp.compat.__all__, *gp.report.__all__, *gp.extend.__all__}
    assert public - documented == {"__version__"}


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/migration.md").read_text()
    public = {*gp.__all__, *gp.compat.__all__, *gp.report.__all__, *gp.extend.__all__, *dir(gp.Fit)}
    assert [name for name in public if name[0] != "_" and not re.search(rf"\b{name}\b", text)] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

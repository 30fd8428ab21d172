"""Runs the code in the docs."""

import re

import numpy as np
import pytest

import gpu_pot as gp
from tests.truth import HERE

ROOT = HERE.parent


def run_page(name):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), flags=re.S):
        exec(block, names)
    return names


def test_the_tutorial(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    found = run_page("docs/tutorial.md")
    assert found["fit"].converged
    assert 10 * found["apart"] < found["both"] < found["either"]
    counted = (found["rain"][list(found["levels"])] > 1).any(axis=1).mean()
    assert found["either"] == pytest.approx(counted, rel=0.3)
    assert (tmp_path / "report.html").exists()
    (command,) = re.findall(r"    gpu-pot (.*)", (ROOT / "docs/tutorial.md").read_text())
    assert run(*command.split()).out.endswith(str(found["fit"]).split("\n  warning")[0] + "\n")


def test_the_probit_example_finds_its_parameters():
    pytest.importorskip("torch")
    found = run_page("docs/probabilities.md")
    np.testing.assert_allclose(found["p"].value, 1 / 101, rtol=4e-3)
    np.testing.assert_allclose(found["beta"].detach(), [1, -0.5, 0.2], atol=0.1)
    np.testing.assert_allclose(found["correlation"]().detach(), found["truth"], atol=0.1)


def test_the_readme():
    assert run_page("README.md")["fit"].params["shape"] == pytest.approx(0.8, abs=0.15)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/migration.md").read_text()
    public = {*gp.__all__, *gp.compat.__all__, *gp.report.__all__, *dir(gp.Fit)}
    assert [name for name in public if name[0] != "_" and not re.search(rf"\b{name}\b", text)] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

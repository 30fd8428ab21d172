"""What a release offered keeps working, and all that is public explains itself."""

import ast
import doctest
import functools
import importlib
import inspect
import json
import re
import tomllib

import click
import pytest

import gpu_pot as gp
from gpu_pot.cli import commands
from tests.truth import HERE

ROOT = HERE.parent
RELEASED = json.loads((HERE / "formats" / "interface-0.1.0.json").read_text())
ATTRIBUTES = {
    "fit": "params stderr mc_error covariance model method risk threshold n_events backend "
    "converged notes objective information_criterion sites site_names distance_unit settings",
    "margins": "to_pareto from_pareto scale shape",
    "dataset": "values sites names times shape distance_unit",
    "probability": "value log rel_error converged backend d_upper d_lower d_cov",
}


def _resolve(name):
    return functools.reduce(getattr, name.split("."), gp)


def _marked(names):
    return [
        pytest.param(n, marks=pytest.mark.extended) if "torch" in n or "jax" in n else n
        for n in names
    ]


def _released_arguments(text):
    names = {}
    exec(f"def released{text}: pass", names)
    return inspect.signature(names["released"]).parameters.values()


@pytest.mark.parametrize("name", _marked(RELEASED["signatures"]))
def test_a_released_call_means_the_same(name):
    now = inspect.signature(_resolve(name)).parameters
    released = _released_arguments(RELEASED["signatures"][name])
    for position, old in enumerate(released):
        if old.kind is old.VAR_KEYWORD:
            assert any(new.kind is new.VAR_KEYWORD for new in now.values())
            continue
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(now)[position] == old.name
            assert now[old.name].kind is old.kind
        if old.default is ...:  # it comes from a factory
            assert now[old.name].default is not old.empty
        elif old.default is not old.empty:
            assert now[old.name].default == old.default
    required = {new.name for new in now.values() if new.default is new.empty}
    assert required <= {old.name for old in released}


def test_released_attributes_remain():
    sites = [[0, 0], [1, 0], [0, 2]]
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(1, 1)), sites, 1000)
    fit = gp.fit(z, sites, method="spectral")
    objects = {
        "fit": fit,
        "margins": fit.margins,
        "dataset": gp.demo_data(),
        "probability": gp.mvn_logcdf_grad([0, 0], [[1, 0.5], [0.5, 1]]),
    }
    for kind, names in ATTRIBUTES.items():
        assert [name for name in names.split() if not hasattr(objects[kind], name)] == []


@pytest.mark.parametrize("command", RELEASED["options"])
def test_released_options_remain(command):
    parameters = commands.commands[command].params
    now = {flag: each for each in parameters for flag in (*each.opts, *each.secondary_opts)}
    for flag, takes in RELEASED["options"][command].items():
        assert now[flag].is_flag == (takes == "flag")
        if takes not in ("flag", "value"):
            for value in takes.split("|"):
                assert now[flag].type.convert(value, None, None) == value


def test_every_option_has_help(run):
    for command in commands.commands.values():
        options = [each for each in command.params if isinstance(each, click.Option)]
        assert [each.name for each in options if not each.help or each.help[0] == "["] == []
    assert "..." not in run("--help").out.split("Commands:")[1]


def _public_callables():
    names = [name for name in gp.__all__ if callable(_resolve(name)) and name != "AccuracyWarning"]
    for module in ("compat", "report"):
        names += [f"{module}.{name}" for name in _resolve(module).__all__]
    # The released methods are public too, and a fit is never made by hand.
    return sorted({*names, *RELEASED["signatures"]} - {"Fit"})


def _section(docstring, title):
    match = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", docstring, flags=re.S | re.M)
    return match[1] if match else ""


@pytest.mark.parametrize("name", _marked(_public_callables()))
def test_every_argument_and_result_is_explained(name):
    target = _resolve(name)
    if not (inspect.isclass(target) or inspect.isroutine(target)):
        target = target.__call__
    docstring = inspect.getdoc(target)
    entries = re.findall(r"^(\S[^:\n]*)", _section(docstring, "Parameters"), flags=re.M)
    explained = {word for entry in entries for word in re.findall(r"\w+", entry)}
    signature = inspect.signature(target)
    assert explained == set(signature.parameters) - {"self"}
    if inspect.isroutine(target) and signature.return_annotation not in (None, "None"):
        assert _section(docstring, "Returns")


def _modules_with_examples():
    paths = [path for path in (ROOT / "gpu_pot").rglob("*.py") if ">>>" in path.read_text()]
    return sorted(".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)


@pytest.mark.parametrize("module", _marked(_modules_with_examples()))
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted > 0
    assert failed == 0


def _folders():
    return sorted(path.parent for path in (ROOT / "gpu_pot").rglob("__init__.py"))


def test_every_folder_is_installed_and_small():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    for folder in _folders():
        assert ".".join(folder.relative_to(ROOT).parts) in listed
        assert len(list(folder.glob("*.py"))) <= 15, folder


def _tests_of_kind(tree):
    """Yields each comparison with a built-in's name, and each check of an object's class."""
    names = {"censored", "composite", "score", "spectral", "brown-resnick", "extremal-t"}
    classes = {"Censored", "Composite", "Score", "Spectral", "BrownResnick", "ExtremalT"}
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            values = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
            if values & (names | classes):
                yield node
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
            mentioned = re.findall(r"\w+", ast.unparse(node.args[1]))
            if any(word.startswith(tuple(classes)) for word in mentioned):
                yield node


def test_no_code_asks_which_estimator_or_process_it_has():
    planted = ast.parse("method in ('score',) or isinstance(objective, CensoredLikelihood)")
    assert len(list(_tests_of_kind(planted))) == 2
    for path in (ROOT / "gpu_pot").rglob("*.py"):
        assert [node.lineno for node in _tests_of_kind(ast.parse(path.read_text()))] == [], path

import functools
import importlib.util
import shutil
import warnings

import pytest

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.backends.base import BackendUnavailableError
from gpu_pot.backends.cuda import DeviceFaultError
from gpu_pot.cli import main
from tests.gpu import standin

_GPUS = [pytest.param(name, marks=pytest.mark.extended) for name in ("emulated", "card")]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leaves to `make test-all` any test that needs CuPy, so that none is skipped in silence."""
    for item in items:
        if {"device", "card"} & set(item.fixturenames):
            item.add_marker(pytest.mark.extended)


@functools.cache
def _has_card():
    try:
        get_backend("cuda")
    except DeviceFaultError:
        raise
    except BackendUnavailableError:
        return False
    return True


@pytest.fixture(autouse=True, scope="session")
def _native_by_default():
    """Tests that name no backend mean the same on a machine with a GPU."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPU_POT_BACKEND", "native")
        yield


@pytest.fixture
def device(monkeypatch):
    """The stand-in for CuPy, with the kernels in the emulator."""
    if not (importlib.util.find_spec("cupy") and shutil.which("g++")):
        pytest.skip("the emulated GPU needs CuPy and g++")
    monkeypatch.delenv("GPU_POT_BACKEND")
    _has_card()  # asked before the stand-in can answer
    with standin.installed() as state:
        yield state


def _provide(request):
    if request.param == "emulated":
        request.getfixturevalue("device")
        return "cuda"
    if request.param == "card":
        return "cuda" if _has_card() else pytest.skip("no GPU")
    return request.param


@pytest.fixture(params=["native", "numpy", *_GPUS])
def backend(request):
    """The name of each backend in turn. `cuda` runs emulated, and on a card if there is one."""
    return _provide(request)


@pytest.fixture(params=["native", "numpy"])
def cpu(request):
    return request.param


@pytest.fixture(params=_GPUS)
def cuda(request):
    return _provide(request)


@pytest.fixture
def card():
    if not _has_card():
        pytest.skip("no GPU")


@pytest.fixture
def run(capsys):
    """Runs the command line in this process, checks its status, and gives what it printed."""

    def call(*arguments, status=0):
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stopped:  # noqa: PT012
            warnings.simplefilter("always", gp.AccuracyWarning)
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return call

import pytest

from gpu_pot.data import store
from gpu_pot.io.grids import source


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Makes an empty folder the working one."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["memory", "disk"])
def staging(request, monkeypatch):
    """Everything also goes through the temporary file, in small tiles and bands."""
    if request.param == "disk":
        for module, name, value in (
            (store, "IN_MEMORY", 0),
            (store, "BLOCK", 130),
            (source, "BLOCK", 130),
            (source, "_MOST_READ", 100),
        ):
            monkeypatch.setattr(module, name, value)

import pytest

from gpu_pot.backends import get_backend
from gpu_pot.backends.base import BackendUnavailableError


def _present(name):
    try:
        get_backend(name)
    except BackendUnavailableError as error:
        pytest.skip(str(error))
    return name


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    """The name of each backend in turn."""
    yield _present(request.param)

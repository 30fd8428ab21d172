"""gpu-pot doctor: which backends and extras work here."""

import importlib.metadata
import platform
import warnings

import click

from .._version import __version__
from ..backends import NAMES, Backend, get_backend
from ..backends.base import BackendUnavailableError
from ..backends.checks import check_kernels, check_linear_algebra, check_walks
from ..backends.cuda import DeviceFaultError
from ..backends.cuda.source import VARIANTS
from .job_checks import check_jobs

# Each extra, and the package whose presence shows that it is installed.
_EXTRAS = {
    "plot": "matplotlib",
    "netcdf": "netCDF4",
    "grib": "cfgrib",
    "outline": "shapely",
    "parquet": "pyarrow",
    "dask": "distributed",
    "torch": "torch",
    "jax": "jax",
    "jit": "numba-cuda",
}


def check_backend(backend: Backend) -> None:
    """Runs every check of a backend, and raises at the first wrong answer."""
    check_linear_algebra(backend)
    for variant in VARIANTS:
        check_kernels(backend, backend.integrate, variant.single, variant.boxed, variant.gradient)
    for single in {False, backend.has_single}:
        check_walks(backend, backend.advance, single)
    if backend.has_jobs:
        check_jobs(backend)


def _report(name: str) -> bool:
    """Prints the state of a backend, and gives False if it is present but broken."""
    try:
        backend = get_backend(name)
        facts = backend.describe()
        check_backend(backend)
    except Exception as error:
        unavailable = isinstance(error, BackendUnavailableError)
        absent = unavailable and not isinstance(error, DeviceFaultError)
        click.echo(f"{name:<8} {'not available' if absent else 'FAILED'}: {error}")
        if name == "cuda" and not absent and error.__cause__:
            click.echo(f"{'':<9}{error.__cause__}")
        return absent
    click.echo(f"{name:<8} ok: its probabilities, gradients and linear algebra match known values")
    for label, fact in facts.items():
        click.echo(f"{'':<9}{label}: {fact}")
    return True


@click.command()
def doctor() -> int:
    """Check the backends, and say what is missing.

    Each backend is run against known values. The exit status is 1 if one is present but broken.
    """
    click.echo(
        f"gpu-pot {__version__}, Python {platform.python_version()}, {platform.system()} "
        f"{platform.machine()}\n"
    )
    healthy = [_report(name) for name in NAMES]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reasons are above
        click.echo(f"\ndefault  {get_backend(None).name}\n")
    for extra, package in _EXTRAS.items():
        try:
            state = f"{package} {importlib.metadata.version(package)}"
        except importlib.metadata.PackageNotFoundError:
            state = f"not installed: add the extra `{extra}`"
        click.echo(f"{extra:<8} {state}")
    return 0 if all(healthy) else 1

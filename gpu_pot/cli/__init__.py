"""The command line. Results go to standard output, and progress and warnings to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from .._version import __version__
from .answering import events, levels, period
from .benchmarks.command import bench
from .doctor import doctor
from .fitting import demo, fit, report
from .reading import inspect_files
from .simulating import simulate
from .tables import printable


@click.group(
    commands=[demo, inspect_files, fit, levels, period, events, simulate, report, doctor, bench],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="gpu-pot")
def commands() -> None:
    """Peaks-over-threshold inference for spatial extremes."""


def _one_line(kind: str, message: object) -> None:
    click.echo(f"gpu-pot: {kind}: {printable(message)}", err=True)


def _run(arguments: Sequence[str] | None) -> int:
    """Runs a command, and gives its exit status."""
    try:
        return commands.main(arguments, "gpu-pot", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
    except (click.Abort, KeyboardInterrupt):
        click.echo("gpu-pot: interrupted", err=True)
        return 130
    except click.ClickException as error:
        _one_line("error", error.format_message())
    except BrokenPipeError:
        # The reader has gone, so Python must not try to flush to it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        cause = error.strerror or error
        _one_line("error", f"{error.filename}: {cause}" if error.filename else cause)
    except ValueError as error:
        _one_line("error", error)
    except MemoryError as error:
        _one_line("error", f"out of memory. {error}")
    return 2


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs a command. Bad input exits with status 2, and one line that names the cause."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may be in any script
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _one_line("warning", message)
        sys.exit(_run(arguments))

"""gpu-pot simulate."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..data.site_matching import label_columns
from ..dependence.coordinates import named_sites, table_places
from ..dependence.names import site_numbers
from ..dependence.sites import Names
from ..io.tables.site_table import read_sites
from ..io.tables.table import Options, naming
from ..processes.brown_resnick import BrownResnick
from ..processes.risks import make_risk
from ..results.fit import Fit, load
from ..simulation.max_stable import simulate_max_stable
from ..simulation.pareto import simulate as simulate_pareto
from .options import assignments, check_outputs, choice, make_model, model_options, run_options
from .writing import Draws, check_format, write_draws, write_text


def _scale(units: str | None, stable: bool, fit: Fit | None) -> tuple[str, str | None]:
    """Gives the scale of the draws in words, and their unit if they have one."""
    if stable:
        return "on the unit Frechet scale", None
    if units in (None, "data"):
        units = "pareto" if fit is None else fit.margins.kind
    if fit is None or units in ("pareto", "log-pareto"):
        return f"on the {'log of the ' * (units == 'log-pareto')}unit Pareto scale", None
    unit = fit.settings["value_unit"]
    return "in " + (unit or "the data's units"), unit


def _read_sites(path: str) -> tuple[np.ndarray, Names, str | None]:
    """Gives the sites, their names, and the unit of their coordinates."""
    with naming(path):
        table = read_sites(Path(path), Options(), None)
    places, names = named_sites(table)
    unit = "km" if table_places(table)[1] else None
    # Else any column that could name them, since `fit` would match the output's header with it.
    return places, names or next((column.tolist() for column in label_columns(table)), None), unit


@click.command()
@click.argument("saved", metavar="[FIT]", required=False)
@click.option(
    "-n", "--events", "n", type=click.IntRange(1), default=100, show_default=True, metavar="N"
)
@click.option(
    "--out",
    metavar="FILE",
    help="Its name gives the format: .csv, .nc, .parquet, .xlsx and more. By default, CSV goes to "
    "standard output.",
)
@click.option(
    "--units", type=choice("data", "pareto", "log-pareto"), help="[default: the data's, from a fit]"
)
@click.option(
    "--intensity", type=float, metavar="R", help="Give every event this risk, over the threshold."
)
@click.option(
    "--given",
    multiple=True,
    callback=assignments,
    metavar="SITE=VALUE",
    help="Draw the events in which a site has this value.",
)
@click.option(
    "--neighbors", type=click.IntRange(1), metavar="M", help="Approximate draws, for many sites."
)
@click.option(
    "--max-stable", is_flag=True, help="Draw max-stable fields with unit Frechet margins."
)
@click.option("--sites", metavar="FILE", help="With no saved fit: the sites, for the model below.")
@click.option(
    "--param",
    multiple=True,
    callback=assignments,
    metavar="NAME=VALUE",
    help="With no saved fit: a parameter.",
)
@model_options
@run_options
def simulate(
    saved: str | None, n: int, out: str | None, units: str | None, sites: str | None, **options: Any
) -> None:
    """Draw extreme events from a saved fit, or from a model at given sites."""
    check_outputs([out], [saved, sites])
    if out is not None:
        check_format(out)
    values, risk, stable = (options.pop(name) for name in ("param", "risk", "max_stable"))
    model, given = make_model(options, values), options.pop("given")
    if (saved is None) == (sites is None) or (saved and (risk or model != BrownResnick())):
        raise ValueError("give a saved fit, or else --sites with a model and its --param values")
    found = None if saved is None else load(saved)
    if found is None:
        places, names, distance_unit = _read_sites(sites or "")
    else:
        places, names, distance_unit = found.sites, found.site_names, found.distance_unit
    names = names or [str(i) for i in range(len(places))]
    if found is None or found.site_names is None:  # else the fit looks the names up itself
        at = site_numbers(given, len(places), names).tolist()
        given = dict(zip(at, given.values(), strict=True))
    given = given or None

    if stable:
        if given or units or risk or options["intensity"] or options["neighbors"]:
            raise ValueError(
                "--max-stable takes no --given, --units, --risk, --intensity or --neighbors"
            )
        draws = simulate_max_stable(
            found.model if found else model, places, n, options["seed"], backend=options["backend"]
        )
    elif found is not None:
        draws = found.simulate(n, units=units or "data", given=given, **options)
    elif units == "data":
        raise ValueError("only a saved fit has the data's units")
    else:
        log, risk = units == "log-pareto", make_risk(risk or "sum", len(places), names)
        given = given and {site: np.exp(value) if log else value for site, value in given.items()}
        draws = simulate_pareto(model, places, n, risk, log=log, given=given, **options)
    scale, value_unit = _scale(units, stable, found)
    described = Draws(draws, names, places, scale, value_unit, distance_unit)
    if out is None:
        write_text(sys.stdout.buffer, described)
        sys.stdout.flush()
    else:
        write_draws(out, described)
    click.echo(f"drew {n:,} {'fields' if stable else 'events'}, {scale}", err=True)

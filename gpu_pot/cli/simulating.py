"""The command `simulate`."""

import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from ..data.site_matching import label_columns
from ..dependence.coordinates import named_sites, table_places
from ..dependence.names import site_numbers
from ..dependence.sites import Names
from ..io.options import Options
from ..io.read_errors import naming
from ..io.tables.site_table import read_sites
from ..processes.brown_resnick import BrownResnick
from ..processes.process import Process
from ..processes.risks import make_risk
from ..results.fit import Fit, load
from ..simulation.events import simulate as simulate_events
from ..simulation.max_stable import simulate_max_stable
from .options import (
    COUNT,
    Given,
    assignments,
    check_outputs,
    choice,
    make_models,
    model_options,
    process_option,
    run_options,
)
from .writing import Draws, check_format, write_draws, write_text

_KNOWN = ("given", "censored")  # the options that say something of some sites
_PARETO_SCALES = {
    "pareto": "on the unit Pareto scale",
    "log-pareto": "on the log of the unit Pareto scale",
}


class _Places(NamedTuple):
    """The sites of the draws."""

    sites: np.ndarray
    names: Sequence[str]  # their positions as text, if they have no names
    distance_unit: str | None

    @classmethod
    def of(cls, sites: np.ndarray, names: Names, distance_unit: str | None) -> "_Places":
        return cls(sites, names or [str(i) for i in range(len(sites))], distance_unit)

    def by_position(self, given: dict[str, float]) -> dict[Hashable, float]:
        positions = site_numbers(given, len(self.sites), self.names).tolist()
        return dict(zip(positions, given.values(), strict=True))

    def describe(self, values: np.ndarray, scale: str, value_unit: str | None = None) -> Draws:
        return Draws(values, self.names, self.sites, scale, value_unit, self.distance_unit)


def _read_places(path: str) -> _Places:
    with naming(path):
        table = read_sites(Path(path), Options(), None)
    sites, names = named_sites(table)
    # Else any column that could name them, since `fit` would match the output's header with it.
    names = names or next((column.tolist() for column in label_columns(table)), None)
    return _Places.of(sites, names, "km" if table_places(table)[1] else None)


def _max_stable_fields(model: Process, places: _Places, n: int, options: Given) -> Draws:
    if any(options[name] for name in (*_KNOWN, "units", "risk", "intensity", "neighbors")):
        raise ValueError(
            "--max-stable takes no --given, --censored, --units, --risk, --intensity or --neighbors"
        )
    values = simulate_max_stable(
        model, places.sites, n, options["seed"], backend=options["backend"]
    )
    return places.describe(values, "on the unit Frechet scale")


def _events_of_fit(fit: Fit, places: _Places, n: int, options: Given) -> Draws:
    del options["risk"]
    units = options.pop("units") or "data"
    for name in _KNOWN:
        if fit.site_names is None:  # else the fit looks the names up itself
            options[name] = places.by_position(options[name])
        options[name] = options[name] or None
    values = fit.simulate(n, units=units, **options)
    scale = _PARETO_SCALES.get(fit.margins.kind if units == "data" else units)
    if scale is not None:
        return places.describe(values, scale)
    unit = fit.settings["value_unit"]
    return places.describe(values, "in " + (unit or "the data's units"), unit)


def _events_of_model(model: Process, places: _Places, n: int, options: Given) -> Draws:
    units = options.pop("units") or "pareto"
    if units == "data":
        raise ValueError("only a saved fit has the data's units")
    log = units == "log-pareto"
    risk = make_risk(options.pop("risk") or "sum", len(places.sites), places.names)
    for name in _KNOWN:
        known = places.by_position(options[name]).items()
        options[name] = {site: np.exp(value) if log else value for site, value in known} or None
    values = simulate_events(model, places.sites, n, risk, log=log, **options)
    return places.describe(values, _PARETO_SCALES[units])


@click.command(short_help="Draw extreme events from a fit or a model.")
@click.argument("saved", metavar="[FIT]", required=False)
@click.option(
    "-n",
    "--events",
    "n",
    type=COUNT,
    default=100,
    show_default=True,
    metavar="N",
    help="The number to draw.",
)
@click.option(
    "--out",
    metavar="FILE",
    help="Its name gives the format: .csv, .nc, .parquet, .xlsx and more. By default, CSV goes to "
    "standard output.",
)
@click.option(
    "--units",
    type=choice("data", "pareto", "log-pareto"),
    help="The scale of the draws, and of --given.  [default: the data's, from a fit]",
)
@click.option(
    "--intensity", type=float, metavar="R", help="Give every event this risk, over the threshold."
)
@assignments("--given", "Draw the events in which a site has this value.", "SITE=VALUE")
@assignments("--censored", "Likewise, for a site that is at or under this value.", "SITE=VALUE")
@click.option(
    "--neighbors",
    type=COUNT,
    metavar="M",
    help="Approximate draws for many sites, with each conditioned on this many.",
)
@click.option(
    "--max-stable", is_flag=True, help="Draw max-stable fields with unit Frechet margins."
)
@click.option("--sites", metavar="FILE", help="With no saved fit: the sites, for the model below.")
@assignments("--param", "With no saved fit: a parameter's value.")
@process_option("With no saved fit: the process.")
@model_options
@run_options
def simulate(
    saved: str | None, n: int, out: str | None, sites: str | None, max_stable: bool, **options: Any
) -> None:
    """Draw extreme events from a saved FIT, or from a model at given sites."""
    check_outputs([out], [saved, sites])
    if out is not None:
        check_format(out)
    (model,) = make_models(options, options.pop("param"))
    describes_model = options["risk"] or model != BrownResnick()

    fit = None
    if sites is not None and saved is None:
        places = _read_places(sites)
    elif saved is not None and sites is None and not describes_model:
        fit = load(saved)
        model = fit.model
        places = _Places.of(fit.sites, fit.site_names, fit.distance_unit)
    else:
        raise ValueError("give a saved fit, or else --sites with a model and its --param values")

    if max_stable:
        draws = _max_stable_fields(model, places, n, options)
    elif fit is None:
        draws = _events_of_model(model, places, n, options)
    else:
        draws = _events_of_fit(fit, places, n, options)

    if out is None:
        write_text(sys.stdout.buffer, draws)
        sys.stdout.flush()
    else:
        write_draws(out, draws)
    click.echo(f"drew {n:,} {'fields' if max_stable else 'events'}, {draws.scale}", err=True)

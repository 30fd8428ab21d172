"""The commands `fit`, `demo` and `report`."""

import json
from collections.abc import Callable
from typing import Any

import click

from .. import registry
from ..data.dataset import Dataset
from ..data.margins.fitted import GPD
from ..doubts import warn
from ..estimators.choice import AUTOMATIC
from ..estimators.estimator import Estimator
from ..fitting import fit as fit_model
from ..io.demo import demo_data
from ..io.reading import read
from ..report.axes import need_matplotlib
from ..report.page import write_report
from ..results.fit import load
from ..results.saving.storage import headline
from ..results.summary import summary
from .cluster import cluster
from .extensions import extension_option
from .fit_options import fitting_options
from .options import Given, check_outputs, make_models
from .reading import holding_warnings, name_files, reading_options, take_reading_options

_TAIL_PARAMETERS = ("threshold", "scale", "shape")
_DEMO_SOURCE = (
    "Radar rain at 100 cells 3 km apart, 10 to 20 May 2018. Data: Deutscher Wetterdienst "
    "(RADOLAN-YW)."
)
_DEMO_THRESHOLD = 100  # it leaves few enough events for the full likelihood to be quick
_DEMO_BLOCK = "3h"  # showers span many five-minute steps


def _margins(options: Given) -> str | GPD:
    """Takes the options of the margins out of `options`."""
    kind = options.pop("margins")
    tails = {name: options.pop(f"tail_{name}") for name in ("quantile", *_TAIL_PARAMETERS)}
    tails["common_shape"] = options.pop("common_shape") or None
    given = {name: value for name, value in tails.items() if value is not None}
    if not given:
        return kind or "ranks"
    if kind not in (None, "gpd"):
        raise ValueError("--common-shape and the --tail options apply to --margins gpd")
    return GPD(**given)


def _fit_and_write(
    get_data: Callable[[], Dataset], source: str, inputs: list[str | None], options: Given
) -> None:
    out = options.pop("out")
    page = options.pop("report")
    as_json = options.pop("as_json")
    check_outputs([out, page, options["checkpoint"]], [*inputs, *options["covariates"]])
    if page:
        need_matplotlib()
    options["model"] = make_models(options, options.pop("start") | options["fixed"])
    options["margins"] = _margins(options)
    options["covariates"] = options["covariates"] or None
    options["progress"] = not options.pop("quiet")
    if options["stderr"] == "none":
        options["stderr"] = None

    with holding_warnings():
        data = get_data()
    with cluster(options.pop("scheduler"), options.pop("workers")) as executor:
        with holding_warnings():
            result = fit_model(data, executor=executor, **options)
        result.settings["source"] = source
        click.echo(json.dumps(headline(result)) if as_json else summary(result, with_notes=False))
        warn(*result.notes)
        if out:  # at once, in case the report is interrupted
            result.save(out)
        if page and result.stderr:
            result.stability(
                executor=executor, checkpoint=options["checkpoint"], progress=options["progress"]
            )
            if out:
                result.save(out)
    if page:
        write_report(result, page)


@click.command(short_help="Fit a model to tables or grids.")
@click.argument("values", nargs=-1, required=True)
@reading_options
@fitting_options
def fit(values: tuple[str, ...], **options: Any) -> None:
    """Fit a model to VALUES: tables (CSV, xlsx, Parquet), or grids (NetCDF, GRIB, Zarr)."""
    reading = take_reading_options(options)
    inputs = [*values, reading["sites"], reading["outline"]]
    _fit_and_write(lambda: read(values, **reading), name_files(values), inputs, options)


def _censors_all_sites_together(method: str, data: Dataset) -> bool:
    if method == AUTOMATIC:
        return True  # which is its choice for the demo
    estimator = registry.make(Estimator, method)
    return estimator.censors and len(estimator.groups(data.sites)) == 1


@click.command(short_help="Fit the radar rain that comes with gpu-pot.")
@fitting_options
def demo(**options: Any) -> None:
    """Fit a model to radar rain that ships with the package."""
    click.echo(_DEMO_SOURCE, err=True)
    with holding_warnings():
        data = demo_data()
    chose_events = any(options[name] for name in ("threshold", "quantile", "risk", "neighbors"))
    if not chose_events and _censors_all_sites_together(options["method"], data):
        options["threshold"] = _DEMO_THRESHOLD
    if options["block"] is None and options["decluster"] is None:
        options["block"] = _DEMO_BLOCK
    _fit_and_write(lambda: data, _DEMO_SOURCE, [], options)


@click.command()
@click.argument("saved", metavar="FIT")
@click.option("--out", metavar="FILE", required=True, help="The HTML page to write.")
@extension_option
def report(saved: str, out: str) -> None:
    """Write the HTML report of a saved fit."""
    check_outputs([out], [saved])
    write_report(load(saved), out)

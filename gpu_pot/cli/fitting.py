"""gpu-pot fit, demo and report."""

import json
import warnings
from typing import Any

import click

from .. import registry
from ..data.dataset import Dataset
from ..data.margins import GPD
from ..doubts import AccuracyWarning, warn
from ..estimators.censored.likelihood import NORMALISERS
from ..estimators.estimator import Estimator
from ..fitting import fit as fit_model
from ..io.reading import demo_data, read
from ..report.page import write_report
from ..report.plots import need_matplotlib
from ..results import storage
from ..results.fit import load as load_fit
from ..results.summary import summary
from .options import (
    assignments,
    check_outputs,
    choice,
    cluster,
    group,
    make_model,
    model_options,
    run_options,
)

COUNT = click.IntRange(1)
_READING = (
    *("variable", "season", "region", "aggregate", "statistic", "missing", "date_order", "decimal"),
    *("encoding", "sheet", "sites_sheet", "cell_size", "running_totals"),
)

reading_options = group(
    click.option(
        "--sites", metavar="FILE", help="A table with each site's name, and lon and lat or x and y."
    ),
    click.option(
        "--variable", metavar="NAME", help="The grid's variable, or the long table's column."
    ),
    click.option("--season", metavar="MONTHS", help="Months to keep, such as JJA, 6-9 or 12,1,2."),
    click.option(
        "--region", nargs=4, type=float, metavar="W E S N", help="In the file's own coordinates."
    ),
    click.option("--aggregate", metavar="SPAN", help="Combine time steps: a count, or such as 1h."),
    click.option(
        "--statistic",
        type=choice("sum", "mean", "max", "min"),
        default="sum",
        help="For --aggregate.  [default: sum]",
    ),
    click.option(
        "--missing", multiple=True, metavar="CODE", help="A code for missing values, or 'none'."
    ),
    click.option("--date-order", type=choice("dmy", "mdy", "ymd")),
    click.option("--decimal", type=choice(".", ",")),
    click.option("--encoding", metavar="NAME"),
    click.option("--sheet", metavar="NAME"),
    click.option("--sites-sheet", metavar="NAME"),
    click.option(
        "--cell-size", type=float, metavar="KM", help="Use this in place of a grid's coordinates."
    ),
    click.option(
        "--running-totals/--no-running-totals",
        default=None,
        help="Whether the values accumulate over steps.  [default: as the file says]",
    ),
)
fitting_options = group(
    click.option(
        "--method",
        type=choice("auto", *map(registry.option_name, registry.members(Estimator))),
        default="auto",
        show_default=True,
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="U",
        help="Of the risk, on the unit Pareto scale: 100 is the 1-in-100-step level, not 100 mm.",
    ),
    click.option(
        "--quantile", type=float, metavar="Q", help="Of the risk, in place of --threshold."
    ),
    model_options,
    click.option(
        "--start",
        multiple=True,
        callback=assignments,
        metavar="NAME=VALUE",
        help="A starting value.",
    ),
    click.option(
        "--fixed",
        multiple=True,
        callback=assignments,
        metavar="NAME=VALUE",
        help="Hold a parameter.",
    ),
    click.option(
        "--margins", type=choice("ranks", "gpd", "pareto", "log-pareto"), help="[default: ranks]"
    ),
    click.option(
        "--tail-quantile", type=float, metavar="Q", help="Where GPD tails start.  [default: 0.95]"
    ),
    click.option("--common-shape", is_flag=True, help="One shape for all the GPD tails."),
    click.option(
        "--weights", type=choice("w1", "w2"), default="w1", help="For the score.  [default: w1]"
    ),
    click.option("--neighbors", type=COUNT, metavar="M", help="Use Vecchia's approximation."),
    click.option("--group-size", type=int, metavar="M", help="For the composite method."),
    click.option(
        "--likelihood",
        type=choice(*NORMALISERS),
        default="conditional",
        help="For the censored method.",
    ),
    click.option(
        "--stderr",
        type=choice("sandwich", "jackknife", "none"),
        default="sandwich",
        show_default=True,
    ),
    click.option("--jackknife-blocks", type=int, default=20, metavar="N", show_default=True),
    click.option(
        "--block", metavar="SPAN", help="Rows this close may depend on each other, such as 5 or 3d."
    ),
    click.option(
        "--decluster", metavar="SPAN", help="Keep only the peak of exceedances this close."
    ),
    click.option(
        "--starts", type=COUNT, default=1, metavar="N", help="Try this many starting values."
    ),
    click.option(
        "--points", type=COUNT, metavar="N", help="The least mean points for an integral."
    ),
    click.option(
        "--replicates", type=COUNT, default=1, metavar="N", help="Average this many censored fits."
    ),
    run_options,
    click.option(
        "--workers", type=COUNT, metavar="N", help="Spread independent fits over local processes."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Spread them over a Dask cluster."),
    click.option(
        "--checkpoint", metavar="FILE", help="Record finished parts here, and resume from them."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--out", metavar="FILE", help="Save the fit, as JSON."),
    click.option("--report", metavar="FILE", help="Write an HTML report."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)


def _margins(options: dict[str, Any]) -> Any:
    kind, quantile, common = (
        options.pop(name) for name in ("margins", "tail_quantile", "common_shape")
    )
    if quantile is None and not common:
        return kind or "ranks"
    if kind not in (None, "gpd"):
        raise ValueError("--tail-quantile and --common-shape apply to --margins gpd")
    return GPD(0.95 if quantile is None else quantile, common)


def _fit_and_write(
    load: Any, source: str, inputs: list[str | None], options: dict[str, Any]
) -> None:
    out, page, as_json = (options.pop(name) for name in ("out", "report", "as_json"))
    check_outputs([out, page, options["checkpoint"]], inputs)
    if page:
        need_matplotlib()
    model, margins = make_model(options, options.pop("start") | options["fixed"]), _margins(options)
    options |= {
        "progress": not options.pop("quiet"),
        "stderr": None if options["stderr"] == "none" else options["stderr"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the fit's notes repeat them
        data: Dataset = load()
    with cluster(options.pop("scheduler"), options.pop("workers")) as executor:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # they follow the result
            found = fit_model(data, model=model, margins=margins, executor=executor, **options)
        found.settings["source"] = source
        click.echo(
            json.dumps(storage.headline(found)) if as_json else summary(found, with_notes=False)
        )
        warn(*found.notes)
        if out:  # at once, in case the report is interrupted
            found.save(out)
        if page and found.stderr:
            found.stability(
                executor=executor, checkpoint=options["checkpoint"], progress=options["progress"]
            )
            if out:
                found.save(out)
    if page:
        write_report(found, page)


@click.command()
@click.argument("values", nargs=-1, required=True)
@reading_options
@fitting_options
def fit(values: tuple[str, ...], sites: str | None, **options: Any) -> None:
    """Fit a model to a table (CSV, TSV, xlsx, Parquet) or to grids (NetCDF, Zarr)."""
    reading = {name: options.pop(name) for name in _READING}
    source = values[0] + f" and {len(values) - 1} more files" * (len(values) > 1)
    _fit_and_write(lambda: read(values, sites, **reading), source, [*values, sites], options)


@click.command()
@fitting_options
def demo(**options: Any) -> None:
    """Fit a model to radar rain that ships with the package."""
    source = (
        "Radar rain at 100 cells 3 km apart, 10 to 20 May 2018. Data: Deutscher Wetterdienst "
        "(RADOLAN-YW)."
    )
    click.echo(source, err=True)
    if options["method"] in ("auto", "censored") and not any(
        options[k] for k in ("threshold", "quantile", "risk", "neighbors")
    ):
        options["threshold"] = 100
    if options["block"] is None and options["decluster"] is None:
        options["block"] = "3h"  # showers span many five-minute steps
    _fit_and_write(demo_data, source, [], options)


@click.command()
@click.argument("saved", metavar="FIT")
@click.option("--out", metavar="FILE", required=True, help="The HTML page to write.")
def report(saved: str, out: str) -> None:
    """Write the HTML report of a saved fit."""
    check_outputs([out], [saved])
    write_report(load_fit(saved), out)

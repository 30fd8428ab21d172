"""The options by which commands read files, and the command `inspect`."""

import contextlib
import inspect
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from ..data.dataset import Dataset
from ..doubts import AccuracyWarning
from ..io.read_errors import NoSitesError
from ..io.reading import read
from ..io.regions.region import IN_DEGREES, ON_MAP
from ..report.axes import need_matplotlib
from ..report.inspection import Inspection
from ..report.site_map import check_image_name, write_site_map
from ..results.saving.storage import plain
from .options import Given, check_outputs, choice, group
from .tables import printable


def _parse_choices(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    choices = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in choices:
            raise click.BadParameter("give each name once, as NAME=VALUE, NAME=A,B or NAME=A..B")
        choices[name] = value
    return choices


reading_options = group(
    click.option(
        "--sites", metavar="FILE", help="A table with each site's name, and lon and lat or x and y."
    ),
    click.option(
        "--variable", metavar="NAME", help="The grid's variable, or the table's column or element."
    ),
    click.option(
        "--select",
        multiple=True,
        callback=_parse_choices,
        metavar="NAME=VALUE",
        help="Keep these entries of a dimension, a GRIB key or a column, as in level=850.",
    ),
    click.option(
        "--pool",
        multiple=True,
        metavar="NAME",
        help="Take an ensemble's members as further years: a dimension, a column, file or run.",
    ),
    click.option(
        "--overlap",
        type=choice("first", "last"),
        help="The file or the forecast that counts, where two have the same time.",
    ),
    click.option("--season", metavar="MONTHS", help="Months to keep, such as JJA, 6-9 or 12,1,2."),
    click.option(
        "--region",
        nargs=4,
        type=float,
        metavar="W E S N",
        help="The box to keep, in the file's own coordinates or else in degrees.",
    ),
    click.option(
        "--outline", metavar="FILE[#NAME]", help="GeoJSON polygons, within which to keep the sites."
    ),
    click.option(
        "--region-in",
        type=choice(IN_DEGREES, ON_MAP),
        help="The coordinates of the box or the outline, where a grid has both sets.",
    ),
    click.option("--aggregate", metavar="SPAN", help="Combine time steps: a count, or such as 1h."),
    click.option(
        "--statistic",
        type=choice("sum", "mean", "max", "min"),
        default="sum",
        show_default=True,
        help="How --aggregate combines them.",
    ),
    click.option("--sliding", is_flag=True, help="Start a period of --aggregate at every step."),
    click.option(
        "--unit", metavar="TEXT", help="The values' unit. A multiple, such as 0.1 mm, is converted."
    ),
    click.option(
        "--missing", multiple=True, metavar="CODE", help="A code for missing values, or 'none'."
    ),
    click.option(
        "--keep-flagged", is_flag=True, help="Keep the values that failed their archive's checks."
    ),
    click.option(
        "--calendar", metavar="NAME", help="The dates' calendar, such as 360_day or noleap."
    ),
    click.option(
        "--date-order",
        type=choice("dmy", "mdy", "ymd"),
        help="The order of day, month and year, where the dates do not show it.",
    ),
    click.option(
        "--decimal",
        type=choice(".", ","),
        help="The decimal mark, where the numbers do not show it.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="Of text files that are not Unicode.  [default: Windows-1252]",
    ),
    click.option(
        "--sheet", metavar="NAME", help="The workbook's sheet of values.  [default: the first]"
    ),
    click.option(
        "--sites-sheet", metavar="NAME", help="The workbook's sheet of sites.  [default: the first]"
    ),
    click.option(
        "--cell-size",
        type=float,
        metavar="KM",
        help="Put a grid's cells this far apart, and ignore its coordinates.",
    ),
    click.option(
        "--running-totals/--no-running-totals",
        default=None,
        help="Whether the values accumulate over steps.  [default: as the file says]",
    ),
)


def take_reading_options(options: Given) -> Given:
    """Takes the arguments of `read` out of a command's options."""
    names = [name for name in inspect.signature(read).parameters if name in options]
    return {name: options.pop(name) for name in names}


def name_files(values: Sequence[str]) -> str:
    """Gives the words for the files of values."""
    return values[0] if len(values) == 1 else f"{values[0]} and {len(values) - 1} more files"


@contextlib.contextmanager
def holding_warnings() -> Iterator[None]:
    """Hides warnings that the notes repeat, so that they come once and after the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield


def _read_with_any_sites(values: Sequence[str], reading: Given) -> tuple[Dataset, bool]:
    """Gives the data, and whether its sites' places are known. It is worth seeing without them."""
    try:
        return read(values, **reading), True
    except NoSitesError as error:
        if reading["region"] or reading["outline"]:
            raise
        in_a_row: Given = reading | {"sites": np.arange(error.count)}
        return read(values, **in_a_row), False


@click.command("inspect", short_help="Say what is understood of some files, before any fit.")
@click.argument("values", nargs=-1, required=True)
@reading_options
@click.option("--map", "image", metavar="FILE", help="Draw the sites: .png, .pdf or .svg.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def inspect_files(values: tuple[str, ...], **options: Any) -> None:
    """Read VALUES as `fit` would, and give their variable, unit, steps, sites, gaps and doubts."""
    reading = take_reading_options(options)
    image = options["image"]
    check_outputs([image], [*values, reading["sites"], reading["outline"]])
    if image:
        need_matplotlib()
        check_image_name(image)
    with holding_warnings():
        data, is_located = _read_with_any_sites(values, reading)
    inspection = Inspection(data, is_located)
    if options["as_json"]:
        click.echo(json.dumps(plain(inspection.facts())))
    else:
        click.echo("\n".join(map(printable, [name_files(values), *inspection.lines()])))
    if image:
        write_site_map(image, inspection, reading["outline"], reading["region_in"])

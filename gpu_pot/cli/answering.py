"""The commands `levels`, `period` and `events`, which answer in years from a saved fit."""

import contextlib
import dataclasses
import json
import textwrap
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from ..doubts import AccuracyWarning
from ..hints import BySite
from ..results.answers.periods import ReturnPeriod, chosen_sites, sites_within
from ..results.fit import Fit
from ..results.saving.storage import plain
from .answer_options import (
    answer_options,
    area_options,
    as_sites,
    counting_arguments,
    joint_arguments,
    load_fit,
    values_by_site,
)
from .options import COUNT, Given, check_outputs, run_options
from .tables import check_table_name, table_as_text, write_table

if TYPE_CHECKING:
    import pandas as pd

_LINE_WIDTH = 96


@dataclasses.dataclass
class _Answer:
    """One answer, for people and for programs."""

    text: str = ""
    content: dict[str, object] = dataclasses.field(default_factory=dict)


@contextlib.contextmanager
def _printing(as_json: bool) -> Iterator[_Answer]:
    """Prints the answer that the block fills in, and then its warnings. JSON holds them too."""
    answer = _Answer()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield answer
    doubts = list(dict.fromkeys(str(each.message) for each in caught))
    click.echo(json.dumps(plain(answer.content | {"warnings": doubts})) if as_json else answer.text)
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=1)


def _levels_by_site(fit: Fit, periods: tuple[float, ...], options: Given) -> "pd.DataFrame":
    """Gives the return levels with each site's coordinates, so that they can be mapped."""
    if options["weights"]:
        raise ValueError("--weights applies to --mean")
    named = as_sites(fit, options["site"]) or None
    sites = chosen_sites(fit, sites_within(fit, named, options["outline"]))
    table = fit.return_levels(periods, **counting_arguments(options)).reset_index()
    for place, (name, axis) in enumerate(fit._geography.axes.items(), 2):
        table.insert(place, name, axis.tolist() * len(periods))
    return table.iloc[
        [row * len(fit.sites) + site for row in range(len(periods)) for site in sites]
    ]


@click.command(short_help="Give return levels, by site or for the area mean.")
@click.argument("saved", metavar="FIT")
@click.argument("periods", nargs=-1, type=float, required=True, metavar="YEARS...")
@click.option("--mean", is_flag=True, help="Give those of the area mean, in place of each site's.")
@area_options
@click.option("--out", metavar="FILE", help="Write the table: .csv, .tsv, .xlsx or .parquet.")
@answer_options
@run_options
def levels(
    saved: str, periods: tuple[float, ...], mean: bool, out: str | None, **options: Any
) -> None:
    """Give the values that are passed once in so many YEARS, from a saved FIT."""
    check_outputs([out], [saved, options["at"], options["weights"], options["outline"]])
    if out:
        check_table_name(out)
    with _printing(options["as_json"]) as answer:
        fit = load_fit(saved, options)
        if mean:
            table = fit.mean_levels(periods, **joint_arguments(fit, options)).reset_index()
        else:
            table = _levels_by_site(fit, periods, options)
        unit = table.attrs["unit"] or "the data's units"
        answer.content = table.attrs | {"levels": table.to_dict("records")}
        answer.text = (
            f"Return levels{' of the area mean' * mean} in {unit}, with 95% intervals. Periods are "
            f"in years, counting {table.attrs['counted']}."
        )
        if out:
            write_table(out, table)
        else:
            answer.text += "\n" + table_as_text(table)


def _given_levels(fit: Fit, options: Given) -> BySite:
    if options["levels"] is not None:
        return values_by_site(fit, options["levels"], "level")
    if options["site_period"] is not None:
        return fit.return_levels(options["site_period"], **counting_arguments(options))
    try:
        if len(options["level"]) == 1 and "=" not in options["level"][0]:
            return float(options["level"][0])
        names, numbers = zip(*(text.rsplit("=", 1) for text in options["level"]), strict=True)
        by_site = dict(zip(as_sites(fit, names), map(float, numbers), strict=True))
    except ValueError:
        raise ValueError("give --level as one number, or as SITE=VALUE for each site") from None
    if len(by_site) < len(names):
        raise ValueError("a site is given twice")
    return by_site


def _period(fit: Fit, options: Given) -> ReturnPeriod:
    of = options["of"]
    day = options["day"]
    if day is not None:
        if of not in (None, "mean"):
            raise ValueError("--day gives the period of that day's mean, so it takes no --of")
        row_or_time = int(day) if day.isdecimal() and len(day) < len("YYYYMMDD") else day
        return fit.period_of_day(row_or_time, **joint_arguments(fit, options))
    of = "any" if of is None else int(of) if of.isdecimal() else of.lower()
    return fit.return_period(_given_levels(fit, options), of, **joint_arguments(fit, options))


@click.command(short_help="Give the return period of a joint event, or of a day.")
@click.argument("saved", metavar="FIT")
@click.option(
    "--level",
    multiple=True,
    metavar="[SITE=]VALUE",
    help="In the data's units: one for all the sites or their mean, or one for each of some.",
)
@click.option("--levels", metavar="FILE", help="A table of sites and their levels.")
@click.option(
    "--site-period", type=float, metavar="YEARS", help="Give each site its level of this period."
)
@click.option(
    "--day", metavar="TIME", help="An observed step, whose mean is the level: a date, or a row."
)
@click.option(
    "--of",
    metavar="any|all|mean|K",
    help="How many sites must pass their levels, or their mean.  [default: any]",
)
@area_options
@answer_options
@run_options
def period(saved: str, **options: Any) -> None:
    """Say how often sites pass their levels together, or their mean passes one, by a saved FIT."""
    ways = [options[name] for name in ("level", "levels", "site_period", "day")]
    if sum(way not in (None, ()) for way in ways) != 1:
        raise ValueError("give one of --level, --levels, --site-period and --day")
    with _printing(options["as_json"]) as answer:
        return_period = _period(load_fit(saved, options), options)
        answer.text = str(return_period)
        answer.content = dataclasses.asdict(return_period) | {"rate": return_period.rate}


@click.command(short_help="Write the events of many years, for a loss model.")
@click.argument("saved", metavar="FIT")
@click.option("--years", type=COUNT, required=True, metavar="N", help="The years to simulate.")
@click.option("--out", metavar="FILE", required=True, help="NetCDF (.nc) or Parquet (.parquet).")
@click.option(
    "--above",
    type=float,
    metavar="YEARS",
    help="Keep the steps in which any site passes its level of this period.  [default: the fit's "
    "threshold, or 0.25]",
)
@answer_options
@run_options
def events(saved: str, years: int, out: str, **options: Any) -> None:
    """Simulate the high time steps of many years from a saved FIT, in the data's units."""
    check_outputs([out], [saved, options["at"]])
    drawing = {name: options[name] for name in ("seed", "above", "backend")}
    with _printing(options["as_json"]) as answer:
        fit = load_fit(saved, options)
        written = fit.write_event_set(out, years, **drawing, **counting_arguments(options))
        answer.content = {"file": out, **written}
        paragraphs = [
            f"Wrote {written['events']:,} events of {years:,} years to {out}.",
            f"It holds: {written['holds']}",
            f"It leaves out: {written['leaves_out']}",
        ]
        answer.text = "\n".join(textwrap.fill(each, _LINE_WIDTH) for each in paragraphs)

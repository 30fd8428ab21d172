"""The options that the commands `levels`, `period` and `events` share."""

from collections.abc import Hashable, Iterable
from pathlib import Path

import click

from ..hints import Span
from ..io.read_errors import naming
from ..io.tables.site_values import read_site_values
from ..results.fit import Fit, load
from .extensions import extension_option
from .options import Given, group


def _parse_storms(
    context: click.Context, option: click.Parameter, text: str | None
) -> Span | bool | None:
    return None if text is None else {"yes": True, "no": False}.get(text.lower(), text)


def _parse_covariates(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[float] | list[str]]:
    covariates: dict[str, list[float] | list[str]] = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        if not name or not listed or name in covariates:
            raise click.BadParameter("give each covariate once, as NAME=VALUE or NAME=A,B,C")
        values = [value.strip() for value in listed.split(",")]
        try:
            covariates[name] = [float(value) for value in values]
        except ValueError:
            covariates[name] = values  # categories
    return covariates


area_options = group(
    click.option(
        "--site", multiple=True, metavar="NAME", help="A site to include.  [default: all of them]"
    ),
    click.option(
        "--weights",
        metavar="FILE",
        help="A table of sites and their weights in a mean. Other sites have none.",
    ),
    click.option(
        "--outline",
        metavar="FILE[#NAME]",
        help="GeoJSON polygons: the sites inside them, or the mean over their area.",
    ),
)
answer_options = group(
    click.option(
        "--at", metavar="FILE", help="A table of other sites, with the columns that formulas use."
    ),
    click.option(
        "--set",
        "covariates",
        multiple=True,
        callback=_parse_covariates,
        metavar="NAME=VALUE",
        help="A covariate's value, such as year=2050.",
    ),
    click.option(
        "--storms",
        callback=_parse_storms,
        metavar="yes|no|SPAN",
        help="Count storms in place of steps: runs of steps that touch, or are this close, such as "
        "2d.  [default: yes for sliding durations]",
    ),
    click.option(
        "--steps-per-year", type=float, metavar="N", help="Where the fit does not know them."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
    extension_option,
)


def load_fit(saved: str, options: Given) -> Fit:
    """Gives the saved fit where and when the options put it."""
    fit = load(saved)
    if options["at"] or options["covariates"]:
        return fit.at(options["at"], **options["covariates"])
    return fit


def counting_arguments(options: Given) -> Given:
    """Gives the arguments that every answer in years takes."""
    counting = {name: options[name] for name in ("storms", "steps_per_year")}
    return counting | {"progress": not options["quiet"]}


def as_sites(fit: Fit, texts: Iterable[str]) -> list[Hashable]:
    """Gives sites as a fit takes them: by name, or by position if it has no names."""
    are_numbered = fit.site_names is None
    return [int(text) if are_numbered and text.isdecimal() else text for text in texts]


def values_by_site(fit: Fit, path: str, what: str) -> dict[Hashable, float]:
    """Reads a level or a weight for each of some sites."""
    with naming(path):
        values = read_site_values(Path(path).expanduser(), what)
    return dict(zip(as_sites(fit, values), values.values(), strict=True))


def joint_arguments(fit: Fit, options: Given) -> Given:
    """Gives the arguments that every joint answer takes."""
    weights = options["weights"] and values_by_site(fit, options["weights"], "weight")
    return counting_arguments(options) | {
        "sites": as_sites(fit, options["site"]) or None,
        "weights": weights,
        "outline": options["outline"],
        "seed": options["seed"],
        "backend": options["backend"],
    }

"""The report of a fit: its answers, and then one section for each check."""

from functools import partial

from ..hints import FilePath
from ..io.files import check_writable, replacing, warn_if_misnamed
from ..results import comparison, summary
from ..results.fit import Fit
from . import answers, plots
from .axes import need_matplotlib
from .markup import document, figure, heading, paragraph, table

_FAR_OFF = 0.1  # in conditional exceedance probability
_LEAST_PAIRS = 5  # in a bin of distance, for it to raise a warning


def _by_level(fit: Fit) -> list[str]:
    if "ladder" not in fit._checks:
        words = (
            "This fit has not been checked for dependence that fades at higher levels. That needs "
            "about 350 time steps, and early releases did not do it."
        )
        return [paragraph(words)]
    words = (
        "The chance that a site exceeds a level, given that another does, pooled over pairs of "
        "sites. Where the points fall away from the line, the model overstates rare joint events."
    )
    panels = [partial(plots.plot_joint, fit)]
    image = figure(panels, 1, (8, 4.4), "Conditional exceedance probability against the level")
    parts = [paragraph(words), image]
    compared = fit._checks.get("comparison")
    if compared is not None:
        head, *rows = comparison.table(compared)
        parts += [paragraph(f"The model is {comparison.reason(compared)}"), table(rows, head)]
    return parts


def _about_worst_distance(fit: Fit) -> list[str]:
    """Warns where the fitted dependence is furthest from the record's, if that is far."""
    bins = fit.exceedance_table()
    bins = bins[bins.pairs >= min(_LEAST_PAIRS, bins.pairs.max())]
    misfit = (bins.fitted - bins.empirical).abs()
    if not misfit.max() > _FAR_OFF:
        return []
    worst = bins.loc[misfit.idxmax()]
    verb = "overstates" if worst.fitted > worst.empirical else "understates"
    where = f"{worst.distance:.3g} {fit.distance_unit or 'units'}"
    warning = (
        f"The model {verb} dependence at {where}: {worst.fitted:.2f}, against "
        f"{worst.empirical:.2f} in the data."
    )
    return [paragraph(warning, "warning")]


def _dependence(fit: Fit) -> list[str]:
    words = (
        "The chance that a site exceeds a high level, given that another does. The line should "
        "follow the dark points."
    )
    panels = [partial(plots.plot_exceedance, fit)]
    image = figure(panels, 1, (8, 4.4), "Conditional exceedance probability against distance")
    return [paragraph(words), *_about_worst_distance(fit), image]


def _stability(fit: Fit) -> list[str]:
    if not fit.stderr or not len(fit.stability()):
        words = "There are too few events, or no free parameters, to try higher thresholds."
        return [paragraph(words)]
    words = (
        "Estimates and 95% intervals at higher thresholds. A drift beyond the intervals means that "
        "the threshold is too low. A hollow point did not converge. Flat estimates do not show "
        "that the model holds at higher levels: the dependence by level checks that."
    )
    panels = [partial(plots.plot_stability, fit, parameter=name) for name in fit.stderr]
    image = figure(panels, min(len(panels), 2), (5, 3.2), "Estimates against the threshold")
    return [paragraph(words), image]


def _estimates(fit: Fit) -> list[str]:
    head, *rows = summary.table(fit)
    return [table(rows, head), *(paragraph(note, "warning") for note in fit.notes)]


def _how_it_was_fitted(fit: Fit) -> list[str]:
    facts = summary.facts(fit)
    facts.pop("model", None)  # the dependence by level has said it
    facts["seed"] = str(fit.settings["seed"])
    facts["version"] = f"gpu-pot {fit.settings['version']}"
    return [table(list(facts.items()), kind="facts")]


_SECTIONS = {
    "Return levels": answers.return_levels,
    "The area mean": answers.area_mean,
    "Observed and simulated storms": answers.storms,
    "Dependence by level": _by_level,
    "Estimates": _estimates,
    "Dependence by distance": _dependence,
    "Threshold stability": _stability,
    "How it was fitted": _how_it_was_fitted,
}


def write_report(fit: Fit, path: FilePath, *, source: str | None = None) -> None:
    """Writes one HTML page about a fit, with its answers, its warnings and plots that check it.

    It fits again at higher thresholds, unless `Fit.stability` has been called.

    Parameters
    ----------
    fit : Fit
        The fit, which may come from `load`.
    path : str or path
        The file. An earlier one is replaced whole or not at all.
    source : str, optional
        A line that names the data.
    """
    need_matplotlib()
    check_writable(path)
    warn_if_misnamed(path, "HTML")
    body = [heading(summary.title(fit), level=1)]
    source = source or fit.settings.get("source")
    if source:
        body.append(paragraph(source, "quiet"))
    if fit.notes:
        count = f"{len(fit.notes)} warning{'s' * (len(fit.notes) > 1)}"
        body.append(
            paragraph(f"This fit has {count}, under Estimates. Read before acting.", "warning")
        )
    for title, section in _SECTIONS.items():
        body.append(heading(title))
        try:
            body += section(fit)
        except ValueError as error:  # such as a saved fit without its events
            body.append(paragraph(f"Not available: {error}.", "quiet"))
    with replacing(path) as stream:
        stream.write(document(body).encode(errors="replace"))

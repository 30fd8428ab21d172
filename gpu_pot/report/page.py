"""One self-contained HTML page about a fit. It has no scripts, and all text in it is escaped."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np

from ..io.files import check_writable, replacing, warn_if_misnamed
from ..results import summary
from ..results.fit import Fit
from . import plots

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2730; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: right; vertical-align: top }
th:first-child, .facts td { text-align: left }
thead th { border-bottom: 1px solid #8a96a0 }
.scroll { overflow-x: auto }
.warning { background: #fff4dc; border-left: 4px solid #e0a100; padding: .5rem .8rem }
.quiet { color: #5a6772 }
img { max-width: 100%; height: auto }
"""
_FAR_OFF = 0.1  # in conditional exceedance probability


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _table(rows: list[list[str]], head: list[str] | None = None, kind: str = "numbers") -> str:
    top = (
        "<thead><tr>" + "".join(f"<th>{escape(c)}</th>" for c in head) + "</tr></thead>"
        if head
        else ""
    )
    lines = (
        f"<tr><th>{escape(first)}</th>{''.join(f'<td>{escape(c)}</td>' for c in rest)}</tr>"
        for first, *rest in rows
    )
    body = f"<tbody>{''.join(lines)}</tbody>"
    return f'<div class="scroll"><table class="{kind}">{top}{body}</table></div>'


def _figure(
    draws: list[Callable[..., Any]], columns: int, size: tuple[float, float], alt: str
) -> str:
    from matplotlib.figure import Figure

    rows = -(-len(draws) // columns)
    figure, image = (
        Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained"),
        io.BytesIO(),
    )
    for place, draw in enumerate(draws, 1):
        draw(ax=figure.add_subplot(rows, columns, place))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a site's name may be in any script
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    data, width = base64.b64encode(image.getvalue()).decode(), round(88 * size[0] * columns)
    return f'<img alt="{escape(alt)}" width="{width}" src="data:image/png;base64,{data}">'


def _dependence(fit: Fit) -> list[str]:
    parts = [
        _text(
            "The chance that a site exceeds a high level, given that another does. The line should "
            "follow the dark points."
        )
    ]
    table = fit.exceedance_table()
    table = table[table.pairs >= min(5, table.pairs.max())]
    if len(table) and (gaps := (table.fitted - table.empirical)).abs().max() > _FAR_OFF:
        worst = table.loc[gaps.abs().idxmax()]
        verb = "overstates" if worst.fitted > worst.empirical else "understates"
        where = f"{worst.distance:.3g} {fit.distance_unit or 'units'}"
        parts.append(
            _text(
                f"The model {verb} dependence at {where}: {worst.fitted:.2f}, against "
                f"{worst.empirical:.2f} in the data.",
                "warning",
            )
        )
    return [
        *parts,
        _figure(
            [partial(plots.plot_exceedance, fit)],
            1,
            (8, 4.4),
            "Conditional exceedance probability against distance",
        ),
    ]


def _events(fit: Fit) -> list[str]:
    count = len(fit._checks["events"]["logs"])
    draws: list[Any] = [
        partial(plots.plot_event, fit, event=i, simulated=s)
        for s in (False, True)
        for i in range(count)
    ]
    words = (
        "Above are large observed events. Below each is one draw from the model that has "
        "the same peak. Compare their extent and roughness, not their detail. Crosses are missing "
        "values."
    )
    if len(fit._checks["events"]["sites"]) > plots._EXACT_SITES:
        words += " The draws are approximate, and a large grid is thinned."
    return [_text(words), _figure(draws, count, (4, 3.3), "Maps of observed and simulated events")]


def _stability(fit: Fit) -> list[str]:
    if not fit.stderr or not len(fit.stability()):
        return [_text("There are too few events, or no free parameters, to try higher thresholds.")]
    draws: list[Any] = [partial(plots.plot_stability, fit, parameter=name) for name in fit.stderr]
    words = (
        "Estimates and 95% intervals at higher thresholds. A drift beyond the intervals means that "
        "the threshold is too low. A hollow point did not converge. Flat estimates do not show "
        "that the model holds at higher levels: real dependence often fades there, and the "
        "model's cannot."
    )
    return [
        _text(words),
        _figure(draws, min(len(draws), 2), (5, 3.2), "Estimates against the threshold"),
    ]


def _margins(fit: Fit) -> list[str]:
    count, shape = len(fit._checks["margins"]), fit.margins.shape
    if not count:
        return [_text("The data came on the Pareto scale, so no margins were fitted.")]
    words = (
        "Margins are ranks, which cannot go beyond the largest observed value. Use margins='gpd' "
        "for that."
    )
    if shape is not None:
        low, middle, high = np.quantile(shape, [0, 0.5, 1])
        spread = (
            f"runs from {low:.2f} to {high:.2f}, with a median of"
            if high > low
            else "is common to all:"
        )
        words = f"Each site has a generalised Pareto tail. Its shape {spread} {middle:.2f}."
    draws: list[Any] = [partial(plots.plot_margin, fit, example=i) for i in range(count)]
    return [_text(words), _figure(draws, 2, (5, 3), "Return levels at example sites")]


def write_report(fit: Fit, path: str | os.PathLike[str], *, source: str | None = None) -> None:
    """Writes the page, refitting at higher thresholds if need be. `source` names the data."""
    plots.need_matplotlib()
    check_writable(path)
    warn_if_misnamed(path, "HTML")
    head, *rows = summary.table(fit)
    source = source or fit.settings.get("source")
    body = [
        f"<h1>{escape(summary.title(fit))}</h1>",
        *[_text(source or "", "quiet")] * bool(source),
    ]
    body += [
        "<h2>Estimates</h2>",
        _table(rows, head),
        *(_text(note, "warning") for note in fit.notes),
    ]
    sections = {
        "Dependence by distance": _dependence,
        "Events": _events,
        "Threshold stability": _stability,
        "Margins": _margins,
    }
    for heading, section in sections.items():
        body.append(f"<h2>{heading}</h2>")
        try:
            body += section(fit)
        except ValueError as error:  # such as a saved fit without its events
            body.append(_text(f"Not available: {error}.", "quiet"))
    facts = summary.facts(fit) | {
        "seed": str(fit.settings["seed"]),
        "version": f"gpu-pot {fit.settings['version']}",
    }
    body += [
        "<h2>How it was fitted</h2>",
        _table([list(pair) for pair in facts.items()], kind="facts"),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>gpu-pot report</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))

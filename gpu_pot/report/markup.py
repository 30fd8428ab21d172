"""The pieces of an HTML page that stands alone. It has no scripts, and all its text is escaped."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence
from html import escape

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
_DOTS_PER_INCH = 130
_PIXELS_PER_INCH = 88  # on the page


def heading(text: str, level: int = 2) -> str:
    """Gives a heading."""
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str, kind: str = "") -> str:
    """Gives a paragraph, whose `kind` may be "warning" or "quiet"."""
    opening = f'<p class="{kind}">' if kind else "<p>"
    return f"{opening}{escape(text)}</p>"


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def table(rows: Sequence[Sequence[str]], head: Sequence[str] = (), kind: str = "numbers") -> str:
    """Gives a table whose first column names its rows. Its `kind` is "numbers" or "facts"."""
    top = f"<thead><tr>{_cells('th', head)}</tr></thead>" if head else ""
    body = "".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows)
    return f'<div class="scroll"><table class="{kind}">{top}<tbody>{body}</tbody></table></div>'


def figure(
    panels: Sequence[Callable[..., object]], columns: int, size: tuple[float, float], alt: str
) -> str:
    """Gives an embedded image. Each panel draws on its `ax`, which has this size in inches."""
    from matplotlib.figure import Figure

    rows = math.ceil(len(panels) / columns)
    width = size[0] * columns
    canvas = Figure(figsize=(width, size[1] * rows), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(ax=canvas.add_subplot(rows, columns, place))
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a site's name may be in any script
        canvas.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(alt)}" width="{round(_PIXELS_PER_INCH * width)}" src="{source}">'


def document(body: Sequence[str]) -> str:
    """Gives the whole page around these pieces."""
    head = (
        '<meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>gpu-pot report</title><style>{_STYLE}</style>"
    )
    lines = ["<!doctype html>", f'<html lang="en"><head>{head}</head><body>', *body]
    return "\n".join([*lines, "</body></html>", ""])

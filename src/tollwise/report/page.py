"""The report's HTML: the pieces from which sections are built, and the page that holds them.

The page is one file that opens offline, so it holds its style sheet, its script and all of Plotly.
Arguments called `words`, `title` or `caption` are plain text, and are escaped here. Those called
`parts`, `content` or `body` are HTML already.
"""

import importlib.util
import json
from collections.abc import Sequence
from html import escape
from pathlib import Path

from tollwise.model.problem import Problem
from tollwise.model.wording import markup_table
from tollwise.report.figures.style import Figure

_MOST_ROWS = 25  # A table shows enough rows for each hour of a day, and their total.
# This Content Security Policy stops the page from loading anything from elsewhere.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def paragraph(words: str, kind: str = "") -> str:
    """Return a paragraph of the CSS class `kind`, or nothing if there are no words."""
    return f'<p class="{kind}">{escape(words)}</p>' if words else ""


def note(words: str) -> str:
    """Return a paragraph in small type."""
    return paragraph(words, "note")


def section(title: str, *parts: str, kind: str = "") -> str:
    """Return a section of the CSS class `kind`, with a title above its parts."""
    return f'<section class="{kind}"><h2>{escape(title)}</h2>{"".join(parts)}</section>'


def cards(figures: Sequence[tuple[str, str, str]]) -> str:
    """Return figures in large type. Each is given as a name, a value and a remark."""
    card = "<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>"
    return f'<dl class="cards">{"".join(card.format(*map(escape, row)) for row in figures)}</dl>'


def grid(*parts: str) -> str:
    """Return the parts side by side, as far as there is room."""
    return f'<div class="grid">{"".join(parts)}</div>'


def folded(title: str, content: str) -> str:
    """Return content that stays hidden until its title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def table(rows: Sequence[Sequence[str]], most: int = _MOST_ROWS) -> str:
    """Return a table whose first row is its header. Rows after the first `most` are folded away."""
    header, *body = rows
    if len(body) > most + 2:
        rest = table([header, *body[most:]], len(body))
        return table(rows[: most + 1]) + folded(f"{len(body) - most:,} more rows", rest)
    return f'<div class="scroll">{markup_table(rows)}</div>'


def transposed(columns: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the rows of a table, given its columns."""
    return [list(row) for row in zip(*columns, strict=True)]


def titled(rows: Sequence[list[str]]) -> list[list[str]]:
    """Return the rows of a table from the terminal, with the titles in its header capitalised."""
    return [list(map(str.capitalize, rows[0])), *rows[1:]]


class Figures(dict[str, Figure]):
    """The figures that have been placed on a page, by name."""

    def plot(self, name: str, figure: Figure, caption: str = "") -> str:
        """Keep a figure under a name, and return the HTML that shows it."""
        self[name] = figure
        # The data lies in a script element, which a "<" in a user's name could otherwise end.
        data = json.dumps(figure, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        heading = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
        holder = f'<div class="plot" style="height:{figure["layout"]["height"]}px"></div>'
        return f'<figure>{heading}{holder}<script type="application/json">{data}</script></figure>'


def document(problem: Problem, body: Sequence[str]) -> str:
    """Return the whole page, with these sections."""
    scenario = problem.provenance.scenario
    title = problem.captions.title or f"Tollwise report: {scenario}".removesuffix(": ")
    style = Path(__file__).with_suffix(".css").read_text("utf-8")
    script = Path(__file__).with_suffix(".js").read_text("utf-8")
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" '
        f'href="data:,"><title>{escape(title)}</title><style>{style}</style></head>'
        f"<body><main>{paragraph(title, 'eyebrow')}{''.join(body)}</main>"
        f"<script>{_plotly_source()}</script><script>{script}</script></body></html>"
    )


def _plotly_source() -> str:
    """Return the JavaScript that Plotly ships, without the slow import of Plotly itself."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")

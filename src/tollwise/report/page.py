"""One HTML file that opens offline: the frame, and the pieces that go in it."""

import importlib.util
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path

from tollwise.model.problem import Problem
from tollwise.model.wording import markup_table
from tollwise.report.figures.style import Figure

_MOST_ROWS = 25  # enough for each hour of a day, and their total
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def paragraph(words: str, kind: str = "") -> str:
    """Plain words, with an optional CSS class. With no words there is no paragraph."""
    return f'<p class="{kind}">{escape(words)}</p>' if words else ""


def note(*sentences: str) -> str:
    """Return a paragraph in small type, of those sentences that are not empty."""
    return paragraph(" ".join(filter(None, sentences)), "note")


def section(title: str, *parts: str, kind: str = "") -> str:
    """A titled part of the page."""
    return f'<section class="{kind}"><h2>{escape(title)}</h2>{"".join(parts)}</section>'


def heading(title: str) -> str:
    """Of a part of a section."""
    return f"<h3>{escape(title)}</h3>"


def cards(figures: Sequence[tuple[str, str, str]]) -> str:
    """A few figures in large type, each with its name above and a remark below."""
    card = "<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>"
    return f'<dl class="cards">{"".join(card.format(*map(escape, own)) for own in figures)}</dl>'


def grid(parts: Iterable[str]) -> str:
    """Side by side, as far as there is room."""
    return f'<div class="grid">{"".join(parts)}</div>'


def folded(title: str, content: str) -> str:
    """A part that opens when its title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def table(rows: Sequence[Sequence[str]], most: int = _MOST_ROWS) -> str:
    """Rows under a header. A wide table scrolls, and the rest of a long one is folded away."""
    header, *body = rows
    if len(body) > most + 2:
        rest = table([header, *body[most:]], len(body))
        return table(rows[: most + 1]) + folded(f"{len(body) - most:,} more rows", rest)
    return f'<div class="scroll">{markup_table(rows)}</div>'


def table_of_columns(columns: Sequence[Sequence[str]]) -> str:
    """Return a `table` of columns that each begin with their title."""
    return table(list(zip(*columns, strict=True)))


def titled(rows: Sequence[list[str]]) -> list[list[str]]:
    """A terminal's table with capitals in its header, as the report has them."""
    return [list(map(str.capitalize, rows[0])), *rows[1:]]


def verbatim(words: str) -> str:
    """Text to be copied."""
    kind = "long" if words.count("\n") > _MOST_ROWS else ""  # printed in two columns
    return f'<pre class="{kind}">{escape(words)}</pre>'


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
    folder = resources.files(__package__)
    style, script = (folder.joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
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
    """Plotly's own copy of its script, found without the time that importing Plotly takes."""
    found = importlib.util.find_spec("plotly")
    assert found is not None and found.origin is not None
    return (Path(found.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")

"""The pieces of HTML from which the report's sections are built.

Arguments called `words`, `title` or `caption` are plain text, and are escaped here. Those called
`parts` or `content` are HTML already.

`Figures` embeds a chart or a map as JSON, which `page.js` draws with Plotly in the browser.
"""

import json
from collections.abc import Sequence
from html import escape

from tollwise.core.formatting import markup_table
from tollwise.report.figures.style import Figure

_MOST_ROWS = 25  # A table shows enough rows for each hour of a day, and their total.


def paragraph(words: str, kind: str = "") -> str:
    """Return a paragraph of the CSS class `kind`, or nothing if there are no words."""
    return f'<p class="{kind}">{escape(words)}</p>' if words else ""


def note(words: str) -> str:
    """Return a paragraph in small type."""
    return paragraph(words, "note")


def section(title: str, *parts: str, kind: str = "") -> str:
    """Return a section of the CSS class `kind`, with a title above its parts."""
    return f'<section class="{kind}"><h2>{escape(title)}</h2>{"".join(parts)}</section>'


def cards(entries: Sequence[tuple[str, str, str]]) -> str:
    """Return a row of cards. Each entry has a name, a value for large type, and a remark."""
    card = "<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>"
    return f'<dl class="cards">{"".join(card.format(*map(escape, row)) for row in entries)}</dl>'


def grid(*parts: str) -> str:
    """Return the parts side by side, as far as there is room."""
    return f'<div class="grid">{"".join(parts)}</div>'


def folded(title: str, content: str) -> str:
    """Return content that stays hidden until its title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def table(rows: Sequence[Sequence[str]], most: int = _MOST_ROWS) -> str:
    """Return a table whose first row is its header. Rows after the first `most` are folded away."""
    header, *body = rows
    if len(body) > most + 2:  # Folding only one or two rows would save no room.
        rest = table([header, *body[most:]], len(body))
        return table(rows[: most + 1]) + folded(f"{len(body) - most:,} more rows", rest)
    return f'<div class="scroll">{markup_table(rows)}</div>'


def transposed(columns: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the rows of a table, given its columns."""
    return [list(row) for row in zip(*columns, strict=True)]


def titled(rows: Sequence[list[str]]) -> list[list[str]]:
    """Return a table's rows, with the first letter of each title in the header in capitals."""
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

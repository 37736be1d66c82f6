"""Numbers, names and small tables as people read them."""

import html
import math
import re
from collections.abc import Sequence


def number(value: float, digits: int = 6) -> str:
    """About so many significant digits, with thousands separated and no needless zeros."""
    if not math.isfinite(value) or value == 0 or not 1e-6 <= abs(value) < 1e15:
        return f"{value + 0.0:.{min(digits, 3)}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def signed_number(value: float) -> str:
    """A change, with its sign."""
    return "+" * bool(value > 0) + number(value, 5)


def percent_change(new: float, old: float) -> str:
    """A change in percent; or as it is, if it is from zero."""
    return f"{round(100 * (new / old - 1), 2) + 0.0:+.2f}%" if old else signed_number(new)


def printable(text: str) -> str:
    """Text whose control characters cannot steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows under a header, with the first column to the left and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def markup_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows under a header, in HTML."""

    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"

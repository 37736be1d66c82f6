"""Numbers, names and small tables as people read them."""

import html
import math
import re
from collections.abc import Sequence

# A name too wide for a phone's column, up to its last dot, as in express.7736.midday. A letter must
# follow the dot, so that no number is broken.
_LONG_NAME = re.compile(r"^(\S{12,}\.)(?=[^\W\d])")


def number(value: float, digits: int = 6) -> str:
    """About so many significant digits, with thousands separated and no needless zeros."""
    if not math.isfinite(value) or value == 0 or not 1e-6 <= abs(value) < 1e15:
        return f"{value + 0.0:.{min(digits, 3)}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def round_number(value: float) -> str:
    """For a sentence: four digits at most, as in "14.26 million"."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if 0.99995 * size <= abs(value) < 1e15:
            return f"{number(value / size, 4)} {word}"
    return number(value, 4)


def numbers(values: Sequence[float], digits: int = 5) -> list[str]:
    """For a column: all to the same decimal place, which gives the largest so many digits.

    So what is only rounding error beside the others is shown as zero.
    """
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if not 1e-6 <= largest < 1e15:
        return [number(value if abs(value) > 1e-6 * largest else 0.0, digits) for value in values]
    places = max(digits - 1 - math.floor(math.log10(largest)), 0)
    while places and all(round(v, places) == round(v, places - 1) for v in values if v == v):
        places -= 1
    return [f"{round(v, places) + 0.0:,.{places}f}" if v == v else "" for v in values]


def brief_numbers(values: Sequence[float], digits: int = 5) -> list[str]:
    """The same for a narrow column: large ones in millions or billions, as in "14.26M"."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    for size, mark in ((1e9, "bn"), (1e6, "M")):
        if size <= largest < 1e15:
            cells = zip(values, numbers([own / size for own in values], 4), strict=True)
            return [cell and (cell + mark if value else "0") for value, cell in cells]
    return numbers(values, digits)


def counted(count: int, one: str, many: str = "") -> str:
    """As in "1 link" and "2,000 links"."""
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"


def signed_number(value: float) -> str:
    """A change, with its sign."""
    return "+" * bool(value > 0) + brief_numbers([value])[0]


def percent_change(new: float, old: float) -> str:
    """A change in percent; or as it is, if it is from zero."""
    if not old:
        return signed_number(new)
    if change := round(100 * (new / old - 1), 2):
        return f"{change:+,.{2 if abs(change) < 10 else 0}f}%"
    return "under 0.01%" if abs(new / old - 1) > 1e-9 else "0%"


def printable(text: str) -> str:
    """Return text with escapes for control characters, and for lone surrogates.

    The first could steer a terminal, and the second cannot be encoded.
    """
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)
    return text.encode(errors="backslashreplace").decode()


def _is_words(column: Sequence[str]) -> bool:
    """Whether a column, under its header, holds words or links. Figures go to the right."""
    return any(re.match(r"[^\W\d]{2}|.*(->| links )", cell) for cell in column[1:])


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows under a header."""
    columns = [
        [(str.ljust if at == 0 or _is_words(own) else str.rjust)(cell, width) for cell in own]
        for at, own in enumerate(zip(*rows, strict=True))
        for width in [max(map(len, own))]
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def markup_table(rows: Sequence[Sequence[str]]) -> str:
    """The same in HTML. A cell's second line is in small type, and a long name may break."""
    marks = [' class="words"' * _is_words(own) for own in zip(*rows, strict=True)]

    def line(row: Sequence[str], tag: str) -> str:
        parts = (html.escape(cell.replace("->", "→")).partition("\n") for cell in row)
        escaped = (
            _LONG_NAME.sub(r"\1<wbr>", first) + f"<small>{second}</small>" * bool(second)
            for first, _, second in parts
        )
        cells = zip(marks, escaped, strict=True)
        return "<tr>" + "".join(f"<{tag}{mark}>{cell}</{tag}>" for mark, cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"

"""Format numbers, counts and small tables for people to read.

Messages, summaries in the terminal and the HTML report all use these functions, so that a figure
looks the same everywhere. Several of them add `0.0` to a number, which turns -0.0 into 0.0.
"""

import html
import math
import re
from collections.abc import Sequence

# This matches a name that is too wide for a column on a phone, such as express.7736.midday, up to
# the last dot at which a line may break. A letter must follow the dot, so that no number is broken.
_LONG_NAME = re.compile(r"^(\S{12,}\.)(?=[^\W\d])")


def number(value: float, digits: int = 6) -> str:
    """Format a number to about `digits` significant digits, as in "12,345.6" or "0.25".

    The whole part is never rounded, and trailing zeros are dropped. A very large or very small
    number is written with an exponent and at most three digits.
    """
    if not math.isfinite(value) or value == 0 or not 1e-6 <= abs(value) < 1e15:
        return f"{value + 0.0:.{min(digits, 3)}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def round_number(value: float) -> str:
    """Format a number for a sentence, to about four digits, as in "14.26 million"."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if 0.99995 * size <= abs(value) < 1e15:  # 0.99995 rounds up to 1 at four digits
            return f"{number(value / size, 4)} {word}"
    return number(value, 4)


def numbers(values: Sequence[float], digits: int = 5) -> list[str]:
    """Format a column of numbers, all to the same decimal place. NaN is left blank.

    The place is chosen to give the largest value `digits` significant digits, so a value that is
    only rounding error beside the others shows as zero. Places that are zero in every value are
    dropped.
    """
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if not 1e-6 <= largest < 1e15:
        return [number(value if abs(value) > 1e-6 * largest else 0.0, digits) for value in values]
    places = max(digits - 1 - math.floor(math.log10(largest)), 0)
    known = [value for value in values if not math.isnan(value)]
    while places and all(round(value, places) == round(value, places - 1) for value in known):
        places -= 1
    return ["" if math.isnan(v) else f"{round(v, places) + 0.0:,.{places}f}" for v in values]


def brief_numbers(values: Sequence[float], digits: int = 5) -> list[str]:
    """Format a narrow column like `numbers`, but in millions or billions, as in "14.26M"."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    for size, mark in ((1e9, "bn"), (1e6, "M")):
        if size <= largest < 1e15:
            cells = zip(values, numbers([value / size for value in values], 4), strict=True)
            return [cell and (cell + mark if value else "0") for value, cell in cells]
    return numbers(values, digits)


def counted(count: int, one: str, many: str = "") -> str:
    """Return a count with its noun, as in "1 link" or "2,000 links".

    `many` is the plural, if that is not made by adding an "s".
    """
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"


def signed_number(value: float) -> str:
    """Format a change briefly, with a plus sign if it is positive."""
    return ("+" if value > 0 else "") + brief_numbers([value])[0]


def percent_change(new: float, old: float) -> str:
    """Format the change from `old` to `new` in percent, or as an amount if `old` is zero."""
    if not old:
        return signed_number(new)
    if change := round(100 * (new / old - 1), 2):
        return f"{change:+,.{2 if abs(change) < 10 else 0}f}%"
    return "under 0.01%" if abs(new / old - 1) > 1e-9 else "0%"


def printable(text: str) -> str:
    """Return text with escapes for control characters, and for lone surrogates.

    A control character could steer a terminal, and a lone surrogate cannot be encoded.
    """
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)
    return text.encode(errors="backslashreplace").decode()


def _is_words(column: Sequence[str]) -> bool:
    """Return whether the cells under a column's header hold words or links, and not figures.

    Words are aligned to the left, and figures to the right.
    """
    return any(re.match(r"[^\W\d]{2}|.*(->| links )", cell) for cell in column[1:])


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as aligned plain text. The first row is the header."""
    columns = []
    for index, column in enumerate(zip(*rows, strict=True)):
        align = str.ljust if index == 0 or _is_words(column) else str.rjust
        width = max(map(len, column))
        columns.append([align(cell, width) for cell in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def markup_table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as an HTML table. The first row is the header.

    A cell's second line is set in small type, and a long name may break after a dot.
    """
    styles = [' class="words"' if _is_words(column) else "" for column in zip(*rows, strict=True)]

    def line(row: Sequence[str], tag: str) -> str:
        cells = []
        for style, cell in zip(styles, row, strict=True):
            first, _, second = html.escape(cell.replace("->", "→")).partition("\n")
            first = _LONG_NAME.sub(r"\1<wbr>", first)
            small = f"<small>{second}</small>" if second else ""
            cells.append(f"<{tag}{style}>{first}{small}</{tag}>")
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"

"""Parse numbers as people write them: with decimal commas, thousands separators and currency signs.

The decimal mark is "." or ",". `Table` works out which one a column uses, and then calls `parse`.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

# This turns a typeset minus into "-", and each space or apostrophe between thousands into "'".
_SPACES = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \u00a0\u202f\u2009\u2019", "'"))
# This matches a currency sign at either end of a number, and captures a + or - before it.
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
# This matches a number like `1,234`, whose one mark may stand for decimals or for thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Exact(str):
    """The text of a cell that its file holds as a number, in a column that also holds text.

    Python wrote this text, so the file's decimal mark does not apply to it.
    """

    __slots__ = ()


class Style(NamedTuple):
    """What is known of how a file writes numbers."""

    decimal: str | None = None  # the decimal mark, if the scenario states it
    doubtful_marks: str = ""  # marks that may stand for decimals or thousands, as in `1,234`
    typed_by_hand: bool = False  # true of a workbook, whose numbers in text may follow any custom

    @classmethod
    def for_delimiter(cls, delimiter: str) -> "Style":
        """Return the style of a text file with this separator between its cells.

        Commas between cells go with decimal points. With semicolons both marks are in doubt, and
        with any other separator only the comma is.
        """
        return cls(doubtful_marks={",": "", ";": ",."}.get(delimiter, ","))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and this mark between thousands."""
    # Inner groups may have two digits, as in the Indian `12,34,567`.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}']\d{{2,3}})*[{group}']\d{{3}}"
    start = rf"[+-]?(?=[{decimal}]?\d)"  # a sign or a mark alone is not a number
    return re.compile(rf"{start}(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, decimal: str) -> float | None:
    """Return the number in a cell, given its decimal mark, or None if the cell holds none."""
    text = _CURRENCY.sub(r"\1", text.strip()).translate(_SPACES)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if not _FORMS[decimal].fullmatch(text):
        return None
    group = "," if decimal == "." else "."
    return float(text.replace(group, "").replace("'", "").replace(",", "."))


def is_ambiguous(text: str) -> bool:
    """Return whether a cell is a number under both decimal marks, as `1,234` is."""
    return _AMBIGUOUS.fullmatch(_CURRENCY.sub(r"\1", text)) is not None


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way, if any can."""
    for text in cells:
        if ("." in text or "," in text) and type(text) is not Exact:
            fits = [mark for mark in ".," if parse(text, mark) is not None]
            if len(fits) == 1:
                return fits[0]
    return None

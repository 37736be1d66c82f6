"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_SPACES = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \u00a0\u202f\u2009\u2019", "'"))
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Style(NamedTuple):
    """What is known of how a file writes numbers."""

    decimal: str | None = None  # the scenario's word on it
    doubtful_marks: str = ""  # those that could be either kind in a number like `1,234`
    typed_by_hand: bool = False  # a workbook, where numbers stored as text may follow any custom

    @classmethod
    def for_delimiter(cls, delimiter: str) -> "Style":
        """Commas between cells go with decimal points, and semicolons with either mark."""
        return cls(doubtful_marks={",": "", ";": ",."}.get(delimiter, ","))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}']\d{{2,3}})*[{group}']\d{{3}}"
    return re.compile(rf"[+-]?(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, decimal: str) -> float | None:
    """The number in a cell, given its decimal mark, or None if it holds none."""
    text = _CURRENCY.sub(r"\1", text.strip()).translate(_SPACES)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if not _FORMS[decimal].fullmatch(text):
        return None
    group = "," if decimal == "." else "."
    try:
        return float(text.replace(group, "").replace("'", "").replace(",", "."))
    except ValueError:
        return None


def is_ambiguous(text: str) -> bool:
    """Whether a cell like `1,234` is a number under both decimal marks."""
    return _AMBIGUOUS.fullmatch(_CURRENCY.sub(r"\1", text)) is not None


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by the first cell that can be read in only one way."""
    for text in cells:
        if "." in text or "," in text:
            fits = [mark for mark in ".," if parse(text, mark) is not None]
            if len(fits) == 1:
                return fits[0]
    return None

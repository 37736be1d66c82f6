"""The package's exceptions and warnings, with helpers that check arguments and word messages."""

import difflib
import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple


class InputError(ValueError):
    """A file, scenario or argument cannot be used. The message gives the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """An equilibrium stalled before it reached the relative gap that was asked for."""


class BoundError(RuntimeError):
    """The search found a better value than a proved bound allows, so the bound must be wrong.

    `solution` holds the search's answer, without that bound.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class ConvergenceWarning(RuntimeWarning):
    """A derivative or a table was returned, but the iteration behind it did not converge."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class Notice(NamedTuple):
    """A warning: a stable `code` for programs and a `message` for people."""

    code: str
    message: str


def first_few(items: Iterable[object], total: int, most: int = 5) -> str:
    """Return the first `most` of `total` items as text, such as "3, 7, 9 and 12 more"."""
    shown = ", ".join(str(item) for item in itertools.islice(items, most))
    return shown if total <= most else f"{shown} and {total - most:,} more"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or lists the words if none is near."""
    choices = list(known)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from: {first_few(choices, len(choices), 20)}." if choices else "There are none."


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return the argument called `name` as an int, or raise `InputError` if it is out of range."""
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return the argument called `name` as a float. It must be finite and above zero."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)

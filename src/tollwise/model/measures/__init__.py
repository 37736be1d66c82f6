"""Measures: the numbers that can be asked of an equilibrium. Start with `Measure`.

Each module here that defines `MEASURE` adds a measure, which is named after the module. The
objective of a problem is a measure, and so are the totals of a result and the amount by which
targets are missed.
"""

from tollwise.core.errors import InputError
from tollwise.core.plugins import discover
from tollwise.model.measures.base import Measure


def find_measure(name: str) -> Measure:
    """Return the measure with this name, or raise `InputError` with a list of the known names."""
    measures: dict[str, Measure] = discover(__name__, "MEASURE")
    if name not in measures:
        *others, last = map(repr, measures)
        raise InputError(
            f"objective cannot be {name!r}: it should be {', '.join(others)} or {last}."
        )
    return measures[name]

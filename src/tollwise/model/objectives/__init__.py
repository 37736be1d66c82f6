"""What the operator may want. Each objective is a module here that defines `OBJECTIVE`."""

import importlib

from tollwise.model.errors import InputError
from tollwise.model.objectives.base import Objective

# A module's name is the objective's name in a scenario.
NAMES = [
    "revenue",
    "travel_time",
    "welfare",
    "throughput",
]


def find_objective(name: str) -> Objective:
    """The objective of that name."""
    if name not in NAMES:
        *others, last = map(repr, NAMES)
        raise InputError(
            f"objective cannot be {name!r}: it should be {', '.join(others)} or {last}."
        )
    objective: Objective = importlib.import_module(f"{__name__}.{name}").OBJECTIVE
    return objective

"""Volume-delay functions other than BPR. Each kind is a module here that defines `CURVE`."""

import importlib

from tollwise.model.curves.base import Curve

KINDS = [
    "formula",
    "table",
]


def curve_kinds() -> list[type[Curve]]:
    """The class of each kind."""
    return [importlib.import_module(f"{__name__}.{name}").CURVE for name in KINDS]

"""Volume-delay functions other than BPR. Each kind is a module here that defines `CURVE`."""

from tollwise.model.curves.base import Curve
from tollwise.model.plugins import discover


def curve_kinds() -> list[type[Curve]]:
    """Return the class of each kind of curve that a scenario's `[[curve]]` can describe."""
    return list(discover(__name__, "CURVE").values())

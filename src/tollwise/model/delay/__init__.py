"""Volume-delay functions other than BPR, and the fitting that prepares them for the solver.

Each kind of curve is a module here that defines `CURVE`, a subclass of `Curve`. The other modules
define that interface, and fit curves by polynomial pieces.
"""

from tollwise.core.plugins import discover
from tollwise.model.delay.base import Curve


def curve_kinds() -> list[type[Curve]]:
    """Return the class of each kind of curve that a scenario's `[[curve]]` can describe."""
    return list(discover(__name__, "CURVE").values())

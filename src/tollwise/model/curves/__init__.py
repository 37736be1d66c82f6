"""Volume-delay functions other than BPR, and the fitting that prepares them for the solver.

Each kind of curve is a module here that defines `CURVE`, a subclass of `Curve`. The other modules
fit curves by polynomial pieces, and derive marginal and penalised costs from those pieces.
"""

from tollwise.model.curves.base import Curve
from tollwise.model.plugins import discover


def curve_kinds() -> list[type[Curve]]:
    """Return the class of each kind of curve that a scenario's `[[curve]]` can describe."""
    return list(discover(__name__, "CURVE").values())

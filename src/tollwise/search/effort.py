"""What a solve costs, without a clock. Budgets are set in this measure, so that runs repeat."""

from tollwise.equilibrium.interface import LowerLevel

_OVERHEAD = 500  # the fixed cost of a solve, as so many blocks times links
_SHARING, _ELASTIC = 20, 4  # how many times longer a solve takes with each, roughly


def solve_work(model: LowerLevel) -> int:
    """Roughly in proportion to the time of a warm solve: ten million take about a second."""
    sharing = _SHARING if model.size.shares_routes else 1
    return (model.size.scan + _OVERHEAD) * sharing * (_ELASTIC if model.problem.elastic else 1)

"""Choose the solver for a period. The one by route is imported only when a period needs it."""

from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.origin_solver import OriginSolver
from tollwise.equilibrium.protocol import Solver
from tollwise.model.period import Period


def new_layout(period: Period, like: Layout | None = None) -> Layout:
    """Lay a period out for its solver. It shares the hierarchy of a layout `like` it, if it can."""
    if not period.by_route:
        return Layout(period, like)
    from tollwise.equilibrium.route_layout import RouteLayout

    return RouteLayout(period, like)


def new_solver(layout: Layout, threads: int) -> Solver:
    """Return a solver with no flows yet, of the kind that a layout was made for."""
    if type(layout) is Layout:
        return OriginSolver(layout, threads)
    from tollwise.equilibrium.route_solver import RouteSolver

    return RouteSolver(layout, threads)

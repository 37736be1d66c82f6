"""Choose the solver for a period, and the layout of arrays that it needs.

Most periods use `OriginSolver`, which keeps flows by origin. A period with a distribution of values
of time, or with a price that is paid once per trip, needs `RouteSolver`. That one is imported only
when it is needed, so that other runs start sooner.
"""

from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.solver import OriginSolver
from tollwise.assignment.protocol import Solver
from tollwise.model.period import Period


def new_layout(period: Period, like: Layout | None = None) -> Layout:
    """Lay a period out for its solver, reusing the hierarchy of `like` if the graph is the same."""
    if not period.by_route:
        return Layout(period, like)
    from tollwise.assignment.route.layout import RouteLayout

    return RouteLayout(period, like)


def new_solver(layout: Layout, threads: int) -> Solver:
    """Return a solver with no flows yet, of the kind that a layout was made for."""
    if type(layout) is Layout:
        return OriginSolver(layout, threads)
    from tollwise.assignment.route.solver import RouteSolver

    return RouteSolver(layout, threads)

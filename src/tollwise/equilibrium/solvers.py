"""Which solver a problem gets. The one by route is not even imported until a problem needs it."""

from typing import TYPE_CHECKING, TypeAlias

from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solver import Solver

if TYPE_CHECKING:
    from tollwise.equilibrium.route_solver import RouteSolver

AnySolver: TypeAlias = "Solver | RouteSolver"


def new_solver(layout: Layout, threads: int) -> AnySolver:
    """Flows are kept by origin, which is far quicker, unless the problem needs routes."""
    if not layout.problem.by_route:
        return Solver(layout, threads)
    from tollwise.equilibrium.route_solver import RouteSolver

    return RouteSolver(layout, threads)

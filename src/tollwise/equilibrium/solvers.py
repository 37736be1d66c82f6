"""Which solver a problem gets."""

from typing import TypeAlias

from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.route_solver import RouteSolver
from tollwise.equilibrium.solver import Solver

AnySolver: TypeAlias = Solver | RouteSolver


def new_solver(layout: Layout, threads: int) -> AnySolver:
    """Flows are kept by origin, which is far quicker, unless the problem needs routes."""
    return RouteSolver(layout, threads) if layout.problem.by_route else Solver(layout, threads)
